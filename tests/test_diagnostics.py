"""Bootstrap residuals, envelopes and influence, on designs that are not the papers'."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import partwise as pw
from conftest import LAKE, fit_to, sample, simulated, within_binomial_error
from partwise.numerics.resampling import signed_statistics

GENERATIVE = ["dirichlet", "beta", "logratio"]


def test_sizes_and_sign_rules():
    quantile = np.array([[1.0, -0.5], [-2.0, 0.2], [0.5, 0.6]])[:, None]
    shares = np.array([[0.6, 0.5], [0.3, 0.1], [0.1, 0.4]])[:, None]
    expected = [[-3.5, 1.3], [-5.25, 0.65], [3.5, -1.3], [5.25, -0.65]]
    assert_allclose(signed_statistics(quantile, np.log(shares))[:, 0], expected)


def test_quantile_residuals_use_the_beta_marginals(lake):
    fit = pw.dirichlet(LAKE, lake)
    precision = np.exp(fit.params.iloc[-1])
    shapes = precision * fit.fittedvalues
    expected = stats.norm.ppf(stats.beta.cdf(fit.observed, shapes, precision - shapes))
    assert_allclose(fit.residuals("quantile"), expected, atol=1e-10)
    assert_allclose(fit.residuals("composite_quantile"), (expected**2).sum(axis=1))


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        ("dirichlet", "x + g | z", {}),
        ("dirichlet", "1", {"parametrization": "alpha"}),
        ("dirichlet", "g", {"parametrization": "alpha", "link": "identity"}),
        ("beta", "x + g", {"link": "cloglog"}),
        ("logratio", "x + g", {}),
    ],
)
def test_bootstrap_residuals_are_standard_normal(model, terms, options):
    table = sample(model, 0, rows=30)
    truth = fit_to(model, table, terms, **options)
    residuals = []
    for seed in range(120):
        drawn = table.assign(**pd.DataFrame(truth.simulate(rng=seed)))
        residuals.append(
            pw.bootstrap_residuals(fit_to(model, drawn, terms, **options), 99, 1000 + seed)
        )
    stacked = pd.concat(residuals)  # 3,600 values: a mean has an error of 0.017, a variance 0.024
    assert_allclose(stacked.mean(), 0, atol=0.06)
    assert_allclose(stacked.var(), 1, atol=0.08)


@pytest.mark.parametrize("model", GENERATIVE)
def test_bootstrap_residuals_follow_the_observed_ones(model):
    fit = fit_to(model, simulated(0, parts=2))
    first_part = pd.DataFrame(fit.residuals("quantile")).iloc[:, 0]
    assert pw.bootstrap_residuals(fit, rng=0)["a1"].corr(first_part) > 0.99


def test_seeds_and_workers():
    fit = fit_to("dirichlet", simulated(0, rows=300))
    serial = pw.bootstrap_residuals(fit, 700, rng=5)
    assert serial.equals(pw.bootstrap_residuals(fit, 700, np.random.default_rng(5), n_jobs=2))
    assert not serial.equals(pw.bootstrap_residuals(fit, 700, rng=6))
    assert pw.envelope(fit, rng=5).table.equals(pw.envelope(fit, rng=5, n_jobs=2).table)


def test_failed_refits_are_redrawn_counted_and_reported():
    fit = fit_to("dirichlet", simulated(1, rows=9), "x + z | x + z")
    with pytest.warns(pw.PartwiseWarning, match="refits failed and were redrawn"):
        residuals = pw.bootstrap_residuals(fit, 200, rng=0)
    assert residuals.attrs["n_failed"] > 4
    assert np.isfinite(residuals).all(axis=None)


def test_far_outliers_and_tiny_shapes_stay_finite():
    table = simulated(0, rows=3000, precision=2000)
    table.loc[4, ["a", "b", "c"]] = 1, 1e-300, 1e-300
    fit = fit_to("dirichlet", table)
    assert fit.residuals("quantile").loc[4].abs().between(40, 1e4).all()
    assert abs(pw.bootstrap_residuals(fit, 50, rng=0).loc[4, "a1"]) > 2

    sparse = simulated(0, precision=0.05)
    sparse[["a", "b", "c"]] = sparse[["a", "b", "c"]].clip(lower=1e-300)
    fit = fit_to("dirichlet", sparse, "1")
    assert np.isfinite(pw.bootstrap_residuals(fit, rng=0)).all(axis=None)
    assert (fit.simulate(200, rng=0) > 0).all(axis=None)


@pytest.mark.parametrize(
    ("model", "residual", "options"),
    [
        ("dirichlet", "a1", {}),
        ("dirichlet", "composite", {}),
        ("beta", "weighted2", {"kind": "half-normal"}),
        ("logratio", "q2", {}),
        ("logratio", "a1", {"method": "nested", "n_boot": 19, "n_sim": 19}),
    ],
)
def test_envelope_has_the_right_size(model, residual, options):
    fits = (fit_to(model, sample(model, seed, rows=30)) for seed in range(400))
    options = {"n_sim": 99} | options
    pvalues = np.array(
        [pw.envelope(fit, residual, 1000 + i, **options).pvalue for i, fit in enumerate(fits)]
    )
    assert within_binomial_error(pvalues <= 0.05, 0.05)
    assert within_binomial_error(pvalues <= 0.5, 0.5)


@pytest.mark.parametrize("method", ["pooled", "nested"])
def test_envelope_rejects_a_mixture(method):
    table = pd.concat([simulated(0, 100, precision=300), simulated(1, 30, precision=4)])
    check = pw.envelope(fit_to("dirichlet", table), rng=0, method=method, n_sim=39, n_boot=39 + 60)
    assert check.pvalue < 0.05


def test_envelope_table_keeps_the_users_labels(lake):
    fit = pw.dirichlet(LAKE, lake)
    table = pw.envelope(fit, "composite", rng=0).table
    assert_allclose(table["residual"], fit.residuals("composite")[table.index])
    assert table["residual"].is_monotonic_increasing
    by_part = pw.envelope(fit, "quantile", rng=0).table.set_index("part", append=True)
    assert_allclose(by_part["residual"], fit.residuals("quantile").stack()[by_part.index])


def test_undefined_adjusted_residuals_are_explained():
    x = np.r_[np.linspace(0, 1, 9), 6]
    y = np.r_[np.random.default_rng(0).beta(0.8, 3, 9), 1e-40]
    fit = pw.beta("y ~ x", pd.DataFrame({"x": x, "y": y}))
    with pytest.warns(pw.PartwiseWarning, match="row 9: its approximate variance"):
        assert fit.residuals("adjusted").isna().sum() == 1
    with pytest.raises(pw.PartwiseError, match="undefined in row 9"):
        pw.envelope(fit, "adjusted")


def full_loglik(model, fit, table):
    """The log-likelihood of every row under a fit to some of them, by SciPy."""
    shares = table[["a", "b", "c"]].to_numpy()
    means = fit.predict(table).to_numpy()
    if model == "dirichlet":
        shapes = means * np.exp(fit.params.iloc[-1])
        return sum(stats.dirichlet.logpdf(y, a) for y, a in zip(shares, shapes, strict=True))
    errors = np.diff(np.log(shares / means))
    own = errors[fit.fittedvalues.index]
    return stats.multivariate_normal(cov=own.T @ own / len(own)).logpdf(errors).sum()


@pytest.mark.parametrize("model", ["dirichlet", "logratio"])
def test_likelihood_distance_equals_refitting_without_each_row(model):
    table = sample(model, 0, rows=20)
    fit = fit_to(model, table)
    without = [full_loglik(model, fit_to(model, table.drop(row)), table) for row in table.index]
    expected = 2 * (full_loglik(model, fit, table) - np.array(without))
    assert_allclose(pw.influence(fit)["likelihood_distance"], expected, rtol=1e-5)


def test_one_step_distance_is_close_for_many_rows_and_is_stated():
    fit = fit_to("dirichlet", simulated(0, rows=600))
    exact, quick = pw.influence(fit), pw.influence(fit, exact=False)
    assert (exact.attrs["likelihood_distance"], quick.attrs["likelihood_distance"]) == (
        "exact",
        "one-step",
    )
    assert_allclose(quick["likelihood_distance"], exact["likelihood_distance"], rtol=0.08)
    large = pw.influence(fit_to("dirichlet", simulated(0, rows=20_000)))
    assert large.attrs["likelihood_distance"] == "one-step"


@pytest.mark.parametrize("model", [*GENERATIVE, "wedderburn"])
def test_a_level_with_one_row_has_no_deletion_measure(model):
    table = sample(model, 0)
    table.loc[11, "g"] = "alone"
    with pytest.warns(pw.PartwiseWarning, match="without row 11"):
        rows = pw.influence(fit_to(model, table))
    assert list(rows.index[rows.isna().any(axis=1)]) == [11]
