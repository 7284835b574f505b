"""Beta regression for one proportion."""

from typing import Literal

import pandas as pd

from partwise.errors import PartwiseError, check_choice, name_rows, warn
from partwise.models.data import prepare
from partwise.models.fit import PRECISION, Fit
from partwise.models.likelihood import ShapeFit
from partwise.numerics.beta import BetaEstimator
from partwise.numerics.estimator import Block, Estimator
from partwise.numerics.links import LINKS

_WHY_UNDEFINED = {
    "adjusted": "its approximate variance is not positive there, as happens for a mean near 0 or "
    "1 with a low precision",
    "weighted2": "the leverage there is 1",
}


class BetaFit(ShapeFit):
    model = "beta"
    _title = "Beta regression"
    _estimator: BetaEstimator

    @property
    def parts(self) -> list[str]:
        return self._data.parts[:1]

    def _equations(self) -> list[list[str]]:
        return [self.parts, [PRECISION]]

    def _build_estimator(self, blocks: list[Block]) -> Estimator:
        return BetaEstimator(blocks, self._data.weights, self.link)

    def residuals(self, kind: str = "pearson") -> pd.Series:
        values = super().residuals(kind)
        if values.isna().any():
            warn(
                f"The {kind} residual is NaN in {name_rows(values.index[values.isna()])}: "
                f"{_WHY_UNDEFINED[kind]}. Use the quantile residual."
            )
        return values


def beta(
    formula: str,
    data: pd.DataFrame,
    *,
    link: Literal["logit", "probit", "cloglog", "loglog", "cauchit"] = "logit",
    weights: str | None = None,
    cov_type: Literal["model", "robust", "cluster"] = "model",
    groups: str | None = None,
) -> Fit:
    """Fit a beta regression. `|` starts the formula of the log precision.

    The response is a proportion, or two amounts `a + b` for the share of the first.

    >>> from partwise import load_dataset
    >>> fit = beta("yield ~ C(batch) + temp", load_dataset("gasoline"))
    >>> round(fit.llf, 2)
    84.8
    """
    check_choice("link", link, LINKS)
    prepared = prepare(formula, data, weights, cov_type, groups, least_sides=2)
    if len(prepared.parts) > 2:
        raise PartwiseError(
            f"The beta model takes one proportion, not {len(prepared.parts)} parts. Use dirichlet."
        )
    prepared.refuse_more_sides(2, "Give the mean's terms, then the precision's.")
    prepared.refuse_zeros("beta")
    return BetaFit(prepared, 1, link)
