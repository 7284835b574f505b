"""From a file and a formula to a fitted model, with a note of every choice on the way."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from partwise.columns import find_column, refuse_rows
from partwise.errors import PartwiseError, PartwiseWarning, check_choice, counted, listing, warn
from partwise.formula.covariates import declared_factors
from partwise.formula.syntax import aliases_in, parse, quote
from partwise.models.beta import beta
from partwise.models.data import ModelData, prepare
from partwise.models.dirichlet import dirichlet
from partwise.models.fit import Fit
from partwise.models.logratio import logratio
from partwise.models.wedderburn import wedderburn
from partwise.tables.read import read_table
from partwise.workbook.catalog import locate
from partwise.zeros import replace_zeros

MODELS: dict[str, Any] = {
    "dirichlet": dirichlet,
    "beta": beta,
    "wedderburn": wedderburn,
    "logratio": logratio,
}
_TAKERS = {
    "reference": ["dirichlet", "wedderburn", "logratio"],
    "parametrization": ["dirichlet"],
    "link": ["beta", "dirichlet"],
}


@dataclass(frozen=True, eq=False)
class Analysis:
    """A `fit`, the `table` it was made from, and `why` this model was chosen.

    `notes` say what was read, dropped or replaced. `cautions` are those that bear on the results.
    """

    fit: Fit
    table: pd.DataFrame
    why: str
    notes: list[str]
    cautions: list[str]
    _row_options: dict[str, Any]

    @property
    def shares(self) -> pd.DataFrame:
        """The closed parts of the fitted rows; for one proportion, it and the rest."""
        data = self.fit._data
        return pd.DataFrame(data.shares.T, data.index, data.parts)

    @property
    def covariates(self) -> pd.DataFrame:
        return self.fit._data.covariates


def read(file: str, **options: Any) -> pd.DataFrame:
    """A file with rows numbered as its owner sees them, or a data set numbered from 1."""
    path, is_dataset = locate(str(file))
    table = read_table(path, file_rows=True, **options)
    if is_dataset:
        table.index = pd.RangeIndex(1, len(table) + 1, name="row")
        del table.attrs["notes"][1:]  # how our own file is laid out is no news
    return table


@contextmanager
def collecting(cautions: list[str]) -> Iterator[None]:
    """Gather the package's warnings. They may explain a refusal, so they join its message."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PartwiseWarning)
        refusal = None
        try:
            yield
        except PartwiseError as error:
            refusal = error
    for each in caught:
        if each.category is not PartwiseWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif str(each.message) not in cautions:
            cautions.append(str(each.message))
    if refusal is not None:
        unsaid = [f"Note: {caution}" for caution in cautions if caution not in str(refusal)]
        raise PartwiseError("\n".join([str(refusal), *unsaid])) from None


def fit_file(
    file: str,
    formula: str,
    model: str = "auto",
    *,
    reference: str = "",
    parametrization: str = "",
    link: str = "",
    weights: str = "",
    cov_type: str = "",
    groups: str = "",
    zeros: str = "",
    limit: float | Sequence[float] | None = None,
    label: str = "",
    **reading: Any,
) -> Analysis:
    """An empty option means its default. `reading` goes to `read_table`."""
    check_choice("model", model, ["auto", *MODELS])
    check_choice("zeros", zeros, ["", "keep", "multiplicative", "constant", "shrink", "em"])
    if limit is not None and zeros in ("", "keep"):
        raise PartwiseError("A limit is for replacing zeros. Give a method too (--zeros).")
    if limit is None and zeros in ("multiplicative", "constant", "em"):
        raise PartwiseError(f"Replacing zeros by {zeros!r} needs the detection limit (--limit).")
    rows: dict[str, Any] = {
        "weights": weights or None,
        "groups": groups or None,
        "cov_type": cov_type or ("cluster" if groups else "model"),
    }

    def needed(header: list[str]) -> list[str]:
        named = map(str, parse(formula, header).columns.values())
        return [*named, *filter(None, [weights, groups, label])]

    def labels(header: list[str]) -> list[str]:
        parsed = parse(formula, header)
        factors = [str(parsed.columns[alias]) for alias in declared_factors(parsed)]
        return [*factors, *filter(None, [groups, label])]

    cautions: list[str] = []
    with collecting(cautions):
        table = read(
            file,
            columns=needed,
            text_columns=labels,
            below_limit="zero" if zeros else "error",
            **{name: value for name, value in reading.items() if value not in ("", None)},
        )
        notes = list(table.attrs["notes"])
        for name in labels(list(table.columns)):
            _restore_whole_numbers(table, find_column(name, table.columns))
        if label:
            table = _labelled(table, label)
        data = prepare(formula, table, **rows)
        has_zeros = not data.shares.all()
        if zeros not in ("", "keep") and has_zeros:
            table, formula, replaced = _without_zeros(table, data, zeros, limit)
            warn(replaced)
            has_zeros = False
        elif zeros not in ("", "keep"):
            notes.append("There are no zeros to replace.")

        model, why = _choose(model, data, has_zeros)
        given = {"reference": reference, "parametrization": parametrization, "link": link}
        try:
            fit = _fit(model, formula, table, given, rows)
        except PartwiseError as error:
            message = str(error).replace("pw.replace_zeros", "--zeros and --limit")
            reason = f" {why}" if has_zeros and model == "wedderburn" else ""
            raise PartwiseError(message + reason) from None
    notes = list(dict.fromkeys([*notes, *cautions, *fit.notes]))
    return Analysis(fit, table, why, notes, cautions, rows)


def _fit(
    model: str, formula: str, table: pd.DataFrame, given: dict[str, str], rows: dict[str, Any]
) -> Fit:
    options = {name: value for name, value in given.items() if value}
    for name in options:
        if model not in _TAKERS[name]:
            raise PartwiseError(
                f"The {model} model has no {name}. Leave it out, or choose one of "
                f"{listing(_TAKERS[name])} (--model)."
            )
    return MODELS[model](formula, table, **options, **rows)


def _choose(model: str, data: ModelData, has_zeros: bool) -> tuple[str, str]:
    lone = len(data.formula.responses) == 1
    if model != "auto":
        return model, f"The {model} model was asked for."
    if has_zeros:
        count = counted(int((data.shares == 0).any(axis=0).sum()), "row")
        return "wedderburn", (
            f"The wedderburn model was chosen because of {'exact 0 or 1' if lone else 'zeros'} in "
            f"{count}: it alone takes them as they are. To replace them instead, use --zeros."
        )
    if lone:
        return "beta", "The beta model was chosen because there is one proportion, never 0 or 1."
    why = f"The dirichlet model was chosen because there are {len(data.parts)} parts and no zeros."
    return "dirichlet", why


def _restore_whole_numbers(table: pd.DataFrame, name: Any) -> None:
    """Labels are read as text so that "01" stays apart from "1", but 10 must sort after 9."""
    labels = table[name]
    if (
        labels.dtype.kind == "O"
        and labels.dropna().astype(str).str.fullmatch(r"0|-?[1-9]\d{0,14}").all()
    ):
        table[name] = pd.to_numeric(labels)


def _labelled(table: pd.DataFrame, label: str) -> pd.DataFrame:
    column = table[find_column(label, table.columns, "label column")]
    unusable = (column.isna() | column.duplicated(keep=False)).to_numpy()
    refuse_rows(column, unusable, "missing or repeated labels", "Choose a column of unique names.")
    return table.set_axis(pd.Index(column.to_numpy(), name="row"))


def _without_zeros(
    table: pd.DataFrame, data: ModelData, method: Any, limit: Any
) -> tuple[pd.DataFrame, str, str]:
    """The table with its fitted rows' shares in place of the parts, and the formula for it."""
    formula = data.formula
    parts = data.named_parts
    on_the_right = [str(formula.columns[alias]) for alias in aliases_in(" ".join(formula.sides))]
    if both := [part for part in parts if part in on_the_right]:
        raise PartwiseError(
            f"Replacing zeros would change the covariate {listing(both, quote=True)}, which is "
            "also a part. Copy it to a column of its own."
        )
    shares = pd.DataFrame(data.shares.T, data.index, data.parts)
    closed = replace_zeros(shares, data.parts, method, limit=limit)
    table = table.copy()
    for part in parts:  # rows that are not fitted keep their values, and are dropped as before
        rest = table[part].astype(float) if part in table else None
        table[part] = closed[part] if rest is None else closed[part].combine_first(rest)
    text = formula.text
    if any(part not in map(str, formula.columns.values()) for part in parts):
        sides = " | ".join(map(formula.quoted, formula.sides))
        text = f"{' + '.join(map(quote, parts))} ~ {sides}"
    counts = [f"{count} in {part}" for part, count in (shares == 0).sum().items() if count]
    below = "" if limit is None else f" with a detection limit of {limit}"
    return table, text, f"Zeros ({listing(counts)}) were replaced by the {method} method{below}."
