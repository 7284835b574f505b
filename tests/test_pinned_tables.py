"""The tables of an analysis, the labels in them, and the options that must reach its fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import partwise as pw
from conftest import LAKE, fit_to, simulated
from partwise.answers.comparisons import Compared, comparisons, stacked_contrasts, stacked_means
from partwise.inference.curves import effect_curve
from partwise.inference.levels import round_values

pytestmark = pytest.mark.filterwarnings("ignore::partwise.errors.PartwiseWarning")


def test_the_stacked_tables_hold_each_cells_average_under_its_own_labels():
    table = simulated(0, 24, 2).assign(g=list("uv") * 12, h=list("ppqq") * 6)
    fit, cells = pw.fractional("a ~ g * h", table), table.groupby(["h", "g"])["a"].mean()
    everything = comparisons(fit)
    means, pairs = stacked_means(everything, pw.means(fit)), stacked_contrasts(everything)
    assert means.index.is_unique and pairs.index.is_unique
    own = means.set_index(["variable", "within", "level", "part"])["estimate"]
    assert own["g", "h = q", "u", "a"] == pytest.approx(cells["q", "u"])
    assert own["h", "", "p", "a"] == pytest.approx(cells["p"].mean())
    own = pairs.set_index(["variable", "within", "contrast", "part"])["estimate"]
    assert own["h", "g = v", "q vs p", "a"] == pytest.approx(100 * cells[:, "v"].diff()["q"])
    assert [(each.variable, each.by, each.curves, each.terms) for each in everything] == [
        ("g", None, None, ["g"]),
        ("g", "h", "h", ["g:h"]),
        ("h", None, None, ["h"]),
        ("h", "g", "g", ["g:h"]),
    ]
    assert everything[1].summary.loc[("q", "u"), "a"].startswith(f"{100 * cells['q', 'u']:.1f} (")

    alone = stacked_means([], pw.means(pw.fractional("a ~ 1", table)))
    assert list(alone) == list(means) and alone.iloc[0, :3].tolist() == ["", "", ""]
    assert list(stacked_contrasts([])) == list(pairs)


def test_a_summary_is_in_percent_with_two_digits_of_a_trace_and_its_longer_side_down():
    shares = np.array([0.6, 0.3, 0.0962, 0.0034, 0.00046])
    means = pd.DataFrame({"g": "u", "part": list("abcde"), "estimate": shares})
    means = means.assign(conf_low=shares / 2, conf_high=shares * 1.5)
    summary = Compared("g", None, False, ["g"], list("abcde"), means, pd.DataFrame()).summary
    assert (summary.index.name, list(summary)) == ("part", [("u",)])
    assert summary.iloc[:, 0].to_dict() == {
        "a": "60.0 (30.0–90.0)",
        "b": "30.0 (15.0–45.0)",
        "c": "9.6 (4.8–14.4)",
        "d": "0.34 (0.17–0.51)",
        "e": "0.046 (0.023–0.069)",
    }


def test_a_curve_holds_the_others_at_their_weighted_median_and_commonest_level():
    table = simulated(0, 9).assign(z=range(9), w=[1, 1, 1, 1, 1, 1, 1, 6, 2])
    curve = effect_curve(fit_to("logratio", table, "x + z + g", weights="w"), "x")
    assert curve.attrs["held"] == {"z": 7, "g": "v"}


def test_round_values_keep_the_digits_that_they_need():
    """Each is the roundest between the quantiles 5% to 25%, 40% to 60% and 75% to 95%."""
    assert round_values(np.linspace(0.106, 0.134, 101)) == [0.11, 0.12, 0.13]
    assert round_values(np.linspace(10.25, 12.75, 101)) == [10.5, 11.5, 12.5]


def test_each_ratio_is_put_in_words():
    table = pd.DataFrame({"x": [0, 0, 1, 1] * 2, "g": list("uuuuvvvv"), "a": 1.0})
    table["b"] = 2 * 3.0 ** table["x"] / np.where(table["g"] == "v", 4, 1) * ([0.8, 1.25] * 4)
    assert pw.ratios(pw.logratio("a + b ~ x * g", table, reference="a"))["meaning"].tolist() == [
        f"The ratio of geometric mean shares b : a is {words}."
        for words in [
            "2 at the baseline",
            "multiplied by 3 per unit of x",
            "multiplied by 0.25 for g = v against the baseline level",
            "multiplied by 1 by the interaction x:g[T.v]",
        ]
    ]


def test_fits_with_one_random_intercept_are_compared_and_speak_of_their_groups():
    table = simulated(0, 24, 2).assign(id=np.arange(24) // 4, other=np.arange(24) % 6)
    small, large = (pw.beta(f"a ~ {terms}", table, random="id") for terms in ("1", "x"))
    assert pw.compare(small, large).statistic == pytest.approx(2 * (large.llf - small.llf))
    assert pw.ratios(large)["meaning"][1].startswith("The ratio of mean shares a : 1 - a within a")
    with pytest.raises(pw.PartwiseError, match="their random intercept"):
        pw.compare(pw.beta("a ~ 1", table, random="other"), large)
    with pytest.raises(pw.PartwiseError, match="different parts"):
        pw.compare(pw.beta("a ~ 1", table), pw.beta("b ~ x", table))


@pytest.mark.parametrize(
    "options",
    [{"cov_type": "robust"}, {"weights": "w"}, {"groups": "id"}, {"reference": "silt"}],
    ids=str,
)
def test_an_option_reaches_the_fit(lake, options):
    lake = lake.assign(w=1 + lake.index % 3, id=lake.index // 2)
    result = pw.analyze(LAKE, lake, model="dirichlet", **options)
    clustered = {"cov_type": "cluster"} if "groups" in options else {}
    assert_allclose(result.fit.bse, pw.dirichlet(LAKE, lake, **options, **clustered).bse)
    assert result.why.startswith("The Dirichlet model was asked for.")


def test_no_other_model_stands_in_for_one_with_a_formula_for_the_precision():
    table = simulated(0, 20)
    table.loc[0, "a"] = 0
    with pytest.raises(pw.PartwiseError, match="Wedderburn model was chosen because of zeros"):
        _ = pw.analyze("a + b + c ~ x | x", table).fit
    with pytest.raises(pw.PartwiseError, match=" --zeros and --limit"):
        _ = pw.analyze("a + b + c ~ x", table, model="dirichlet").fit


@pytest.mark.parametrize(("last", "totals"), [(1000, "1,030"), (1500, "1,030 to 1,530")])
def test_counts_are_pointed_out_with_their_totals(last, totals):
    table = pd.DataFrame({"a": [10, 20, 12, 25, 7], "b": [20, 10, 18, 5, 23], "c": 1000})
    table.loc[4, "c"] = last
    assert f"counts, with totals of {totals}, but" in pw.analyze("a + b + c ~ 1", table).why


def test_a_part_that_is_the_whole_or_absent_has_its_exact_share_and_no_difference():
    table = simulated(0, 18).assign(g=np.repeat(list("uvw"), 6))
    table.loc[:11, ["a", "b", "c"]] = [1.0, 0, 0]
    fit = pw.fractional("a + b + c ~ g", table)
    assert_allclose(pw.means(fit, "g").iloc[0, 2:].astype(float), [1, 0.05 ** (1 / 6), 1])
    pairs = pw.contrasts(fit, "g").set_index(["contrast", "part"])
    assert pairs.loc[("v vs u", "b"), ["estimate", "p_value"]].tolist() == [0, 1]


def test_a_comparison_names_its_test(lake):
    small, large = (pw.wedderburn(f"sand + silt + clay ~ {x}", lake) for x in ("1", "depth"))
    assert pw.compare(small, large).test == "wald"
    assert [repr(pw.Comparison(5.991, 2, 0.05, test)) for test in ("wald", "score")] == [
        f"{name} test: chi-square 5.99 on 2 df, p = 0.050" for name in ("Wald", "Score")
    ]
    fits = [pw.dirichlet(f"sand + silt + clay ~ {x}", lake) for x in ("1", "depth | depth")]
    with pytest.raises(pw.PartwiseError, match="not of both at once"):
        pw.compare(*fits, "permutation")


def test_ratios_count_a_term_that_one_shape_lacks_as_zero(lake):
    fit = pw.dirichlet("sand + silt + clay ~ 1 | depth | 1", lake, parametrization="alpha")
    ratio = pw.ratios(fit).set_index(["equation", "term"]).loc[("silt", "depth"), "ratio"]
    assert ratio == pytest.approx(np.exp(fit.params["silt", "depth"]))


def test_rows_of_no_weight_are_the_ones_named(lake):
    fit = pw.logratio(LAKE, lake.assign(w=1 * (lake.index != 4)), weights="w")
    assert "Left out for a weight of zero: row 4." in fit.notes


def test_a_straight_line_is_compared_between_its_ends_and_a_curve_at_its_middle_too():
    fit = pw.fractional("a ~ x + poly(z, 2)", simulated(0, 30, 2))
    assert [each.contrasts["contrast"].nunique() for each in comparisons(fit)] == [1, 3]


def test_a_curve_over_dates_runs_from_the_first_to_the_last():
    table = simulated(0, 12).assign(day=pd.date_range("2020-01-01", periods=12, freq="7D"))
    values = effect_curve(fit_to("logratio", table, "day"), "day")["value"]
    assert [values.min(), values.max()] == [pd.Timestamp("2020-01-01"), pd.Timestamp("2020-03-18")]


def test_a_number_gets_no_curve_of_its_own_within_a_factor():
    everything = comparisons(pw.fractional("a ~ x * g", simulated(0, 30, 2)))
    assert {each.by: each.curves for each in everything} == {None: None, "g": "g", "x": None}


def test_the_ordered_beta_models_coefficients_are_no_ratios_of_shares():
    table = simulated(0, 30, 2)
    table.loc[:5, "a"] = [0, 0, 0, 1, 1, 1]
    with pytest.raises(pw.PartwiseError, match="not log ratios of shares"):
        pw.ratios(pw.ordered_beta("a ~ x", table))
