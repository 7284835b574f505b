"""Dirichlet regression by maximum likelihood."""

from dataclasses import replace
from typing import Literal

import pandas as pd

from partwise.errors import PartwiseError, check_choice
from partwise.models.data import prepare
from partwise.models.fit import PRECISION, Fit
from partwise.models.likelihood import ShapeFit
from partwise.numerics.estimator import Block, Estimator
from partwise.numerics.parametrizations import (
    IdentityShapeDirichlet,
    LogShapeDirichlet,
    MeanDirichlet,
)


class DirichletFit(ShapeFit):
    model = "dirichlet"
    _title = "Dirichlet regression"

    def _equations(self) -> list[list[str]]:
        return [*super()._equations(), [PRECISION]]

    def _build_estimator(self, blocks: list[Block]) -> Estimator:
        return MeanDirichlet(blocks, self._data.weights)


class DirichletAlphaFit(ShapeFit):
    model = "dirichlet"
    _title = "Dirichlet regression on the shapes"

    def _equations(self) -> list[list[str]]:
        return [self.parts] if len(self._data.designs) == 1 else [[part] for part in self.parts]

    def _build_estimator(self, blocks: list[Block]) -> Estimator:
        estimator = LogShapeDirichlet if self.link == "log" else IdentityShapeDirichlet
        return estimator(blocks, self._data.weights)


def dirichlet(
    formula: str,
    data: pd.DataFrame,
    *,
    reference: str | None = None,
    parametrization: Literal["mean", "alpha"] = "mean",
    link: Literal["log", "identity"] | None = None,
    weights: str | None = None,
    cov_type: Literal["model", "robust", "cluster"] = "model",
    groups: str | None = None,
) -> Fit:
    """Fit a Dirichlet regression to the parts on the left of the formula.

    With `parametrization="mean"`, coefficients are log ratios of mean shares to the `reference`
    (default: the first part), and `|` starts the formula of the log precision. With "alpha", each
    shape has its own equation under `link` (default "log"): give one right side, or one per part.

    >>> from partwise import load_dataset
    >>> lake = load_dataset("arctic_lake")
    >>> fit = dirichlet("sand + silt + clay ~ log(depth)", lake, reference="clay")
    >>> fit.params["sand"].round(2).to_dict()
    {'Intercept': 8.39, 'log(depth)': -2.38}
    """
    check_choice("parametrization", parametrization, ["mean", "alpha"])
    by_mean = parametrization == "mean"
    prepared = prepare(formula, data, weights, cov_type, groups, least_sides=2 if by_mean else 1)
    if len(prepared.formula.responses) == 1:
        raise PartwiseError(
            f"The dirichlet model needs at least two parts, but the formula has only "
            f"{prepared.parts[0]!r}. List the other parts, or use beta for one proportion."
        )
    prepared.refuse_zeros("dirichlet")
    position = prepared.reference_position(reference)
    if by_mean:
        if link is not None:
            raise PartwiseError("A link can be chosen only with parametrization='alpha'.")
        prepared.refuse_more_sides(2, "For one formula per part, use parametrization='alpha'.")
        return DirichletFit(prepared, position, "logit")

    check_choice("link", link or "log", ["log", "identity"])
    if len(prepared.designs) not in (1, len(prepared.parts)):
        raise PartwiseError(
            f"With parametrization='alpha', give one right side or one for each of the "
            f"{len(prepared.parts)} parts, not {len(prepared.designs)}."
        )
    if reference is not None:
        note = "Every part has its own equation here, so the reference part is not used."
        prepared = replace(prepared, notes=[*prepared.notes, note])
    return DirichletAlphaFit(prepared, None, link or "log")
