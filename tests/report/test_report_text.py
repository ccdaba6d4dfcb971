import re

import numpy as np
import pytest
from codes import warned
from report_fits import FITS, HOSTILE, MATHS, NAMES, instrumental_fit, linear_fit, report_of

from afect_doubleml import diagnose

NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?)"


def numbers(pattern, text):
    found = re.search(pattern.replace("#", NUMBER), text)
    assert found, text
    return [float(group) for group in found.groups()]


def test_a_rejection_gives_the_size_the_bound_and_the_correction():
    report = report_of("biased")
    text, row = str(report), report.summary.loc["d"]
    assert "\nThe fit's own 95% interval for `d` is biased by" in text
    size, least = numbers(r"about # standard errors \(at least #\)", text)
    assert size == pytest.approx(row.bias / row.se, abs=0.05)
    assert row.max_delta - 0.1 < least <= row.max_delta
    (ceiling,) = numbers("covers at most #%", text)
    assert row.coverage_bound <= ceiling / 100 <= row.coverage_bound + 0.01
    corrected = row[["corrected_coef", "corrected_lower", "corrected_upper"]].tolist()
    shown = numbers(r"^Report # for `d`, .* interval \[#, #\]", text)
    assert shown == pytest.approx(corrected, abs=1e-3)
    assert "unless bias that the test cannot see cancels" in text


def test_a_rejection_names_the_planted_source_as_a_lead():
    text = str(report_of("biased"))
    assert re.search(r"leads?, not (a )?tests?\): a curve in `inc`", text)
    (step,) = re.findall("Next step: add .*", text)
    assert "inc" in step
    assert "`inc`" not in step  # it is a covariate already


@pytest.mark.parametrize("units", [-1.0, 1e-12, 1e12])
def test_the_numbers_are_readable_in_any_units(units):
    report = diagnose(linear_fit(shared=0.3, units=units))
    side = "high" if units > 0 else "low"
    shown = numbers(rf"(?s)Report # .*The estimate, #, is too {side}", str(report))
    expected = report_of("biased").summary.loc["d", ["corrected_coef", "coef"]].tolist()
    assert np.divide(shown, units) == pytest.approx(expected, abs=1e-3)


def test_large_errors_without_bias_are_a_caveat_and_no_alarm():
    report = report_of("caveat")
    assert report.tests.loc["d", "rejected"][["effect", "cauchy_schwarz"]].tolist() == [False, True]
    text = str(report)
    assert "\nNo bias detected in the fit's own estimate for `d`" in text
    assert "too large for the usual argument" in text
    assert not re.search("biased|Next step", text)


def test_finding_nothing_says_what_could_have_been_found():
    report = report_of("quiet")
    text, details = str(report), report.details.loc["d"]
    size, k = numbers("a bias of # standard errors or more in the # directions", text)
    assert (size, k) == (pytest.approx(details.detectable_delta, abs=0.05), details.k)
    (bound,) = numbers("detectable bias of at most # standard errors", text)
    assert details.upper_delta <= bound < details.upper_delta + 0.1
    assert "cannot see bias in others" in text
    assert "usual argument" not in text


def test_a_bias_within_the_tolerance_is_not_hidden():
    text = str(report_of("biased").retest(delta=20))
    assert re.search("inconclusive .* differs from 0, .* within the tolerated 20", text)


def test_a_weak_instrument_gets_an_unbounded_interval_and_no_estimate():
    report = report_of("weak")
    text = str(report)
    assert re.search("is inconclusive for `d`: .* because the instrument is weak", text)
    assert text.startswith("Report no estimate, but only the 95% interval (-∞, ∞)")
    assert "is unbounded, because the instrument is weak" in text
    assert report.details.loc["d", "weak"]
    assert report.summary[["corrected_coef", "corrected_se"]].isna().all(axis=None)
    assert report.confint().loc["d"].tolist() == [-np.inf, np.inf]
    assert "weak" not in str(report_of("instrumental"))


def test_a_rejection_with_a_weak_instrument_gives_a_bound_but_no_estimate():
    with warned("weak_denominator"):
        report = diagnose(instrumental_fit(0.07, shared=0.7), delta=0, alpha=0.4)
    text = str(report)
    assert "95% interval for `d` is biased by at least" in text
    assert "The instrument is weak" in text
    assert re.search(r"only the 95% interval [\[(]", text)


def test_an_outcome_without_noise_claims_no_power():
    report = report_of("exact")
    assert "check whether the outcome is predicted exactly" in str(report)
    assert re.search(r"\nd +3 .* inconclusive ", str(report))
    assert report.details["detectable_delta"].isna().all()


def test_poor_overlap_is_named_with_the_smallest_detectable_bias():
    poor, good = report_of("poor overlap"), report_of("good overlap")
    low, rows = numbers(r"Overlap: propensities run from # .* leave # effective", str(poor))
    details = poor.details.loc["d"]
    assert low == pytest.approx(details.min_propensity, rel=0.5)
    assert rows == round(details.effective_rows)
    assert "would likely have found a bias of" in str(poor)
    assert details.detectable_bias > 2 * good.details.loc["d", "detectable_bias"]
    assert re.search("is inconclusive .* overlap is poor", str(poor))
    assert str(poor).splitlines()[1] == "It is in doubt, because overlap is poor."
    assert [r.details.loc["d", "in_doubt"] for r in (poor, good)] == [True, False]
    assert ["Overlap is poor" in str(report) for report in (poor, good)] == [True, False]


def test_several_effects_lead_with_the_biased_one():
    text = str(report_of("six"))
    assert f"1 of the 6 uncorrected estimates, allowing for their number: `{NAMES[0]}`" in text
    assert text.count("is biased by") == 1


def test_names_are_printed_as_typed():
    assert all(f"`{name}`" in str(report_of("odd names")) for name in (HOSTILE, MATHS))
    assert all(f"\n{name} " in str(report_of("six")) for name in NAMES)


@pytest.mark.parametrize("kind", FITS)
def test_no_report_vouches_for_an_interval_or_prints_nan(kind):
    report = report_of(kind)
    for text in (str(report), report.methods()):
        assert "nmeasured confounding" in text
        assert not re.search(r"\b(valid|passed|safe|nan|inf|None)\b", text)


def test_the_methods_paragraph_has_the_settings_the_results_and_the_citation():
    report = report_of("biased").retest(delta=1, alpha=0.01, level=0.9)
    text, row = report.methods(), report.summary.loc["d"]
    for fact in ["90% confidence interval", "1% level", "at most 1 standard error.", "3 folds"]:
        assert fact in text
    shown = numbers(r"estimated bias was # \(standard error #\) and the null was rejected", text)
    assert shown == pytest.approx([row.bias, row.bias_se], abs=1e-3)
    assert text.split("\n\n")[-1].startswith("Liu, L., Mukherjee, R. and Robins, J. M. (2020)")
    assert "not rejected" in report_of("quiet").methods()
    assert "first stage was too weak" in report_of("weak").methods()
