"""The corrected estimates' p-values, covariance, contrasts and Wald tests."""

import json

import did_fits
import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, values
from codes import refused
from doubleml_fits import model, table
from hypothesis import given, settings
from hypothesis import strategies as st
from report_fits import FITS, report_of, report_with, result, untested
from scipy import stats
from stored_reports import SAMPLES

from afect_doubleml import Report, diagnose
from afect_doubleml.inference import Estimate, Ratio, doubt

FRAME = table(900)
COLUMNS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df"]
LEVELS = (0.2, 0.8, 0.95, 0.999)
SIZES, VALUES = st.floats(0.05, 3), st.floats(-6, 6)
ESTIMATES = st.lists(st.builds(Estimate, VALUES, SIZES), min_size=1, max_size=6).map(tuple)
RATIOS = st.builds(
    lambda top, bottom, link, count: Ratio(top, bottom, link * top.se * bottom.se, count),
    st.builds(Estimate, VALUES, SIZES),
    st.builds(Estimate, st.floats(0.1, 2), st.floats(0.05, 0.6)),
    st.floats(-0.9, 0.9),
    st.sampled_from([1, 1, 3]),
)


def assert_agrees(report):
    p_values = report.summary.corrected_p_value
    for name, p_value in p_values.items():
        near = [1 - p_value * side for side in (0.999, 1.001)] if 1e-9 < p_value < 0.99 else []
        for level in (*LEVELS, *near):
            lower, upper = report.confint(level).loc[name]
            assert (p_value < 1 - level) == (lower > 0 or upper < 0), level


@settings(max_examples=60, deadline=None, derandomize=True)
@given(ESTIMATES, st.lists(RATIOS, max_size=4).map(tuple), st.sampled_from([None, 2.5, 40.0]))
def test_the_p_value_inverts_the_interval_at_every_level(corrected, ratios, freedom):
    found = {"corrected": corrected, "ratios": ratios, "degrees_of_freedom": freedom}
    assert_agrees(report_with(result(correction=found)))


@pytest.mark.parametrize("kind", FITS)
def test_tidy_has_the_numbers_of_the_summary_and_of_confint(kind):
    report = report_of(kind)
    assert_agrees(report)
    found, summary = report.tidy(0.9), report.summary
    assert list(found) == [*COLUMNS, "in_doubt", "doubts"]
    assert found.index.equals(summary.index)
    np.testing.assert_array_equal(found[["conf_low", "conf_high"]], report.confint(0.9))
    expected = summary[["corrected_coef", "corrected_se", "corrected_p_value"]]
    np.testing.assert_array_equal(found[["estimate", "std_error", "p_value"]], expected)


def test_one_repetition_has_the_p_value_of_a_t_test():
    row = diagnose(model("IRM", FRAME.assign(y_treated=FRAME.d2)).fit()).tidy().iloc[0]
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.statistic), row.df))


def test_an_untested_effect_has_the_fits_numbers_in_doubt():
    report = report_with(result("a", correlations=(1, 0)), untested("b", correlations=(0, 1)))
    assert_agrees(report)
    assert report.tidy().loc["b", ["estimate", "std_error", "doubts"]].tolist() == [
        10,
        1,
        "untested",
    ]
    np.testing.assert_array_equal(report.vcov(), [[1, np.nan], [np.nan, 1]])
    assert report.wald_test().df == 1
    tried = values(report.contrast, "weights", {"a": 1, "b": -1}, {"a": 1})
    assert_followed("Name the other effects only", [tried[0], lambda: tried[1]().estimate])


@pytest.fixture(scope="module")
def levels():
    frame = FRAME.assign(treated=FRAME.treated * (1 + np.arange(900) % 2))
    fit = model("APOS", frame, treatment_levels=[0, 1, 2]).fit()
    return fit, Report.from_dict(json.loads(json.dumps(diagnose(fit).to_dict())))


def test_a_contrast_follows_from_the_covariance_and_matches_its_own_diagnosis(levels):
    fit, report = levels
    tidy, covariance, weights = report.tidy(), report.vcov(), np.array([-1.0, 0.0, 1.0])
    np.testing.assert_allclose(np.diag(covariance), tidy.std_error**2)
    row = report.contrast(pd.Series(weights, tidy.index)).iloc[0]
    assert row.name == "- treated=0 + treated=2"
    assert row.estimate == pytest.approx(weights @ tidy.estimate)
    assert row.std_error**2 == pytest.approx(weights @ covariance @ weights)
    direct = diagnose(fit, effects=fit.causal_contrast(0), attach=False).tidy().iloc[1]
    assert row.estimate == pytest.approx(direct.estimate, abs=0.6 * direct.std_error)
    assert row.std_error == pytest.approx(direct.std_error, rel=0.1)
    assert report.wald_test(tidy.index[[0, 2]], equal=True).p_value == pytest.approx(row.p_value)


@pytest.mark.parametrize("equal", [False, True])
def test_the_wald_statistic_is_the_textbook_one(levels, equal):
    report = levels[1]
    steps = np.diff(np.eye(3), axis=0) if equal else np.eye(3)
    gaps, covariance = steps @ report.tidy().estimate, steps @ report.vcov().to_numpy() @ steps.T
    found = report.wald_test(equal=equal)
    assert found.statistic == pytest.approx(gaps @ np.linalg.solve(covariance, gaps))
    assert found.df == len(steps)


def test_with_few_units_the_reference_is_hotellings():
    shared = {"correction": {"degrees_of_freedom": 9.0}, "coef": 2.0}
    rows = {"a": (1, 0.5, 0.5), "b": (0.5, 1, 0.5), "c": (0.5, 0.5, 1)}
    found = report_with(*(result(k, correlations=r, **shared) for k, r in rows.items())).wald_test()
    assert found.statistic == pytest.approx(6)
    assert found.p_value == pytest.approx(stats.f.sf(6 * 7 / (9 * 3), 3, 7))


@pytest.mark.parametrize("kind", ["weak", "poor overlap"])
def test_a_multiple_of_one_effect_keeps_its_interval_and_its_doubts(kind):
    report = report_of(kind)
    own, row = report.tidy().iloc[0], report.contrast({"d": -2}).iloc[0]
    assert (row.conf_low, row.conf_high) == (-2 * own.conf_high, -2 * own.conf_low)
    assert (row.p_value, row.doubts) == (own.p_value, own.doubts)
    assert report.wald_test().p_value == own.p_value


def test_a_sum_has_the_doubts_of_its_parts_and_of_an_inverted_score():
    ratio = Ratio(Estimate(10, 1), Estimate(1, 0.2), 0.0)
    report = report_with(
        result("a", correlations=(1, 0), doubts=(doubt("overlap"),)),
        result("b", correlations=(0, 1), correction={"ratios": (ratio,)}),
    )
    assert report.contrast({"a": 1, "b": 1}).doubts.item() == "overlap,weak_denominator"
    assert report.wald_test().doubts == "overlap,weak_denominator"


def test_a_curve_from_nearly_collinear_coefficients_matches_the_reports_curve():
    fit = model("PLR", FRAME, n_rep=3).fit()
    powers = pd.DataFrame({f"p{j}": (FRAME.c + 10) ** j for j in range(3)})
    report = diagnose(fit, effects=fit.cate(powers))
    point = report.curve().iloc[len(report.curve()) // 2]
    row = report.contrast({f"p{j}": (point.name + 10) ** j for j in range(3)}).iloc[0]
    assert row.estimate == pytest.approx(point.corrected_coef)
    width = point.corrected_upper - point.corrected_lower
    assert row.conf_high - row.conf_low == pytest.approx(width, rel=0.25)


def test_an_event_study_prints_its_test_of_pre_trends_and_counts_no_sum_twice():
    fit = did_fits.multi(did_fits.panel()).fit()
    report = diagnose(fit, effects=fit.aggregate("eventstudy"))
    found = report.wald_test(["-2", "-1"])
    for text in (str(report), report.methods(), report._repr_html_()):
        assert f"2 comparisons before treatment gives p = {found.p_value:.3f}" in text
    assert report.wald_test().df == len(report.summary) - 1


@pytest.mark.parametrize("route", ["by", "gate"])
def test_groups_print_their_test_of_equal_effects(route):
    fit, thirds = model("IRM", FRAME).fit(), pd.qcut(FRAME.c, 3, ["low", "mid", "high"])
    asked = {"by": thirds} if route == "by" else {"effects": fit.gate(pd.get_dummies(thirds))}
    report = diagnose(fit, **asked)
    expected = f"equal effects in the 3 groups gives p = {report.wald_test(equal=True).p_value:.3f}"
    assert expected in str(report)
    assert "equal effects" not in str(report_of("six"))


@pytest.mark.parametrize(
    "weights", [{}, {"d": 0}, {"d": np.nan}, {"d": "1"}, [1.0], None, {"e": 1}], ids=repr
)
def test_weights_that_are_no_contrast_are_refused(weights):
    calls = values(lambda w: report_of("quiet").contrast(w).estimate, "w", weights, {"d": 1})
    assert_followed(r"as in \{'d': 1\}|Use one or more of 'd'", calls)


def test_a_test_of_equality_needs_two_effects(levels):
    calls = values(lambda r: r.wald_test(equal=True).p_value, "r", report_of("quiet"), levels[1])
    assert_followed("needs two or more", calls)
    with refused("invalid_input", "equal='no'"):
        levels[1].wald_test(equal="no")


@pytest.mark.parametrize("stored", SAMPLES)
def test_a_stored_report_of_any_format_has_its_p_values(stored):
    report = Report.from_dict(stored)
    assert_agrees(report)
    assert report.vcov().shape == (len(report.tidy()),) * 2


def test_a_report_without_correlations_says_to_diagnose_again():
    older = report_with(result("a"), result("b"))
    for call in (older.vcov, older.wald_test, lambda: older.contrast({"a": 1, "b": -1})):
        with refused("older_format", "diagnose on the fit again"):
            call()
    assert older.contrast({"b": 1}).estimate.item() == 10


@pytest.mark.parametrize(
    ("numbers", "sentence"),
    [
        ({"coef": 2.5, "bias": 1.0}, "changes: the uncorrected interval leaves 0 out and the"),
        ({"coef": 1.5, "bias": -1.0}, "changes: the uncorrected interval holds 0 and the"),
        ({"bias": 2.1}, "changes: the estimate moved by 2.1 corrected"),
        ({"bias": 1.9}, "does not change: both intervals leave 0 out"),
        ({"coef": 0.0}, "does not change: both intervals hold 0"),
    ],
)
def test_the_opening_says_whether_the_conclusion_changes(numbers, sentence):
    alone, several = report_with(result(**numbers)), report_with(result(**numbers), result("e"))
    assert sentence in str(alone)
    assert sentence in alone._repr_html_()
    assert ("The conclusion changes: for `d`" in str(several)) == sentence.startswith("changes")


def test_the_words_name_the_estimand_the_outcome_and_the_learners():
    report = diagnose(model("IRM", FRAME, score="ATTE").fit())
    assert "the average treatment effect on the treated (outcome `y_treated`)" in str(report)
    learners = "LinearRegression for the outcome and LogisticRegression for the treatment"
    assert learners in report.methods()
    assert "p_value" not in str(report) + report.to_html()
