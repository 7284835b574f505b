"""From cells of text to numbers, labels and missing values."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from partwise.columns import BELOW_LIMIT, refuse_text
from partwise.errors import PartwiseError, listing, name_rows
from partwise.tables.sheets import Number

# In a column of labels, only marks that cannot be a label count as missing: "None" may be a level.
_ALWAYS_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "#N/A", "<NA>", "\\N"}
_MISSING_NUMBER = {mark.casefold() for mark in _ALWAYS_MISSING} | {
    *("-", "--", "–", "—", ".", "?", "none", "missing", "n.a.", "#n/a n/a", "#na"),
}
_GROUPING = "[ '’\xa0\u202f\u2009]"
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_INFINITE = {sign + word for sign in ("", "+", "-") for word in ("inf", "Inf", "INF", "Infinity")}


def _grammar(decimal: str) -> re.Pattern[str]:
    point, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_GROUPING})\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+"
    return re.compile(rf"([-+−]?)({digits})([eE][-+]?\d+)?\s*(%?)", re.ASCII)


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value under one decimal mark, or None. 12% is 0.12."""
    if isinstance(cell, Number) or cell in _INFINITE or (decimal == "." and _PLAIN.fullmatch(cell)):
        return float(cell)
    found = _GRAMMARS[decimal].fullmatch(re.sub("[\xa0\u202f]%$", "%", cell))
    if found is None:
        return None
    sign, digits, exponent, percent = found.groups()
    digits = re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".")
    power = int(exponent[1:] if exponent else 0) - 2 * bool(percent)
    return float(f"{sign.replace('−', '-')}{digits}e{power}")


def detect_decimal(columns: dict[int, list[str]], names: list[str], separator: str | None) -> str:
    """The mark that reads more cells. If both read all but disagree, as on 1,234, ask."""
    votes, doubtful = dict.fromkeys(".,", 0), None
    for position, cells in columns.items():
        for cell in cells[:: 1 + len(cells) // 5000]:
            if isinstance(cell, Number) or not ("," in cell or "." in cell):
                continue
            point, comma = (parse_number(cell.strip(), mark) for mark in ".,")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point != comma and ("," in cell or separator == ";"):
                doubtful = doubtful or (names[position], cell.strip())
    if doubtful and votes["."] == votes[","] and separator != ",":
        raise PartwiseError(
            f"In column {doubtful[0]!r}, {doubtful[1]!r} could have a decimal mark or a thousands "
            "separator, and no other cell settles it. Give the decimal mark (--decimal)."
        )
    return "," if votes[","] > votes["."] else "."


@dataclass
class ColumnReader:
    decimal: str
    below_limit: str
    missing: set[str]
    index: pd.Index
    notes: list[str]
    marks_seen: set[str] = field(default_factory=set)

    def read(self, name: str, cells: list[str], as_text: bool) -> pd.Series:
        """Numbers if most cells are numbers, and otherwise labels."""
        if not as_text and self.decimal == "." and not self.missing:
            joined = "".join(cells)
            if joined and not re.search(r"[^\d.eE+-]", joined, re.ASCII):  # the usual clean column
                try:
                    return self._numbers(name, np.array([c or "nan" for c in cells], float), joined)
                except ValueError:
                    pass
        cells = [cell if isinstance(cell, Number) else cell.strip() for cell in cells]
        absent = np.array([c in self.missing or c.casefold() in _MISSING_NUMBER for c in cells])
        parsed = [parse_number(cell, self.decimal) for cell in cells]
        is_text = np.array([value is None for value in parsed]) & ~absent
        column = pd.Series(cells, self.index, name=name, dtype=object)
        limited = is_text & np.array([bool(BELOW_LIMIT.fullmatch(cell)) for cell in cells])
        other_mark = "," if self.decimal == "." else "."
        labels = [c for c in column[is_text & ~limited] if parse_number(c, other_mark) is None]
        bands = limited.any() and not (~absent & ~is_text).any() and labels
        if as_text or bands or 2 * len(labels) >= max((~absent).sum(), 1):
            return self._labels(column)

        if self.below_limit == "zero" and limited.any():
            self.notes.append(
                f"Read as zero in {name!r}: {listing(column[limited].unique(), quote=True)} in "
                f"{name_rows(self.index[limited])}."
            )
            is_text &= ~limited
        refuse_text(
            column,
            is_text,
            ". If the text marks a missing value, say so (--missing); if the column holds "
            "labels, list it in text_columns, or write C() around it on the command line",
        )
        values = np.array([0.0 if value is None else value for value in parsed])
        values[absent] = np.nan
        self._check_percent(column, ~absent & (values != 0))
        self.marks_seen.update(column[absent])
        return self._numbers(name, values, "".join(column[~absent]))

    def _numbers(self, name: str, values: np.ndarray, spelled: str) -> pd.Series:
        whole = (
            not re.search(rf"[{self.decimal}%eE]", spelled) and (values == np.round(values)).all()
        )
        if whole and np.abs(values).max() < 2**53:
            values = values.astype(np.int64)
        return pd.Series(values, self.index, name=name)

    def _labels(self, column: pd.Series) -> pd.Series:
        absent = column.isin(_ALWAYS_MISSING | self.missing)
        self.marks_seen.update(column[absent])
        labels = [None if gone else str(cell) for cell, gone in zip(column, absent, strict=True)]
        return pd.Series(labels, self.index, name=column.name)

    def _check_percent(self, column: pd.Series, counted: np.ndarray) -> None:
        signed = np.array([cell.endswith("%") for cell in column]) & counted
        if not signed.any():
            return
        bare = counted & ~signed
        if bare.any():
            fewer, what = (bare, "lacks") if bare.sum() <= signed.sum() else (signed, "has")
            raise PartwiseError(
                f"Column {column.name!r} {what} a percent sign in {name_rows(self.index[fewer])}, "
                "unlike its other rows, so the scale is in doubt. Write them all the same way."
            )
        self.notes.append(f"Percentages in {column.name!r} were divided by 100.")
