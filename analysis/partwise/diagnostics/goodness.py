"""How near the fitted shares come to the observed ones."""

import numpy as np
import pandas as pd

from partwise.models.beta import BetaFit
from partwise.models.fit import Fit
from partwise.numerics.arrays import Array, softmax
from partwise.numerics.least_squares import log_residuals, ratio_residuals


def distance(fit: Fit) -> pd.Series:
    """The two distances of the thesis (3.30, 3.35). Aitchison's is NaN if the data have zeros.

    >>> import partwise as pw
    >>> fit = pw.wedderburn("sand + silt + clay ~ log(depth)", pw.load_dataset("arctic_lake"))
    >>> distance(fit).round(2).to_dict()
    {'aitchison': 9.15, 'wedderburn': 6.88}
    """
    log_y, parts = fit._data.log_y[:, 0], len(fit._means)
    squares = {"aitchison": np.nan}
    if fit._data.shares.all():
        squares["aitchison"] = _sum_of_squares(fit, log_residuals(log_y, fit._means))
    squares["wedderburn"] = _sum_of_squares(fit, ratio_residuals(log_y, fit._means))
    return (parts * pd.Series(squares, name="distance")) ** 0.5


def r_squared(fit: Fit) -> pd.Series:
    """The measures of explained variation that the model and the data define.

    `likelihood`, `total_variability` and `aitchison` are Hijazi's equations 2, 5 and 11.
    `wedderburn` is the thesis's explained variability, and `pseudo` that of beta regression.
    """
    data, measures = fit._data, {}
    log_y = data.log_y[:, 0]

    def average(values: Array) -> Array:
        return np.average(values, axis=1, weights=data.weights, keepdims=True)

    if hasattr(fit, "llf"):
        constant = fit._refit([np.ones((len(data.index), 1))] * len(data.designs))
        measures["likelihood"] = -np.expm1(2 * (constant.llf - fit.llf) / fit.nobs)
    if data.shares.all():
        log_means = np.log(fit._means)
        total = _sum_of_squares(fit, log_residuals(log_y, softmax(average(log_y))))
        fitted = _sum_of_squares(fit, log_residuals(log_means, softmax(average(log_means))))
        measures["total_variability"] = fitted / total
        measures["aitchison"] = 1 - _sum_of_squares(fit, log_residuals(log_y, fit._means)) / total
    total = _sum_of_squares(fit, ratio_residuals(log_y, average(data.shares)))
    measures["wedderburn"] = 1 - _sum_of_squares(fit, ratio_residuals(log_y, fit._means)) / total
    if isinstance(fit, BetaFit):
        eta = fit._estimator.predictors(fit._theta)[0, 0]
        moments = np.cov(eta, fit._estimator.link.apply(*data.shares), aweights=data.weights)
        varies = np.ptp(eta) > 1e-10
        measures["pseudo"] = moments[0, 1] ** 2 / (moments[0, 0] * moments[1, 1]) if varies else 0
    return pd.Series(measures, name="r_squared", dtype=float)


def _sum_of_squares(fit: Fit, residuals: Array) -> float:
    return float(fit._estimator.weighted(residuals**2).sum())
