"""From an Excel or ODS workbook to a grid of cells."""

import datetime
import io
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from partwise.errors import PartwiseError, listing, suggest
from partwise.tables.text import Row

_MOST_UNPACKED_BYTES = 2_000_000_000


class Number(str):
    """A cell that the spreadsheet stores as a number, so that no decimal mark is in doubt."""


def read_sheet(raw: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    try:
        if raw.startswith(b"PK"):
            unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            if unpacked > _MOST_UNPACKED_BYTES:
                raise PartwiseError("The workbook unpacks to over 2 GB. Save the data as Parquet.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        name = _choose(book, sheet)
        grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise PartwiseError(
            f"The file is not a readable Excel or ODS workbook ({error}). If it is damaged, "
            "zipped or has a password, open it and save a plain copy."
        ) from None
    others = [other for other in book.sheet_names if other != name]
    notes.append(
        f"Read the sheet {name!r}."
        + (f" To read {listing(others, quote=True)}, give the sheet (--sheet)." if others else "")
    )
    return [(number, [_cell(value) for value in row]) for number, row in enumerate(grid, 1)]


def _choose(book: CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is None:  # the first that can hold a table, rather than a cover or notes
        sizes = ((name, book.get_sheet_by_name(name)) for name in names)
        return next((name for name, s in sizes if s.height > 2 and s.width > 1), names[0])
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise PartwiseError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Number(int(value) if float(value).is_integer() and abs(value) < 1e15 else value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
