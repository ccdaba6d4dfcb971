import matplotlib.pyplot as plt
import pandas as pd
import pytest
from codes import warned
from report_fits import HOSTILE, MATHS, doubleml_fit, linear_fit, refit, report_of, sample

from afect_doubleml import AfectError, compare, diagnose


@pytest.fixture
def both():
    return compare({HOSTILE: linear_fit(shared=0.3), MATHS: report_of("quiet")})


def test_the_table_holds_each_fits_own_summary(both):
    assert both.summary.index.names == ["fit", "effect"]
    for label, kind in [(HOSTILE, "biased"), (MATHS, "quiet")]:
        report = report_of(kind)
        expected = report.summary.join(report.details["detectable_delta"])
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
    assert drawn == [first.coef, first.corrected_coef, second.coef, second.corrected_coef]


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
