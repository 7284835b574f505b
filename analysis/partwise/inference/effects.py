"""Effects on the scale that readers think in: percentage points, and ratios of shares."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from partwise.errors import PartwiseError
from partwise.formula.covariates import is_factor
from partwise.models.fit import PRECISION, Fit
from partwise.models.prediction import mean_designs, on_frame
from partwise.numerics.arrays import Array

_RELATIVE_STEP = 1e-5
PER_UNIT = "per unit"


def marginal_effects(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """The average effect of each covariate on each share, in percentage points.

    A number's effect is the slope per unit of the column, through every term it enters. A
    factor's is the change from its first level, as named in `contrast`. Both are averaged over
    the fitted rows, with standard errors by the delta method.

    >>> import partwise as pw
    >>> fit = pw.dirichlet("sand + silt + clay ~ log(depth)", pw.load_dataset("arctic_lake"))
    >>> marginal_effects(fit).set_index("part")["estimate"].round(1).to_dict()
    {'sand': -1.0, 'silt': 0.5, 'clay': 0.6}
    """
    critical, data = fit._critical_value(level), fit._data
    for design in data.designs[: mean_designs(fit)]:
        design.check_repeatable(data.frame)
    row_weights = fit._estimator.weighted(np.full(len(data.index), 100 / fit.nobs))
    rows = []
    for alias in effect_aliases(fit):
        for contrast, low, high, per in _contrasts(fit, alias):
            ends = [_average_shares(fit, alias, end, row_weights / per) for end in (low, high)]
            estimates, gradients = ends[1][0] - ends[0][0], ends[1][1] - ends[0][1]
            errors = np.sqrt(((gradients @ fit._covariance) * gradients).sum(axis=1).clip(0))
            variable = str(data.formula.columns[alias])
            rows += [
                (variable, contrast, *each)
                for each in zip(fit.parts, estimates, errors, strict=False)
            ]
    table = pd.DataFrame(rows, columns=["variable", "contrast", "part", "estimate", "std_error"])
    table = table.astype({"estimate": float, "std_error": float})
    table["conf_low"] = table["estimate"] - critical * table["std_error"]
    table["conf_high"] = table["estimate"] + critical * table["std_error"]
    statistic = (table["estimate"] / table["std_error"]).abs().to_numpy()
    table["p_value"] = 2 * special.stdtr(fit._df, -statistic)
    return table


def effect_aliases(fit: Fit) -> list[str]:
    """The covariates that bear on the shares."""
    designs = fit._data.designs[: mean_designs(fit)]
    return list(dict.fromkeys(alias for design in designs for alias in design.aliases))


def _contrasts(fit: Fit, alias: str) -> Iterator[tuple[str, object, object, Array | float]]:
    """(name, values to start from, values to go to, divisor of the difference)."""
    column = fit._data.frame[alias]
    if is_factor(column):
        levels = column.cat.categories
        codes = np.zeros(len(column), dtype=int)
        first, *others = (
            pd.Categorical.from_codes(codes + i, dtype=column.dtype) for i in range(len(levels))
        )
        for label, values in zip(levels[1:], others, strict=True):
            yield f"{label} vs {levels[0]}", first, values, 1.0
        return

    values = column.to_numpy()
    least, most = values.min(), values.max()
    if least == most:
        return
    # Steps stay inside the data's range, where every transformation is defined.
    step = _RELATIVE_STEP * (np.minimum(values, values.std()) if least > 0 else values.std())
    low, high = np.maximum(values - step, least), np.minimum(values + step, most)
    if _is_stepwise(fit, alias, low, high):
        yield f"{most:g} vs {least:g}", least, most, 1.0
    else:
        yield PER_UNIT, low, high, high - low


def _is_stepwise(fit: Fit, alias: str, low: Array, high: Array) -> bool:
    """Whether the covariate acts through thresholds alone, like I(x > 5), and so has no slope."""
    frame = fit._data.frame
    ends = [frame.assign(**{alias: end}) for end in (low, high)]
    for design in fit._data.designs[: mean_designs(fit)]:
        change = np.abs(design.on(ends[1]) - design.on(ends[0]))
        if ((change > 0) & (change < 0.01 * np.abs(design.matrix).max(axis=0))).any():
            return False
    return True


def _average_shares(fit: Fit, alias: str, values: object, weights: Array) -> tuple[Array, Array]:
    """The weighted sum of each share with one covariate set, and its gradient in θ."""
    frame = fit._data.frame.assign(**{alias: values})
    where = on_frame(fit, fit._estimator, frame, mean_designs(fit))
    eta = where.predictors(fit._theta)
    weighted = where.means(eta) * weights
    gradients = [
        where.sum_over_rows(where.log_mean_slopes(eta, part) * weighted[part])[0]
        for part in range(where.parts)
    ]
    return weighted.sum(axis=(1, 2)), np.array(gradients)


def ratios(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """Exponentiated coefficients: the factor by which a term multiplies a ratio of two shares.

    `meaning` says so in words. The shares are means, or geometric means for `logratio`.
    """
    if fit.link not in ("logit", "log"):
        raise PartwiseError(
            f"Coefficients under the {fit.link} link are not log ratios. Use pw.marginal_effects."
        )
    contrasts = pd.DataFrame(np.eye(len(fit.params)), fit._labels)
    reference = fit.reference or fit.parts[0]
    if fit.link == "log":  # μ_j / μ_1 = α_j / α_1, and a term that an equation lacks counts as 0
        pairs = {
            part: contrasts.loc[part].sub(contrasts.loc[reference], fill_value=0)
            for part in fit.parts[1:]
        }
        contrasts = pd.concat(pairs)
    matrix = contrasts.to_numpy()
    estimates = matrix @ fit.params.to_numpy()
    variances = ((matrix @ fit.cov_params().to_numpy()) * matrix).sum(axis=1)
    margin = fit._critical_value(level) * np.sqrt(variances.clip(0))
    table = contrasts.index.to_frame(index=False, name=["equation", "term"])
    with np.errstate(over="ignore"):  # the intercept of a raw year can be huge
        table["ratio"] = np.exp(estimates)
        table["conf_low"], table["conf_high"] = np.exp([estimates - margin, estimates + margin])
    table["meaning"] = [
        _meaning(fit, reference, *row)
        for row in table[["equation", "term", "ratio"]].itertuples(index=False)
    ]
    return table


def _meaning(fit: Fit, reference: str, equation: str, term: str, ratio: float) -> str:
    average = "geometric mean" if fit.model == "logratio" else "mean"
    subject = f"The ratio of {average} shares {equation} : {reference}"
    if equation == PRECISION:
        subject = "The precision"
    if term == "Intercept":
        return f"{subject} is {ratio:.3g} at the baseline."
    if ":" in term:
        cause = f"by the interaction {term}"
    elif "[T." in term:
        cause = f"for {term.replace('[T.', ' = ')[:-1]} against the baseline level"
    else:
        cause = f"per unit of {term}"
    return f"{subject} is multiplied by {ratio:.4g} {cause}."
