"""Event studies whose cells are too small to test alone, and the error of the cohorts' shares."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_at_most, assert_covers
from codes import refused
from did_fits import multi, panel
from doubleml.did import DoubleMLDIDAggregation

from afect_doubleml import Report, diagnose
from examples.studies import small_cohorts
from examples.studies.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore:The estimated nu2", "ignore:The least populated")


@pytest.fixture(scope="module")
def states():
    return small_cohorts.fitted(small_cohorts.DESIGNS["sound"], 0)


def test_another_aggregation_of_fifty_states_is_tested(states):
    summary = diagnose(states, effects=states.aggregate("time")).summary
    assert np.isfinite(summary.corrected_coef.iloc[-1])


def test_fifty_states_get_the_event_study_at_the_default_folds(states):
    report, study = diagnose(states), states.aggregate("eventstudy")
    summary = report.summary
    pd.testing.assert_frame_equal(summary, diagnose(states, effects=study).summary)
    np.testing.assert_allclose(summary.coef[:-1], study.aggregated_frameworks.thetas)
    # Only the first cohort, of 8 states, reaches the last event time.
    assert summary.index[summary.corrected_coef.isna()].tolist() == ["4.0"]
    assert sum("No cohort and period can be tested alone" in note for note in report.notes) == 1
    assert (report.details.folds.drop("4.0") == 5).all()
    assert "lines and parabolas" in report.methods()
    assert str(Report.from_dict(report.to_dict())) == str(report)


def test_small_cohorts_share_one_note_and_their_overall_effect_is_tested(states):
    report = diagnose(states, effects=states.aggregate("group"))
    assert report.summary.doubts.tolist() == ["untested"] * 5 + [""]
    assert sum("Not tested" in note for note in report.notes) == 1


def test_where_nothing_can_be_tested_one_sentence_says_so():
    design = small_cohorts.Design(cohorts=(8, 8, 8, 8, 8, 8), controls="never_treated")
    with refused("too_few_rows", "at most 8 treated or control units") as caught:
        diagnose(small_cohorts.fitted(design, 0))
    assert ". " not in str(caught.value)


def test_small_cells_need_the_default_options(states):
    with refused("untested", "default `basis`"):
        diagnose(states, basis="spline")


@pytest.mark.slow
def test_the_aggregates_keep_their_level_and_have_power():
    runs = simulate(small_cohorts.run, {"outcome wrong": 6, "both wrong": 6})
    assert set(runs.failure) == {""}
    sound, biased = (rows for _, rows in runs.groupby("design", sort=False))
    assert_at_most(sound.finding == "biased", 0.05)
    assert (biased.finding == "biased").mean() > 0.2
    assert biased.fit_covers.mean() < 0.5
    assert_covers(runs.lower, runs.upper, runs.effect, independent=12)
    assert small_cohorts.table(runs).count("\n") == 5


@pytest.fixture(scope="module")
def unlike_cohorts():
    frame = panel(900)
    return multi(frame.assign(y=frame.y + 6 * ((frame.g == 4) & (frame.t >= 4)))).fit(), frame


@pytest.mark.parametrize("kind", ["group", "time", "eventstudy"])
def test_the_corrected_error_counts_that_of_the_shares(unlike_cohorts, kind):
    fit, frame = unlike_cohorts
    shared = fit.aggregate(kind)
    fixed = DoubleMLDIDAggregation(
        shared.base_frameworks,
        shared.aggregation_weights,
        shared.overall_aggregation_weights,
        shared.aggregation_names,
    )
    ours, without = (diagnose(fit, effects=effects) for effects in (shared, fixed))
    added = np.sqrt(
        ours.summary.corrected_se["overall"] ** 2 - without.summary.corrected_se["overall"] ** 2
    )

    # The delta method, with a numerical derivative in the first cohort's share of the treated.
    cells = pd.DataFrame(fit.gt_combinations, columns=["g", "pre", "t"]).assign(coef=fit.coef)
    cells = cells[cells.t >= cells.g].assign(e=lambda c: c.t - c.g)

    def overall(share):
        weight = np.where(cells.g == 3, share, 1 - share)
        if kind == "group":
            return cells.groupby("g").coef.mean() @ [share, 1 - share]
        key = cells.t if kind == "time" else cells.e
        return (
            (cells.coef * weight).groupby(key).sum() / (cells.t * 0 + weight).groupby(key).sum()
        ).mean()

    sizes = frame[frame.t == 1].g.value_counts()
    treated = sizes[3] + sizes[4]
    share = sizes[3] / treated
    assert overall(share) == pytest.approx(ours.summary.coef["overall"])
    slope = (overall(share + 1e-6) - overall(share)) / 1e-6
    assert added == pytest.approx(abs(slope) * np.sqrt(share * (1 - share) / treated), rel=0.03)
    assert any("shares" in note for note in ours.notes)
    assert not any("shares" in note for note in without.notes)
