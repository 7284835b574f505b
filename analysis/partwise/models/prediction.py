"""Predicted shares and their intervals."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from partwise.errors import PartwiseError, name_rows
from partwise.numerics.arrays import Array, complement, strictly_inside
from partwise.numerics.estimator import Estimator

if TYPE_CHECKING:
    from partwise.models.fit import Fit

AnyEstimator = TypeVar("AnyEstimator", bound=Estimator)


def mean_designs(fit: "Fit") -> int:
    """How many of the designs bear on the shares: all but that of the precision."""
    return len(fit._data.designs) if fit._reference is None else 1


def on_frame(fit: "Fit", estimator: AnyEstimator, frame: pd.DataFrame, used: int) -> AnyEstimator:
    """The estimator on other rows, with zeros for all but the first `used` designs."""
    where = estimator.on(
        [
            design.on(frame) if position < used else np.zeros((len(frame), len(design.columns)))
            for position, design in enumerate(fit._data.designs)
        ]
    )
    if fit.link == "identity":
        outside = (where.predictors(fit._theta) <= 0)[:, 0]
        if outside.any():
            raise PartwiseError(
                f"The identity link gives {fit.parts[outside.any(axis=1).argmax()]!r} a shape of "
                f"zero or less in {name_rows(frame.index[outside.any(axis=0)])}. Stay nearer the "
                "fitted data, or refit with link='log'."
            )
    return where


def on_rows(
    fit: "Fit", estimator: AnyEstimator, new: pd.DataFrame | None, spread: bool
) -> tuple[AnyEstimator, pd.Index]:
    """The estimator on the user's rows. The precision's columns are needed only for a spread."""
    if new is None:
        return estimator, fit._data.index
    used = len(fit._data.designs) if spread else mean_designs(fit)
    frame = fit._data.new_frame(new, fit._data.designs[:used])
    return on_frame(fit, estimator, frame, used), frame.index


def predict(
    fit: "Fit", new: pd.DataFrame | None, interval: str | None, level: float
) -> pd.DataFrame | pd.Series:
    where, index = on_rows(fit, fit._estimator, new, spread=interval == "prediction")
    eta = where.predictors(fit._theta)
    means = where.means(eta)[:, 0]
    if interval is None:
        return fit._labelled(means, index)

    critical, log_error = fit._critical_value(level), _log_mean_errors(fit, where, eta)
    if interval == "confidence":  # the delta method on the logit of each share
        share, rest = strictly_inside(means), strictly_inside(complement(means))
        centre = np.log(share) - np.log(rest)
        with np.errstate(over="ignore"):
            margin = critical * log_error / rest
        low, high = special.expit(centre - margin), special.expit(centre + margin)
    else:
        estimator = fit._generative("prediction intervals")
        assert isinstance(where, type(estimator))
        low, high = estimator.prediction_bounds(
            fit._data.log_y, fit._theta, where, (means * log_error) ** 2, (1 - level) / 2
        )
    shown = len(fit.parts)
    columns = {"estimate": means, "conf_low": low, "conf_high": high}
    table = {name: strictly_inside(values[:shown]).T.ravel() for name, values in columns.items()}
    return pd.DataFrame({"part": np.tile(fit.parts, len(index)), **table}, index.repeat(shown))


def _log_mean_errors(fit: "Fit", where: Estimator, eta: Array) -> Array:
    """The standard error of the log of each fitted share."""
    variances = np.empty((where.parts, where.rows))
    for rows in where.row_spans():
        for part in range(where.parts):
            gradient = where.by_row(where.log_mean_slopes(eta[..., rows], part), rows)[0]
            variances[part, rows] = (gradient * (fit._covariance @ gradient)).sum(axis=0)
    return np.sqrt(variances.clip(0))
