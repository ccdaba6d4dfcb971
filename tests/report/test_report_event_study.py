import matplotlib.pyplot as plt
import numpy as np
import pytest
from report_fits import report_of, report_with, result, untested

from afect_doubleml import AfectError
from afect_doubleml.scores import Coordinate


def at(time):
    return Coordinate("event time", time, placebo=time < 0)


@pytest.fixture
def study():
    periods = [result(f"e{e}", bias=e / 10, coordinate=at(e)) for e in (-2, -1, 0, 1)]
    return report_with(*periods, untested("e2", coordinate=at(2)), result("overall"))


def points(ax, label):
    return np.array([line.get_xydata()[0] for line in ax.lines if line.get_label() == label])


def test_each_period_has_its_own_corrected_and_joint_intervals(study):
    ax = plt.subplots()[1]
    assert study.plot_event_study(ax) is ax
    own, corrected = points(ax, "Original"), points(ax, "Corrected")
    assert own[:, 0].round().tolist() == [-2, -1, 0, 1, 2]
    np.testing.assert_allclose(corrected[:, 1], study.summary["corrected_coef"][:4])
    bars = np.array([lines.get_segments()[0] for lines in ax.collections])
    joint, pointwise = bars[bars[:, 0, 0] == corrected[0, 0], :, 1]
    np.testing.assert_allclose(joint, study.confint(joint=True).loc["e-2"])
    np.testing.assert_allclose(pointwise, study.confint().loc["e-2"])


def test_only_placebo_periods_are_shaded(study):
    ax = study.plot_event_study()
    to_data = ax.transData.inverted()
    spans = [to_data.transform(patch.get_window_extent())[:, 0] for patch in ax.patches]
    np.testing.assert_allclose(spans, [[-2.5, -1.5], [-1.5, -0.5]])


def test_cohorts_at_one_event_time_do_not_overlap():
    report = report_with(*(result(f"g{g}", coordinate=at(g // 3)) for g in range(6)))
    ax = report.plot_event_study()
    places = np.stack([points(ax, "Original")[:, 0], points(ax, "Corrected")[:, 0]], axis=1)
    assert (np.diff(places.ravel()) > 0.05).all()
    assert places.mean(axis=1).round().tolist() == [0, 0, 0, 1, 1, 1]
    assert report._repr_html_().count("<img") == 2  # the forest names the cells


def test_the_displays_draw_the_event_study_in_place_of_the_forest(study):
    fragment, page = study._repr_html_(), study.to_html()
    assert fragment.count("<img") == 1
    assert all("against event time" in html for html in (fragment, page))


def test_the_words_give_event_times_as_such():
    report = report_with(
        result("-2", bias=4, coordinate=at(-2)), result("(3, 2)", coordinate=at(0))
    )
    assert "interval for event time `-2` is biased" in str(report)
    assert "No bias detected in `(3, 2)`" in str(report)
    assert "Parallel trends is assumed" in report.methods()
    assert "trends" not in report_of("quiet").methods()


def test_a_report_without_event_times_is_refused():
    report = report_with(result(coordinate=Coordinate("age", 30)))
    with pytest.raises(AfectError, match=r'aggregate\("eventstudy"\)'):
        report.plot_event_study()
    assert not plt.get_fignums()


def test_the_forest_has_a_row_for_each_chosen_effect(study):
    ax = study.plot_forest(["e1", "e2"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["e1", "e2"]
    np.testing.assert_array_equal(points(ax, "Corrected")[:, 0], [9.9, np.nan])


def test_the_corrected_estimates_can_be_drawn_alone():
    report = report_with(*(result(str(time), bias=1, coordinate=at(time)) for time in (-1, 0)))
    for plot, axis in [(report.plot_event_study, 1), (report.plot_forest, 0)]:
        ax = plot(corrected_only=True)
        assert [line.get_xydata()[0, axis] for line in ax.lines] == [0, 9, 9]
    ax = report.plot_event_study(corrected_only=True)
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [-1, 0]
    assert "Fit's own" not in [text.get_text() for text in ax.get_legend().get_texts()]
