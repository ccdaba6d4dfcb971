import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from codes import warned
from crossfits import arguments
from report_fits import HOSTILE, MATHS, doubleml_fit, linear_fit, refit, report_of, sample

from afect_doubleml import AfectError, CrossFit, Report, compare, diagnose


@pytest.fixture
def both():
    return compare({HOSTILE: linear_fit(shared=0.3), MATHS: report_of("quiet")})


def test_the_table_holds_each_fits_own_summary(both):
    assert both.summary.index.names == ["fit", "effect"]
    for label, kind in [(HOSTILE, "biased"), (MATHS, "quiet")]:
        report = report_of(kind)
        expected = report.summary.join(report.details["detectable_delta"]).assign(refusal="")
        pd.testing.assert_frame_equal(both.summary.loc[label], expected, check_like=True)
        pd.testing.assert_frame_equal(both.confint(0.9).loc[label], report.confint(0.9))
    assert list(both.summary)[11:13] == ["corrected_upper", "detectable_delta"]


def test_the_text_gives_both_intervals_of_each_fit_and_warns_of_selection(both):
    _, biased, quiet, *rest = str(both).splitlines()
    assert biased.startswith(HOSTILE)
    assert ("biased" in biased, biased.count("[")) == (True, 2)
    assert ("no bias detected" in quiet, quiet.count("[")) == (True, 2)
    assert "itself a selection" in "".join(rest)


def test_the_plot_has_a_row_per_fit(both):
    figure, ax = plt.subplots()
    assert both.plot(axes=ax) is ax
    figure.canvas.draw()
    labels = [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]
    assert labels == [HOSTILE, MATHS]
    first, second = both.summary.itertuples()
    drawn = [line.get_xdata()[0] for line in ax.lines]
    assert drawn == [0, first.coef, first.corrected_coef, second.coef, second.corrected_coef]


def test_labels_stay_text_in_a_notebook(both):
    html = both._repr_html_()
    assert "<script" not in html
    assert html.count("&lt;script&gt;") == html.count(MATHS) >= 1


def test_fits_with_different_effects_and_any_labels():
    comparison = compare({("ols", 1): report_of("six"), ("ols", 2): report_of("quiet")})
    assert list(comparison.summary.index)[-1] == (("ols", 2), "d")
    assert len(comparison.summary) == 7
    assert [label.get_text() for label in comparison.plot("d").get_yticklabels()] == ["('ols', 2)"]
    with pytest.raises(AfectError, match="'cost' is not in"):
        comparison.plot("cost")


def test_an_attached_report_is_reused_only_while_it_applies():
    fit = doubleml_fit()
    report = diagnose(fit)
    assert compare({"a": fit}).reports["a"] is report
    other = compare({"a": fit}, basis="spline", attach=False).reports["a"]
    assert other.settings["basis"] != "learned"
    assert fit.afect_report is report
    assert compare({"a": refit(fit, seed=1)}).summary["coef"].tolist() == fit.coef.tolist()


def test_an_attached_report_on_groups_is_not_taken_for_the_fits_own():
    fit = linear_fit()
    assert len(diagnose(fit, by=sample(1500)[0]["age"] > 0).summary) == 2
    assert list(compare({"a": fit}).summary.index) == [("a", "d")]
    assert "derived" not in fit.afect_report.settings


def test_a_fit_refitted_afterwards_is_marked_stale():
    fit = doubleml_fit()
    comparison = compare({"old": fit, "other": report_of("quiet")})
    refit(fit, seed=1)
    with warned("stale_report"):
        assert "(old) This report is stale" in str(comparison)


def test_all_are_read_at_the_same_thresholds():
    fits = {"a": report_of("biased").retest(delta=2), "b": report_of("quiet"), "c": linear_fit()}
    settings = [report.settings for report in compare(fits, level=0.9).reports.values()]
    assert {(each["delta"], each["level"]) for each in settings} == {(2, 0.9)}


@pytest.mark.parametrize("fits", [{}, [1, 2], None])
def test_fits_must_come_by_label(fits):
    with pytest.raises(AfectError, match="Pass fits by label"):
        compare(fits)


def test_errors_name_the_fit_or_the_option():
    with pytest.raises(AfectError, match="'a' is a finished report, so `basis` cannot apply"):
        compare({"a": report_of("quiet")}, basis="spline")
    with pytest.raises(AfectError, match=r"Cannot diagnose 'a'\. basis='fourier'"):
        compare({"a": linear_fit()}, basis="fourier")
    with pytest.raises(TypeError, match=r"Cannot diagnose 'b'\..*Supported"):
        compare({"a": report_of("quiet"), "b": object()})


def outcomes(*seeds, **changes):
    """Fits whose outcomes differ with the seed, although none has a name."""
    return {
        f"fit {at}": CrossFit.partially_linear(**arguments(seed=seed, height=0.25) | changes)
        for at, seed in enumerate(seeds)
    }


def test_several_outcomes_are_one_family_and_each_has_its_axis():
    found = compare(outcomes(0, 1, 2))
    for table in (found.summary, found.tidy()):
        assert table.adjusted_p_value.min() == pytest.approx(min(3 * table.p_value.min(), 1))
    np.testing.assert_allclose(found.confint(joint=True), found.confint(0.95 ** (1 / 3)))
    assert len(found.plot().figure.axes) == found._repr_html_().count("<img") == 3
    assert "allow for all 3 rows" in str(found)
    assert "Holm's adjustment for all 3 effects" in found.methods()
    ax, axes = plt.subplots()[1], plt.subplots(3)[1]
    assert len(found.plot(axes=ax).get_yticks()) == 3
    assert len(found.plot(axes=axes).get_yticks()) == 1


def test_other_learners_for_one_outcome_are_alternatives_on_one_axis():
    found = compare(outcomes(0) | {"constant": outcomes(0, y_pred=np.zeros(600))["fit 0"]})
    assert found.summary.adjusted_p_value.equals(found.summary.p_value)
    pd.testing.assert_frame_equal(found.confint(joint=True), found.confint())
    assert len(found.plot().figure.axes) == 1


def test_a_refused_fit_is_a_row_with_its_reason():
    fits = outcomes(0)
    found = compare({HOSTILE: outcomes(0, x=arguments(height=0.25)["y"])["fit 0"], **fits})
    found = pickle.loads(pickle.dumps(found))
    assert list(found.reports) == ["fit 0"]
    assert found.refusals[HOSTILE].code == "not_identified"
    for table in (found.summary, found.tidy(), found.confint(joint=True)):
        assert table.index.tolist() == [(HOSTILE, ""), ("fit 0", "d")]
    row, reason = found.summary.iloc[0], "The outcome is among the covariates"
    assert (row.finding, row.in_doubt, reason in row.refusal) == ("refused", True, True)
    assert found.summary.rejected.dtype == found.tidy().in_doubt.dtype == bool
    for text in (str(found), found.methods(), found.to_html()):
        assert reason in text
    assert "<script" not in found.to_html()
    refusal, diagnosed = json.loads(json.dumps(found.to_dict(), allow_nan=False))["fits"]
    assert (refusal["label"], refusal["code"]) == (HOSTILE, "not_identified")
    assert Report.from_dict(diagnosed["report"]).describes(fits["fit 0"])


def test_the_page_is_written_with_its_plots_and_methods(both, tmp_path):
    page = both.to_html(tmp_path / "fits.html")
    assert (tmp_path / "fits.html").read_text(encoding="utf-8") == page
    assert page.count("We estimated the") == page.count("<svg") == 2
    assert page.count("Liu, L.") == 1


def test_a_plot_for_a_paper_has_only_the_corrected_estimates_and_zero(both):
    drawn = [
        line.get_xdata()[0] for line in both.plot(axes=plt.subplots()[1], corrected_only=True).lines
    ]
    assert drawn == [0, *both.summary.corrected_coef]
