"""The automatic choices of a whole analysis: what to draw, flag and compare."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from partwise.diagnostics.envelope import Envelope, envelope
from partwise.diagnostics.influence import influence
from partwise.errors import PartwiseError
from partwise.formula.covariates import is_factor
from partwise.formula.syntax import aliases_in
from partwise.inference.effects import effect_aliases, marginal_effects
from partwise.models.fit import Fit
from partwise.models.prediction import mean_designs
from partwise.workbook.datafile import MODELS, Analysis, collecting

_MOST_CURVES = 4
_CHECK_WORK = 10_000_000  # refits times rows times coefficients: a few seconds
EFFECT_KEYS = ["variable", "contrast", "part"]


def views(fit: Fit) -> list[tuple[str, str | None]]:
    """The covariates to plot, each with a factor that it interacts with, if any."""
    data = fit._data
    terms = [
        aliases_in(" ".join(map(str, term.factors)))
        for design in data.designs[: mean_designs(fit)]
        for term in design.terms
    ]
    found = []
    for alias in effect_aliases(fit):
        partners = [
            str(data.formula.columns[other])
            for other in effect_aliases(fit)
            if other != alias
            and any(alias in term and other in term for term in terms)
            and is_factor(data.frame[other])
            and data.frame[other].nunique() <= _MOST_CURVES
        ]
        found.append((str(data.formula.columns[alias]), next(iter(partners), None)))
    return found


def check(fit: Fit, n_boot: int | None, seed: int) -> Envelope | None:
    """The envelope that suits the model, or None for wedderburn.

    Without `n_boot`, it has 1,000 refits, or as few as 99 for a large model.
    """
    if not hasattr(fit, "llf"):
        return None
    if n_boot is None:
        n_boot = int(np.clip(_CHECK_WORK / fit.nobs / len(fit.params), 99, 1000))
    residual = "quantile" if fit.model == "beta" else "a1"
    return envelope(fit, residual, seed, n_sim=n_boot)


def rows(fit: Fit) -> pd.DataFrame:
    """Influence measures, shares and residuals by row, with two flags.

    A row is `outlying` if a right model would give a residual as large to any row with a chance
    below 5%. It is `influential` if leaving it out moves the estimates to the edge of their 50%
    confidence region.
    """
    measures, parts = influence(fit), len(fit._data.parts)
    if fit.model in ("dirichlet", "beta"):
        residuals = pd.DataFrame(fit.residuals("quantile"))
        bound = -special.ndtri(0.025 / fit.nobs / residuals.shape[1])
        outlying = residuals.abs().max(axis=1) > bound
    else:
        residuals = pd.DataFrame(fit.residuals())
        outlying = measures["mahalanobis"] ** 2 > special.chdtri(parts - 1, 0.05 / fit.nobs)
    if "likelihood_distance" in measures:
        influential = measures["likelihood_distance"] > special.chdtri(fit._n_parameters, 0.5)
    else:
        size = len(fit.params)
        influential = measures["cooks_distance"] > special.chdtri(size, 0.5) / size
    influential |= measures.isna().any(axis=1)  # there is no estimate without the row
    by_part = {"observed": fit.observed, "fitted": fit.fittedvalues, "residual": residuals}
    blocks = [
        pd.DataFrame(values).set_axis([f"{name}[{part}]" for part in fit.parts], axis=1)
        for name, values in by_part.items()
    ]
    flagged = measures.assign(outlying=outlying, influential=influential)
    table = pd.concat([flagged, *blocks], axis=1)
    table.attrs = measures.attrs
    return table


def other_models(analysis: Analysis) -> tuple[pd.DataFrame, list[str]]:
    """Marginal effects with a column per model, and why any model is missing."""
    fit, formula = analysis.fit, analysis.fit._data.formula
    left = " + ".join(map(formula.quoted, formula.responses))
    sides = dict.fromkeys(map(formula.quoted, formula.sides[: mean_designs(fit)]))
    likelihood = "beta" if fit.model == "beta" or len(formula.responses) == 1 else "dirichlet"
    own = marginal_effects(fit).set_index(EFFECT_KEYS)
    columns: dict[str, Any] = {fit.model: own["estimate"], "std_error": own["std_error"]}
    reasons = []
    others = [name for name in (likelihood, "wedderburn", "logratio") if name != fit.model]
    if not fit._data.shares.all():
        others, reasons = [], ["No other model can take zeros. Replace them (--zeros) to compare."]
    for name in others:
        try:
            with collecting([]):  # the same rows give the same warnings
                text = f"{left} ~ {' + '.join(sides)}"
                other = MODELS[name](text, analysis.table, **analysis._row_options)
            columns[name] = (
                marginal_effects(other).set_index(EFFECT_KEYS)["estimate"].reindex(own.index)
            )
        except PartwiseError as error:
            reasons.append(f"The {name} model could not be fitted. {error}")
    return pd.DataFrame(columns), reasons


def round_step(values: pd.Series) -> float:
    """A power of ten near the covariate's spread, so that its effect is a readable number."""
    spread = float(values.std())
    return max(10.0 ** np.floor(np.log10(spread * 2)), 1.0 if (values % 1 == 0).all() else 0)
