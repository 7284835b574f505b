"""The checked rows, shares and designs that a model is fitted to."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from partwise.columns import as_amounts, as_numbers, check_table, find_column, lookalike_labels
from partwise.composition import close, standout_totals, with_complement
from partwise.errors import PartwiseError, check_choice, counted, listing, name_rows, warn
from partwise.formula import covariates
from partwise.formula.design import Design, build_design, evaluate
from partwise.formula.syntax import Formula, aliases_in, parse
from partwise.numerics.arrays import Array, Indices

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class ModelData:
    formula: Formula
    parts: list[str]
    shares: Array  # (parts, rows)
    frame: pd.DataFrame  # typed covariates under their aliases, with the user's index
    designs: list[Design]
    weights: Array | None
    cov_type: str
    clusters: Indices | None
    notes: list[str]

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    @property
    def named_parts(self) -> list[str]:
        """The parts in the formula: for a lone proportion, not its remainder."""
        return self.parts[: len(self.formula.responses)]

    @cached_property
    def log_y(self) -> Array:
        """The log shares as a batch of one."""
        with np.errstate(divide="ignore"):
            return np.log(self.shares)[:, None]

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self.frame.rename(columns=self.formula.columns)

    def new_frame(self, new: pd.DataFrame, designs: list[Design]) -> pd.DataFrame:
        """The columns of `new` that the designs need, typed and named as in the fit."""
        check_table(new)
        if len(new) == 0:
            raise PartwiseError("The new data have no rows. Give at least one.")
        columns = {}
        for design in designs:
            design.check_repeatable(self.frame)
            for alias in design.aliases:
                label = find_column(self.formula.columns[alias], new.columns, "column in new data:")
                columns[alias] = covariates.like(new[label], self.frame[alias]).array
        return pd.DataFrame(columns, index=new.index)

    def reference_position(self, reference: str | None) -> int:
        if reference is None:  # a lone proportion is set against its complement
            return int(len(self.formula.responses) == 1)
        return self.parts.index(str(find_column(reference, self.parts, "reference part")))

    def refuse_zeros(self, model: str) -> None:
        zeros = self.shares == 0
        if not zeros.any():
            return
        places = [
            f"{part!r} is zero in {name_rows(self.index[rows])}"
            for part, rows in zip(self.parts, zeros, strict=True)
            if rows.any()
        ]
        raise PartwiseError(
            f"The {model} model cannot take zeros, but {listing(places, most=4)}. Use wedderburn, "
            "which models zeros as they are, or replace them first with pw.replace_zeros."
        )

    def refuse_more_sides(self, most: int, advice: str) -> None:
        if len(self.designs) > most:
            raise PartwiseError(f"The formula {self.formula.text!r} has too many '|'. {advice}")


def prepare(
    text: str,
    table: pd.DataFrame,
    weights: str | None,
    cov_type: str,
    groups: str | None,
    least_sides: int = 1,
) -> ModelData:
    """Check a formula and a table. Sides that the formula leaves out are constants."""
    check_table(table)
    check_choice("cov_type", cov_type, ["model", "robust", "cluster"])
    if (cov_type == "cluster") != (groups is not None):
        raise PartwiseError("Give cov_type='cluster' and groups='column' together, or neither.")
    formula = parse(text, table.columns)
    extra = {
        role: _named_column(role, name, table)
        for role, name in [("weights", weights), ("groups", groups)]
        if name is not None
    }
    needed = list(dict.fromkeys([*formula.columns.values(), *extra.values()]))
    table, cautions = _complete_rows(table[needed])
    notes = list(formula.notes)

    counts = None
    if "weights" in extra:
        counts = as_amounts(table[extra["weights"]])
        if (counts == 0).any():
            notes.append(f"Left out for a weight of zero: {name_rows(table.index[counts == 0])}.")
            table, counts = table[counts > 0], counts[counts > 0]
    if len(table) == 0:
        raise PartwiseError(" ".join(["No rows are left to fit.", *cautions, "Add complete rows."]))

    parts, shares, odd_totals = _responses(formula, table)
    declared = covariates.declared_factors(formula)
    typed = {
        alias: covariates.typed(table[formula.columns[alias]], alias in declared)
        for alias in aliases_in(" ".join(formula.sides))
    }
    lookalikes = [lookalike_labels(c) for c in typed.values() if covariates.is_factor(c)]
    cautions += [message for message in [odd_totals, *lookalikes] if message]
    frame = pd.DataFrame({alias: c.array for alias, c in typed.items()}, table.index, copy=False)

    clusters = None
    if "groups" in extra:
        clusters, note = _clusters(table[extra["groups"]])
        notes.append(note)
    for caution in cautions:
        warn(caution)
    total = len(table) if counts is None else counts.sum()
    sides = formula.sides + ["1"] * (least_sides - len(formula.sides))
    built = {side: build_design(side, formula, frame, total) for side in dict.fromkeys(sides)}
    designs = [built[side] for side in sides]
    return ModelData(
        formula, parts, shares, frame, designs, counts, cov_type, clusters, cautions + notes
    )


def _named_column(role: str, name: str, table: pd.DataFrame) -> Hashable:
    if not isinstance(name, str):
        raise PartwiseError(f"Give {role} as the name of a column of the table.")
    return find_column(name, table.columns, f"{role} column")


def _complete_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    missing = table.isna().to_numpy()
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return table, []
    return table[~incomplete], [
        f"Dropped {counted(int(incomplete.sum()), 'row')} of {len(table):,} with missing values "
        f"in {listing(table.columns[missing.any(axis=0)], quote=True)}: "
        f"{name_rows(table.index[incomplete])}."
    ]


def _responses(formula: Formula, table: pd.DataFrame) -> tuple[list[str], Array, str | None]:
    used = aliases_in(" ".join(formula.responses))
    frame = pd.DataFrame(
        {alias: as_numbers(table[formula.columns[alias]]) for alias in used},
        table.index,
        copy=False,
    )
    columns = [evaluate(expression, formula, frame) for expression in formula.responses]
    parts = [str(column.name) for column in columns]
    if len(columns) == 1:
        return [parts[0], f"1 - {parts[0]}"], with_complement(columns[0]), None
    return parts, close(columns), standout_totals(columns)


def _clusters(column: pd.Series) -> tuple[Indices, str]:
    codes, labels = pd.factorize(column)
    if len(labels) < 2:
        raise PartwiseError(
            f"Column {column.name!r} has a single group. Clustering needs several: choose "
            "another column, or cov_type='robust'."
        )
    note = f"Standard errors allow for {len(labels):,} clusters of {column.name!r}."
    if len(labels) < _FEW_CLUSTERS:
        note += " With so few clusters they tend to be too small."
    return codes, note
