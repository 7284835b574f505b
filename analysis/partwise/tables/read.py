"""`read_table`: one entry for every kind of file."""

import io
import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from partwise.columns import find_column, lookalike_labels
from partwise.errors import FILE_ROW, PartwiseError, check_choice, counted, listing, suggest, warn
from partwise.tables import text
from partwise.tables.layout import Layout, find_table
from partwise.tables.sheets import read_sheet
from partwise.tables.values import ColumnReader, detect_decimal

MOST_BYTES = 500_000_000
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# Names, or a function that picks them from the header.
Names = Collection[str] | Callable[[list[str]], Collection[str]]


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    missing: Sequence[str] = (),
    below_limit: Literal["error", "zero"] = "error",
    columns: Names | None = None,
    text_columns: Names = (),
    file_rows: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, whitespace tables, Excel, ODS or Parquet, as people save them.

    What was detected is listed in `attrs["notes"]` of the result, and each option overrides one
    detection. `sheet` is a name or a position from 0, and `header` the header's row from 1.
    `missing` adds marks for a missing value. `below_limit="zero"` reads `<0.01` as 0. `columns`
    keeps only those named, and `text_columns` are read as labels whatever they hold. With
    `file_rows`, the index is each row's number in the file.
    """
    check_choice("below_limit", below_limit, ["error", "zero"])
    check_choice("decimal mark", decimal, [None, ".", ","])
    raw = read_bytes(Path(path))
    notes: list[str] = []
    cautions: list[str] = []
    is_workbook = raw.startswith(_WORKBOOK_STARTS)
    if sheet is not None and not is_workbook:
        raise PartwiseError(f"{Path(path).name} is not a workbook, so it has no sheet {sheet!r}.")

    if raw.startswith(b"PAR1") and b"\x00" in raw[:1000]:
        table = _read_parquet(raw, file_rows)
        table = table if columns is None else table[_chosen(columns, list(table.columns))]
    else:
        if is_workbook:
            grid, separator = read_sheet(raw, sheet, notes), None
        else:
            grid, separator = text.split(text.decode(raw, encoding, notes), separator, notes)
        layout = find_table(grid, header, separator == text.WHITESPACE, notes, cautions)
        lines = pd.Index(layout.lines, name=FILE_ROW)
        names, cells, row_names = _name_columns(layout, notes)
        wanted = names if columns is None else _chosen(columns, names)
        kept = {position: cells[position] for position, name in enumerate(names) if name in wanted}
        mark = decimal or detect_decimal(dict(enumerate(cells)), names, separator)
        if mark == ",":
            notes.append("The decimal mark is a comma.")
        marks = {missing} if isinstance(missing, str) else set(map(str, missing))
        reader = ColumnReader(mark, below_limit, marks, lines, notes)
        labels = _chosen(text_columns, names)
        read = [reader.read(names[i], own, names[i] in labels) for i, own in kept.items()]
        table = pd.concat(read, axis=1) if read else pd.DataFrame(index=lines)
        if seen := sorted(reader.marks_seen - {""}):
            notes.append(f"Read as missing: {listing(seen, quote=True)}.")
        if not file_rows:
            table.index = pd.RangeIndex(len(table)) if row_names is None else pd.Index(row_names)
            alike = [lookalike_labels(column) for column in read if column.dtype.kind == "O"]
            cautions += [message for message in alike if message]

    for caution in cautions:
        warn(caution)
    size = f"Read {counted(len(table), 'row')} from {Path(path).name}."
    table.attrs["notes"] = [size, *notes, *cautions]
    return table


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise PartwiseError(
                f"{path.name} is over the limit of {MOST_BYTES // 10**6} MB. Keep only the "
                "columns that you need, or load it with pandas and pass the table to a model."
            )
        return path.read_bytes()
    except FileNotFoundError:
        nearby = sorted(p.name for p in path.parent.glob("*.*") if not p.name.startswith("."))
        hint = suggest(path.name, nearby) if nearby else "Check the path."
        raise PartwiseError(f"There is no file {str(path)!r}. {hint}") from None
    except OSError as error:
        raise PartwiseError(
            f"Cannot read {path}: {error.strerror}. Give a readable file."
        ) from None


def _chosen(names: Names, header: list[str]) -> list[str]:
    picked = names(header) if callable(names) else [names] if isinstance(names, str) else names
    return list(dict.fromkeys(str(find_column(name, header)) for name in picked))


def _read_parquet(raw: bytes, file_rows: bool) -> pd.DataFrame:
    try:
        table = pd.read_parquet(io.BytesIO(raw))
    except (OSError, ValueError) as error:
        raise PartwiseError(f"The Parquet file is damaged ({error}). Export it again.") from None
    if file_rows:
        table.index = pd.RangeIndex(1, len(table) + 1, name=FILE_ROW)
    return table


def _name_columns(
    layout: Layout, notes: list[str]
) -> tuple[list[str], list[list[str]], list[str] | None]:
    """Set aside an unnamed first column of distinct values as row names, and name the rest."""
    names, cells, row_names = layout.names, layout.columns, None
    first = [cell.strip() for cell in cells[0]]
    if not names[0] and len(set(first)) == len(first):
        notes.append("The unnamed first column holds row names.")
        counting = first in ([str(i + start) for i in range(len(first))] for start in (0, 1))
        names, cells, row_names = names[1:], cells[1:], None if counting else first
    return [name or f"column{i + 1}" for i, name in enumerate(names)], cells, row_names
