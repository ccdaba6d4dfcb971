"""The rule for the finding and what is said of the interval, on results with chosen numbers."""

import re

import numpy as np
import pytest
from report_fits import HOSTILE, doubleml_fit, report_of, report_with, result, untested
from scipy.stats import t

from afect_doubleml import AfectError, Report, compare, diagnose
from afect_doubleml.inference import Doubt, Estimate, doubt


def displays(report):
    comparison = compare({"a": report})
    return [str(report), report.methods(), report._repr_html_(), str(comparison)]


@pytest.mark.parametrize(
    ("numbers", "finding", "opening"),
    [
        ({"bias": 3}, "biased", r"is biased by about 3\.0 .* covers at most 24%"),
        ({"bias": 3, "doubts": (doubt("overlap"),)}, "biased", "is biased by"),
        ({"bias": 0.3, "noise": 1.0}, "no bias detected", r"No bias detected.* at most 2\.0 "),
        ({"bias": -0.4, "noise": 1.0}, "inconclusive", r"cannot rule out a bias of 2\.1 "),
        ({"bias": 3.1, "noise": 1.7}, "inconclusive", r"5\.9 .* 3\.1, give or take 1\.7"),
        ({"doubts": (doubt("overlap"),)}, "inconclusive", "large bias, because overlap is poor"),
        ({"noise": np.nan}, "inconclusive", "The test of bias is inconclusive"),
        ({"bias": 0.6}, "inconclusive", "differs from 0, .* own estimate should not be used"),
        (
            {"correction": {"corrected": (Estimate(7.0, 1.0),)}},
            "inconclusive",
            "the correction moves the estimate far",
        ),
    ],
)
def test_the_number_heads_the_text_and_the_finding_follows(numbers, finding, opening):
    report = report_with(result(**numbers))
    number, verdict = (block.splitlines() for block in str(report).split("\n\n")[:2])
    assert report.summary.loc["d", "finding"] == finding
    assert re.search(opening, verdict[0])
    lower, upper = report.confint().loc["d"]
    assert f"95% interval [{lower:.1f}, {upper:.1f}], p < 0.001" in number[0]
    assert ("in doubt, because overlap is poor" in number[1]) == ("doubts" in numbers)
    assert "the fit's own estimate is 10.0 [8.0, 12.0]" in number[2]
    assert verdict[-1].startswith("The conclusion")
    assert report.details.loc["d", "in_doubt"] == ("doubts" in numbers)


@pytest.mark.parametrize(
    ("numbers", "remark"),
    [
        ({"se": 1.5}, "much wider than the fit's, because it includes the noise"),
        ({"correction": {"degrees_of_freedom": 3.0}}, "much wider .* the few rows"),
        ({"se": 0.3}, "much narrower than the fit's, because the correction removes"),
        ({"se": 0.3, "recalibrated": True}, "much narrower .* recalibrated propensities"),
        (
            {"recalibrated": True, "correction": {"corrected": (Estimate(8.0, 1.0),)}},
            "not the fit's minus its bias",
        ),
        (
            {"bias": 3, "doubts": (Doubt("x", "a"), Doubt("y", "b"))},
            "in doubt, because a and b",
        ),
    ],
)
def test_every_display_explains_an_unusual_interval(numbers, remark):
    for text in displays(report_with(result(**numbers))):
        assert len(re.findall(remark, text.replace("&#x27;", "'"))) == 1


def test_an_ordinary_interval_needs_no_remark():
    text = str(report_with(result(se=1.1, recalibrated=True)))
    assert not re.search("much wider|much narrower|minus its bias|doubt", text)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("numbers", [{}, {"bias": 3}, {"noise": 3}])
def test_the_first_sentence_names_what_stands_in_for_the_fits_effect(count, numbers):
    model = "mean of doubly robust scores, not DRLearner's own"
    results = [result(f"d{j}", model=model, stand_in=True, **numbers) for j in range(count)]
    report = report_with(*results)
    assert f"(the {model})" in str(report).splitlines()[0]
    assert f"(the {model})" in report.methods()
    assert f"the {model}" in str(compare({"a": report}))
    assert model not in str(report_with(result(model=model)))


def test_confint_is_labelled_as_doubleml_labels_it():
    fit = doubleml_fit()
    report = diagnose(fit, level=0.9)
    for level in (None, 0.5, 0.999):
        ours, theirs = report.confint(level), fit.confint(level=level or 0.9)
        assert (list(ours), list(ours.index)) == (list(theirs), list(theirs.index))
    ends = report.summary[["corrected_lower", "corrected_upper"]]
    np.testing.assert_array_equal(report.confint(), ends)
    np.testing.assert_array_equal(report.confint(joint=True), ends)


@pytest.mark.parametrize("option", [{"level": 95}, {"level": True}, {"joint": "yes"}])
def test_confint_refuses_what_it_cannot_read(option):
    with pytest.raises(AfectError, match=f"{next(iter(option))}=.*Pass"):
        report_of("quiet").confint(**option)


def test_joint_intervals_keep_each_effects_degrees_of_freedom():
    report = report_with(result("a", correction={"degrees_of_freedom": 5.0}), result("b"))
    tail = (1 + np.sqrt(0.95)) / 2
    margins = report.confint(joint=True).iloc[:, 1] - 10
    assert margins.tolist() == pytest.approx([t.ppf(tail, 5), t.ppf(tail, np.inf)])


def test_an_untested_effect_is_inconclusive_and_keeps_the_fits_interval():
    report = report_with(result("a"), untested("b"), untested("c", coef=np.nan))
    row = report.summary.loc["b"]
    assert (row.finding, row.rejected, row.coef) == ("inconclusive", False, 10)
    given = ["coef", "se", "rejected", "finding", "in_doubt", "doubts", "corrected_p_value"]
    assert row.drop(given).isna().all()
    assert row.doubts == "untested"
    assert report.details["in_doubt"].tolist() == [False, True, True]
    assert not report.details["weak"].any()
    assert report.confint().loc["b"].tolist() == pytest.approx([8.04, 11.96], abs=1e-3)
    assert report.summary.loc["a", "adjusted_p_value"] == report.summary.loc["a", "p_value"]
    assert report.tests.loc["b", "p_value"].isna().all()
    text = str(report)
    assert "\nThe test of bias is inconclusive for 2 of the 3 uncorrected estimates" in text
    assert "For `b` and `c`: the interval in confint() is the fit's own" in text
    assert not re.search(r"\bnan\b", text + report.methods() + report.to_html())
    assert report.plot().shape == (3, 3)
    assert str(Report.from_dict(report.to_dict())) == text


def cells(count, **first):
    return report_with(result("cell 0", **first), *(result(f"cell {j}") for j in range(1, count)))


def test_one_marginal_rejection_among_fifty_is_no_alarm():
    report = cells(50, bias=1.0)
    row = report.summary.loc["cell 0"]
    assert (row.rejected, row.finding) == (True, "biased")
    assert row.adjusted_p_value == pytest.approx(50 * row.p_value)
    assert re.search("inconclusive for 1 of the 50 .* may be chance", str(report))
    assert "is biased by" not in str(report)
    assert "rejected for none" in report.methods()
    assert "\nBias detected in 1 of the 50" in str(cells(50, bias=1.3))


def test_sound_effects_on_the_boundary_seldom_head_a_report_with_an_alarm():
    biases = np.random.default_rng(0).normal(0.5, 0.2, size=(60, 20))
    reports = [report_with(*(result(str(j), bias=b) for j, b in enumerate(row))) for row in biases]
    assert np.mean([report.summary["rejected"].any() for report in reports]) > 0.5
    assert np.mean(["Bias detected" in str(report) for report in reports]) <= 0.1


def test_effects_that_are_inconclusive_for_one_reason_share_a_line():
    doubtful = [result(f"d{j}", doubts=(doubt("overlap"),)) for j in range(9)]
    text = str(report_with(*doubtful, result("noisy", noise=2), result("fine")))
    assert "Those for `d0`, `d1`, `d2`, `d3` and 5 more are in doubt, because overlap" in text
    lines = text.split("\n\n")[2].splitlines()
    assert (
        "11 uncorrected estimates: the data cannot rule out a bias of 3.3 standard errors or more"
        in lines[0]
    )
    assert lines[1:3] == [
        "For `noisy`: the estimated bias is too large or too noisy.",
        "For `d0`, `d1`, `d2`, `d3` and 5 more: overlap is poor.",
    ]
    assert lines[3].startswith("No bias detected in `fine`")


def test_many_effects_stay_short_and_keep_those_that_need_attention():
    assert len(str(cells(45)).splitlines()) <= 60
    report = report_with(*(result(f"cell {j}", bias=4.0 * (j == 299)) for j in range(300)))
    text = str(report)
    assert len(text.splitlines()) <= 80
    assert re.search(r"\ncell 299 .* biased", text)
    assert "have all 300" in text
    assert len(report.methods()) < 2000


def test_a_doubt_that_names_a_column_stays_text():
    for count in (1, 2):
        report = report_with(*(result(str(j), doubts=(Doubt("x", HOSTILE),)) for j in range(count)))
        for html in (report._repr_html_(), compare({"a": report})._repr_html_()):
            assert "&lt;script&gt;" in html
            assert "<script" not in html


def test_a_biased_aggregate_points_to_the_report_that_has_sources():
    assert "`diagnose(fit)` alone" in str(report_with(result(bias=4, learners=(), sources=())))
