"""Which rows are outlying, and which move the fit."""

from functools import partial

import numpy as np
import pandas as pd

from partwise.errors import PartwiseError, name_rows, warn
from partwise.models.beta import BetaFit
from partwise.models.fit import Fit
from partwise.models.likelihood import ShapeFit
from partwise.numerics.arrays import Array, Indices, Mask, spans
from partwise.numerics.dirichlet import DirichletEstimator
from partwise.numerics.least_squares import CentredEstimator
from partwise.parallel import run_blocks

# Exact deletion costs rows² · parts · coefficients. Up to this product it takes a few seconds.
_EXACT_WORK = 2e8


def influence(
    fit: Fit, *, exact: bool | None = None, per_logratio: bool = False, n_jobs: int = 1
) -> pd.DataFrame:
    """Row diagnostics, as far as the model defines them.

    - `likelihood_distance` (Hijazi 13): the loss in twice the log-likelihood from estimating
      without the row. It comes from exact refits, or for large data from one scoring step; `exact`
      overrides that choice and `attrs["likelihood_distance"]` reports it.
    - `chi_square` (Hijazi 12): Boyles's statistic, on parts - 1 degrees of freedom.
    - `mahalanobis`: the length of the row's residuals, not squared. For the Dirichlet these are
      the quantile residuals, under their sample covariance.
    - `leverage` and `cooks_distance`. `per_logratio` adds Cook's distance in each equation.

    With frequency weights, each figure is for one of the row's copies.
    """
    estimator, method = fit._estimator, "exact"
    if per_logratio and not isinstance(estimator, CentredEstimator):
        raise PartwiseError("per_logratio applies to the logratio and wedderburn models only.")
    if isinstance(fit, ShapeFit):
        if exact is None:
            exact = estimator.rows**2 * estimator.parts * estimator.size <= _EXACT_WORK
        method = "exact" if exact else "one-step"
        distances = _exact_distances(fit, n_jobs) if exact else _one_step_distances(fit)
        columns = {"likelihood_distance": distances, **_shape_columns(fit)}
    else:
        assert isinstance(estimator, CentredEstimator)
        columns = _least_squares_columns(fit, estimator, per_logratio)
    table = pd.DataFrame(columns, fit._data.index)
    if "likelihood_distance" in table:
        table.attrs["likelihood_distance"] = method
    undefined = table.isna().any(axis=1).to_numpy()
    if undefined.any():
        warn(
            f"The model cannot be estimated without {name_rows(table.index[undefined])} (a level "
            "with one row, for example), so the deletion measures are NaN there."
        )
    return table


def _copy_weights(fit: Fit) -> Array:
    """The weight that goes when one copy of each row is deleted."""
    weights = fit._data.weights
    return np.ones(fit._estimator.rows) if weights is None else np.minimum(weights, 1)


def _loglik_without(
    estimator: DirichletEstimator, log_y: Array, theta: Array, rows: Indices, removed: Array
) -> Array:
    weights = np.tile(estimator.weighted(np.ones(estimator.rows)), (len(rows), 1))
    weights[np.arange(len(rows)), rows] -= removed
    batch = np.broadcast_to(log_y, (len(log_y), len(rows), estimator.rows))
    refitted, converged = estimator.fit(batch, theta, weights)
    with np.errstate(all="ignore"):
        loglik = estimator.loglik(log_y, refitted)
    # Under the identity link, the refit may give the deleted row a negative shape: density zero.
    return np.where(converged, np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf), np.nan)


def _exact_distances(fit: ShapeFit, n_jobs: int) -> Array:
    estimator, removed = fit._estimator, _copy_weights(fit)
    rows = np.arange(estimator.rows)
    batches = spans(len(rows), min(1_000_000 // len(rows), 2_000_000 // estimator.size**2))
    tasks = [
        partial(_loglik_without, estimator, fit._data.log_y, fit._theta, rows[some], removed[some])
        for some in batches
    ]
    distances = np.empty(len(rows))
    for position, loglik in run_blocks(tasks, "Deleting rows", n_jobs):
        distances[batches[position]] = 2 * (fit.llf - loglik)
    return np.where(_indispensable(fit), np.nan, distances.clip(0))


def _one_step_distances(fit: ShapeFit) -> Array:
    """U_i' I⁻¹ U_i, the quadratic approximation after one step from the full estimate."""
    estimator, log_y = fit._estimator, fit._data.log_y
    scores = estimator.row_scores(log_y, fit._theta) * _copy_weights(fit)
    bread = estimator.bread(log_y, fit._theta)[0]
    distances = np.empty(estimator.rows)
    for rows in estimator.row_spans():
        gradients = estimator.by_row(scores[..., rows], rows)[0]
        distances[rows] = (gradients * (bread @ gradients)).sum(axis=0)
    return np.where(_indispensable(fit), np.nan, distances)


def _indispensable(fit: Fit) -> Mask:
    """Rows without which some design loses its rank."""
    hats = [(block.basis**2).sum(axis=0) / fit.nobs for block in fit._estimator.blocks]
    return np.max(hats, axis=0) * _copy_weights(fit) > 1 - 1e-9


def _shape_columns(fit: ShapeFit) -> dict[str, Array]:
    estimator, data = fit._estimator, fit._data
    precision = estimator.shapes(estimator.predictors(fit._theta)).sum(axis=0)[0]
    pearson = ((data.shares - fit._means) ** 2 / fit._means).sum(axis=0)
    quantile = estimator.residuals("quantile", data.log_y, fit._theta)[:, 0]
    quantile -= np.average(quantile, axis=1, weights=data.weights, keepdims=True)
    covariance = estimator.weighted(quantile) @ quantile.T / (fit.nobs - 1)
    columns = {
        "chi_square": (precision + 1) * pearson,
        "mahalanobis": np.sqrt(_squared_lengths(quantile, covariance)),
    }
    if isinstance(fit, BetaFit):
        leverage = fit._estimator.leverage(fit._theta)[0]
        cooks = _cooks(fit, leverage, columns["chi_square"])  # at two parts, Pearson's squared
        columns |= {"leverage": leverage, "cooks_distance": cooks}
    return columns


def _least_squares_columns(
    fit: Fit, estimator: CentredEstimator, per_logratio: bool
) -> dict[str, Array]:
    log_y = fit._data.log_y
    leverage = estimator.leverage(fit._theta)[0]
    squared = _squared_lengths(
        estimator.row_scores(log_y, fit._theta)[:, 0], estimator.dispersion(log_y, fit._theta)[0]
    )
    columns = {
        "mahalanobis": np.sqrt(squared),
        "leverage": leverage,
        "cooks_distance": _cooks(fit, leverage, squared / estimator.n_predictors),
    }
    if hasattr(fit, "llf"):
        distances = _normal_distances(fit, estimator, leverage, squared)
        columns = {"likelihood_distance": distances, **columns}
    if per_logratio:
        centred = dict(zip(fit.parts, estimator.centred(log_y, fit._theta)[:, 0], strict=True))
        reference = centred.pop(str(fit.reference))
        for part, own in centred.items():
            squares = (own - reference) ** 2
            scaled = squares * estimator.df_resid / estimator.weighted(squares).sum()
            columns[f"cooks_distance[{part}/{fit.reference}]"] = _cooks(fit, leverage, scaled)
    return columns


def _normal_distances(
    fit: Fit, estimator: CentredEstimator, leverage: Array, squared: Array
) -> Array:
    """The exact likelihood distance of multivariate least squares, by rank-one updates."""
    n, removed, q = fit.nobs, _copy_weights(fit), estimator.n_predictors
    with np.errstate(all="ignore"):
        hat = leverage * removed
        lost = removed * squared / estimator.df_resid / (1 - hat)  # of the residual cross-products
        trace = (n - removed) * (q + lost / (1 - hat) / (1 - lost))
        distances = n * (q * np.log(n / (n - removed)) + np.log1p(-lost)) + trace - n * q
    return np.where(_indispensable(fit) | (lost > 1 - 1e-9), np.nan, distances)


def _squared_lengths(residuals: Array, covariance: Array) -> Array:
    inverse = np.linalg.pinv(covariance, 1e-12, hermitian=True)
    return (residuals * (inverse @ residuals)).sum(axis=0).clip(0)


def _cooks(fit: Fit, leverage: Array, squared: Array) -> Array:
    remaining = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
    return squared * leverage / (len(fit._data.designs[0].columns) * remaining**2)
