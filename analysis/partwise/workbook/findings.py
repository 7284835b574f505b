"""The steps of a whole analysis, and their results in plain sentences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from partwise import __version__
from partwise.diagnostics.envelope import Envelope
from partwise.errors import counted, listing, name_rows
from partwise.formatting import number, p_clause
from partwise.inference.effects import PER_UNIT
from partwise.models.fit import Fit
from partwise.workbook.datafile import Analysis
from partwise.workbook.survey import check, other_models, round_step, rows, views

__all__ = [
    "check",
    "methods",
    "of_agreement",
    "of_check",
    "of_effects",
    "of_model",
    "of_rows",
    "of_tests",
    "other_models",
    "rows",
    "views",
]

_LEVEL = 0.05
_MOST_EFFECTS = 3
_DOUBTFUL_ERRORS = 1.3  # a 95% interval that is this much too short covers 87%
_SOURCES = {
    "dirichlet": "Dirichlet regression by maximum likelihood (Hijazi 2006; Maier 2014)",
    "beta": "beta regression by maximum likelihood (Ferrari and Cribari-Neto 2004)",
    "wedderburn": "the generalized Wedderburn estimating equations (Sammut 2016)",
    "logratio": "least squares on additive logratios (Aitchison 1986)",
}
_REFERENCES = {
    "Aitchison 1986": "Aitchison, J. (1986). The Statistical Analysis of Compositional Data.",
    "Ferrari and Cribari-Neto 2004": "Ferrari, S. and Cribari-Neto, F. (2004). Beta regression "
    "for modelling rates and proportions. Journal of Applied Statistics 31, 799–815.",
    "Hijazi 2006": "Hijazi, R. (2006). Residuals and diagnostics in Dirichlet regression.",
    "Maier 2014": "Maier, M. (2014). DirichletReg: Dirichlet regression for compositional data "
    "in R. Technical Report 125, Vienna University of Economics and Business.",
    "Pereira 2019": "Pereira, G. (2019). On quantile residuals in beta regression. "
    "Communications in Statistics - Simulation and Computation 48, 302–316.",
    "Pereira and Cai 2024": "Pereira, G. and Cai, J. (2024). A class of bootstrap based "
    "residuals for compositional data.",
    "Sammut 2016": "Sammut, F. (2016). Using Generalized Linear Models to Model Compositional "
    "Response Data. PhD thesis, University of Warwick.",
}


def of_model(analysis: Analysis) -> str:
    fit, data = analysis.fit, analysis.fit._data
    parts = data.named_parts
    size = counted(len(data.index), "row")
    if not views(fit):
        means = pd.DataFrame(fit.fittedvalues).iloc[0].sort_values(ascending=False)
        shares = listing((f"{part} {share:.1%}" for part, share in means.items()), most=5)
        return f"{fit._title} of {size}, with no covariate, gives the shares {shares}."
    # On the shares themselves: the papers' measures can be negative for a useful model with zeros.
    centre = np.average(data.shares, axis=1, weights=data.weights, keepdims=True)
    left, total = (
        fit._estimator.weighted((data.shares - m) ** 2).sum() for m in (fit._means, centre)
    )
    amount = f"{1 - left / total:.0%}" if left < 0.995 * total else "next to none"
    return (
        f"{fit._title} of {listing(parts, most=6)} in {size} accounts for {amount} of the "
        "variance of the shares."
    )


def of_tests(tests: pd.DataFrame) -> str:
    """`tests` is from `pw.anova`."""
    clear = tests["p_value"] < _LEVEL
    sentences = []
    for chosen, opening in [(clear, "There is evidence"), (~clear, "There is no clear evidence")]:
        clauses = tests.loc[chosen, "p_value"].sort_values(kind="stable").map(p_clause)
        groups = [
            f"{listing(t for t in tests.index if t in own.index)} ({'each ' * (len(own) > 1)}{p})"
            for p, own in clauses.groupby(clauses, sort=False)
        ]
        if groups:
            sentences.append(f"{opening} of an association with {listing(groups, most=6)}.")
    return " ".join(sentences)


def of_effects(fit: Fit, effects: pd.DataFrame) -> list[str]:
    """The largest gain and loss, for the three clearest variables of `pw.marginal_effects`."""
    effects = effects[effects["part"].isin(fit._data.named_parts)]
    # Among a variable's many effects some stand out by chance, so the best must pass Bonferroni.
    pvalues = effects.groupby("variable")["p_value"]
    convincing = pvalues.transform("min") * pvalues.transform("size") < _LEVEL
    clear = effects[convincing & (effects["p_value"] < _LEVEL)]
    clear = clear.assign(clarity=(clear["estimate"] / clear["std_error"]).abs())
    leaders = clear.sort_values("clarity", ascending=False, kind="stable").drop_duplicates(
        "variable"
    )
    covariates = fit._data.covariates.rename(columns=str)
    sentences = []
    for variable, contrast in leaders[["variable", "contrast"]][:_MOST_EFFECTS].to_numpy():
        own = clear[(clear["variable"] == variable) & (clear["contrast"] == contrast)]
        level, _, baseline = contrast.rpartition(" vs ")
        step, subject = 1.0, f"{variable} = {level}, rather than {baseline},"
        if contrast == PER_UNIT:
            step = round_step(covariates[variable])
            subject = f"a rise of {np.format_float_positional(step, trim='-')} in {variable}"
        ends = own.loc[list(dict.fromkeys([own["estimate"].idxmax(), own["estimate"].idxmin()]))]
        ends = ends.loc[ends["estimate"].abs().groupby(ends["estimate"] > 0).idxmax()]
        changes = [_change(row, step) for _, row in ends.iterrows()]
        sentences.append(f"On average, {subject} goes with {listing(changes)}.")
    return sentences


def _change(effect: pd.Series, step: float) -> str:
    size = abs(effect["estimate"]) * step
    low, high = sorted(abs(effect[end]) * step for end in ("conf_low", "conf_high"))
    decimals = max(1, 1 - int(np.floor(np.log10(size))))
    direction = "more" if effect["estimate"] > 0 else "less"
    return (
        f"{number(size, decimals)} percentage points {direction} "
        f"{effect['part']} (95% interval {number(low, decimals)} to {number(high, decimals)})"
    )


def of_check(fit: Fit, result: Envelope | None) -> str:
    if result is None:
        return (
            "The wedderburn model assumes no distribution, so no envelope can test it: judge it "
            f"from the residual plots.{_of_errors(fit) if fit.cov_type == 'model' else ''}"
        )
    if result.pvalue > _LEVEL:
        verdict = f"finds no sign of misfit ({p_clause(result.pvalue)})."
    else:
        advice = "Robust standard errors (--cov-type robust) are safer here."
        verdict = (
            f"rejects the model ({p_clause(result.pvalue)}): the data do not look like its "
            f"simulations, so treat its predictions with caution. "
            f"{advice if fit.cov_type == 'model' else ''}"
        )
    clustered = " It treats the rows as independent." if fit.cov_type == "cluster" else ""
    return f"The envelope check {verdict.strip()}{clustered}"


def _of_errors(fit: Fit) -> str:
    """The two kinds of standard error agree if the assumed form of the variance is right."""
    robust = type(fit)(replace(fit._data, cov_type="robust"), fit._reference, fit.link)
    ratios = robust.bse / fit.bse
    advice = ", so prefer them (--cov-type robust)" if ratios.max() > _DOUBTFUL_ERRORS else ""
    return (
        f" Robust standard errors are {ratios.min():.2f} to {ratios.max():.2f} times the "
        f"model's{advice}."
    )


def of_rows(table: pd.DataFrame) -> str:
    """`table` is from `rows`."""
    said = [
        f"{words}: {name_rows(table.index[table[flag]])}."
        for flag, words in [
            ("outlying", "Far from the model"),
            ("influential", "Moving the estimates markedly"),
        ]
        if table[flag].any()
    ]
    return " ".join(said) or "No row is far from the model or moves the estimates markedly."


def of_agreement(table: pd.DataFrame) -> str:
    """`table` is from `other_models`."""
    own, errors, others = table.iloc[:, 0], table["std_error"], table.iloc[:, 2:]
    gaps = others.sub(own, axis=0).div(errors, axis=0).abs()
    clear = own.abs() > 1.96 * errors
    turned = int((others[clear].mul(own[clear], axis=0) < 0).any(axis=1).sum())
    subject = f"the {listing(others.columns)} model{'s' * (others.shape[1] > 1)}"
    if turned:
        return (
            f"The choice of model matters: under {subject}, {turned} of "
            f"{counted(int(clear.sum()), 'clear effect')} would change sign."
        )
    most = np.ceil(10 * gaps.max().max()) / 10
    signs = "every clear effect keeps its sign, and " if clear.any() else ""
    return f"Under {subject}, {signs}no effect moves by more than {most:.1f} standard errors."


def methods(analysis: Analysis, result: Envelope | None) -> list[str]:
    """A paragraph to adapt for a paper, followed by its references."""
    fit = analysis.fit
    errors = {
        "model": "model-based",
        "robust": "from the sandwich estimator",
        "cluster": f"clustered by {analysis._row_options['groups']}",
    }
    sentences = [
        f"Shares were modelled with {_SOURCES[fit.model]}, using the formula {fit.formula} and "
        f"the {fit.link} link, in {fit.nobs:,} observations.",
        *analysis.cautions,
        f"Standard errors are {errors[fit.cov_type]}.",
    ]
    if views(fit):
        test = "likelihood ratio" if hasattr(fit, "llf") and fit.cov_type == "model" else "Wald"
        sentences.append(
            f"Terms were tested across all parts by type II {test} tests, without adjustment for "
            "multiplicity. Marginal effects are row averages with delta-method intervals."
        )
    if result is not None:
        source = "Pereira 2019" if result.residual == "quantile" else "Pereira and Cai 2024"
        sentences.append(
            f"The fit was checked with an envelope of {result.residual} residuals ({source}) from "
            f"{result.n_sim:,} simulated and refitted data sets, and a global Monte Carlo test."
        )
    text = " ".join([*sentences, f"All computations used partwise {__version__}."])
    return [text, *(entry for name, entry in _REFERENCES.items() if name in text)]
