import numpy as np
import pandas as pd
import pytest
from report_fits import FITS, NAMES, report_of, sample
from scipy.stats import norm

from afect_doubleml import AfectError, diagnose
from afect_doubleml.bases import SplineBasis

TEST_COLUMNS = ["p_value", "rejected", "max_delta", "coverage_bound"]
CORRECTED = ["corrected_coef", "corrected_se", "corrected_lower", "corrected_upper"]


@pytest.mark.parametrize("kind", FITS)
def test_every_model_has_the_same_columns(kind):
    report = report_of(kind)
    released = ["coef", "se", "bias", "bias_se", *TEST_COLUMNS, *CORRECTED]
    later = ["finding", "adjusted_p_value", "in_doubt", "doubts", "corrected_p_value"]
    assert list(report.summary) == released + later
    assert report.details["in_doubt"].dtype == bool
    assert report.summary["in_doubt"].equals(report.details["in_doubt"])
    assert report.summary["in_doubt"].tolist() == [bool(code) for code in report.summary["doubts"]]
    assert list(report.tests) == ["estimate", "se", *TEST_COLUMNS]
    assert report.summary["rejected"].dtype == bool
    for table, level in [("tests", "test"), ("path", "k"), ("sources", "source")]:
        index = getattr(report, table).index
        assert (index.names, index.is_unique) == (["effect", level], True)


def test_the_tables_agree_on_the_effect_test():
    report = report_of("six")
    summary, tests = report.summary, report.tests.xs("effect", level="test")
    assert list(summary.index) == NAMES
    pd.testing.assert_frame_equal(summary[TEST_COLUMNS], tests[TEST_COLUMNS])
    tested = report.path.loc[list(report.details["k"].items())]
    estimands = report.estimands.xs("effect", level="estimand")
    for table in (tested, estimands):
        np.testing.assert_array_equal(table[["bias", *CORRECTED]], summary[["bias", *CORRECTED]])


def test_sources_put_the_planted_curve_first_and_the_learners_last():
    sources = report_of("biased").sources.loc["d"]
    assert (sources.index[0], sources["covariates"].iloc[0]) == ("a curve in inc", ("inc",))
    assert list(sources.index[-2:]) == ["learner: outcome", "learner: treatment"]
    missed = sources.loc["learner: treatment"]
    assert missed.error == pytest.approx(2 * 0.3**2, abs=3 * missed.error_se)
    assert missed.error_share == pytest.approx(missed.error / 1.18, rel=0.1)


def test_retest_equals_a_new_diagnosis_and_leaves_the_report_alone():
    report, thresholds = report_of("biased"), {"delta": 2.0, "alpha": 0.01, "level": 0.9}
    before = report.to_dict()
    again, fresh = report.retest(**thresholds), diagnose(FITS["biased"](), **thresholds)
    assert again.to_dict() == fresh.to_dict()
    assert report.to_dict() == before
    row = again.summary.loc["d"]
    margin = row.corrected_upper - row.corrected_coef
    assert margin == pytest.approx(norm.ppf(0.95) * row.corrected_se, rel=0.01)


def test_max_delta_is_the_tipping_point():
    report = report_of("biased")
    tip = report.summary.loc["d", "max_delta"]
    below, above = (report.retest(delta=tip + step).summary.loc["d"] for step in (-1e-6, 1e-6))
    assert (below.rejected, above.rejected) == (True, False)
    assert below.p_value == pytest.approx(0.05, abs=1e-4)
    assert report.retest(delta=0).settings["delta"] == 0


@pytest.mark.parametrize("option", [{"delta": -1}, {"alpha": 5}, {"level": 95}, {"delta": "1"}])
def test_retest_refuses_thresholds_out_of_range(option):
    with pytest.raises(AfectError, match=f"{next(iter(option))}=.* is out of range"):
        report_of("biased").retest(**option)


def test_the_sequential_test_is_reached_through_the_report():
    unlabeled, _, _ = sample(20000)
    basis = SplineBasis(sizes=[4, 8, 16])
    report = diagnose(FITS["biased"](), basis=basis, unlabeled=unlabeled)
    table = report.sequential("d")
    assert list(table.index) == list(report.path.loc["d"].index)
    assert report.plot_sequential()[0].get_title().startswith(f"k = {table.index[0]}:")
    with pytest.raises(AfectError, match="unlabeled"):
        report_of("biased").sequential()


def test_editing_a_table_does_not_edit_the_report():
    report = report_of("biased")
    before, table = report.to_dict(), report.summary
    table.loc["d", "bias"] = 0.0
    report.notes.append("mine")
    report.settings["delta"] = 9
    assert report.to_dict() == before
