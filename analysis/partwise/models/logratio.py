"""Aitchison's logratio regression."""

from typing import Literal

import numpy as np
import pandas as pd

from partwise.models.data import prepare
from partwise.models.fit import Fit, NoLikelihoodError
from partwise.numerics.estimator import Block, Estimator, Generative
from partwise.numerics.least_squares import LogratioEstimator


class LogratioFit(Fit):
    model = "logratio"
    _title = "Logratio regression"
    _estimator: LogratioEstimator

    def _build_estimator(self, blocks: list[Block]) -> Estimator:
        return LogratioEstimator(blocks, self._data.weights)

    @property
    def _df(self) -> float:
        return self._estimator.df_resid if self.cov_type == "model" else np.inf

    @property
    def _n_parameters(self) -> int:
        logratios = self._estimator.n_predictors
        return self._estimator.size + logratios * (logratios + 1) // 2

    def _generative(self, purpose: str) -> Generative:
        variances = np.linalg.eigvalsh(self._estimator.dispersion(self._data.log_y, self._theta)[0])
        if variances[0] <= max(1e-12 * variances[-1], 1e-24):
            raise NoLikelihoodError(
                f"The residual covariance of the logratios is singular, so there is no "
                f"distribution for {purpose}. Add rows, or add together parts in fixed ratio."
            )
        return self._estimator


def logratio(
    formula: str,
    data: pd.DataFrame,
    *,
    reference: str | None = None,
    weights: str | None = None,
    cov_type: Literal["model", "robust", "cluster"] = "model",
    groups: str | None = None,
) -> Fit:
    """Regress the log ratios of the parts to the `reference` (default: the first part).

    Fitted shares are closed geometric means. The likelihood is the logistic normal's.

    >>> from partwise import load_dataset
    >>> fit = logratio("sand + silt + clay ~ log(depth)", load_dataset("arctic_lake"))
    >>> round(float(fit.params["clay", "log(depth)"]), 3)
    2.743
    """
    prepared = prepare(formula, data, weights, cov_type, groups)
    prepared.refuse_more_sides(1, "The logratio model has no precision submodel.")
    prepared.refuse_zeros("logratio")
    return LogratioFit(prepared, prepared.reference_position(reference), "logit")
