"""``by=`` on EconML fits."""

import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from econml.dml import CausalForestDML, LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from econml_fits import EFFECT, draw, fitted

from afect_doubleml import AfectError, diagnose
from afect_doubleml.effects import by_group
from afect_doubleml.hosts import adapt

ROWS = 1200
KINDS = [(LinearDML, {}), (OrthoIV, {"instruments": 1}), (LinearDRLearner, {"levels": 2})]


def stepped(data, group, step=1.0):
    return data | {"Y": data["Y"] + step * group * data["T"]}


def covers(report, truth):
    lower, upper = report.confint(level=0.999).to_numpy().T
    return ((lower < truth) & (truth < upper)).all()


@pytest.mark.parametrize(("cls", "options"), KINDS)
def test_groups_with_dummies_in_x_get_the_final_stages_averages(cls, options):
    data = draw(ROWS, slope=0.3, **options)
    high = data["X"][:, 0] > 0
    X = np.column_stack([data["X"], high])
    fit = fitted(data | {"X": X}, cls, cv=2)
    report = diagnose(fit, by=high)
    theirs = [fit.ate_inference(X[rows]) for rows in (~high, high)]
    np.testing.assert_allclose(report.summary.coef, [found.mean_point for found in theirs])
    np.testing.assert_allclose(report.summary.se, [found.stderr_mean for found in theirs])
    assert (report.summary.finding == "biased").all()
    slope = 0.3 * (X[:, 0] - X[:, 0].mean())
    assert covers(report, [EFFECT + slope[rows].mean() for rows in (~high, high)])


@pytest.mark.parametrize(("cls", "options"), [*KINDS, (OrthoIV, {"instruments": 2})])
def test_groups_outside_x_get_their_own_effects(cls, options):
    data = draw(ROWS, slope=0.0, **options)
    group = data["W"][:, 3] > 0
    fit = fitted(data := stepped(data, group), cls, cv=2, cache=False)
    report = diagnose(fit, by=group, data=data)
    assert any("from its own rows" in note for note in report.notes)
    assert covers(report, [EFFECT, EFFECT + 1])


@pytest.mark.parametrize("step", [0.0, 0.1, 2.0])
def test_the_estimand_does_not_depend_on_how_well_the_final_stage_fits(step):
    data = draw(ROWS, slope=0.0, bend=0.0)
    group = np.abs(data["X"][:, 0]) < 0.3
    fit = fitted(stepped(data, group, step), cv=2)
    report, (y, t, *_) = diagnose(fit, by=group), map(np.ravel, fit.residuals_)
    slopes = [y[rows] @ t[rows] / (t[rows] @ t[rows]) for rows in (~group, group)]
    np.testing.assert_allclose(report.summary.coef, slopes)
    assert any("from its own rows" in note for note in report.notes)
    assert covers(report, [EFFECT, EFFECT + step])


def test_the_intercept_is_no_group_effect_where_x_is_centred():
    data = draw(ROWS, slope=0.3)
    fit = fitted(data | {"X": data["X"] - data["X"].mean()}, cv=2)
    assert len(diagnose(fit, by=data["W"][:, 3] > 0).summary) == 2


def test_several_outcomes_and_treatments_by_a_column_of_x():
    data = draw(ROWS, levels=3, bend=0.0)
    X = 1.0 * (data["W"][:, [3]] > 0)
    Y = np.column_stack([data["Y"], data["Y"] + X[:, 0] * data["T"]])
    fit = fitted(data | {"X": X, "Y": Y}, discrete_treatment=True, cv=2)
    summary = diagnose(fit, by="X0").summary
    theirs = [fit.const_marginal_ate_inference(X[X[:, 0] == level]) for level in (0, 1)]
    for ours, field in [(summary.coef, "mean_point"), (summary.se, "stderr_mean")]:
        expected = np.array([getattr(found, field) for found in theirs])
        np.testing.assert_allclose(ours, expected.transpose(1, 0, 2).ravel())
    assert summary.index[1] == "Y0 | T0_2 | X0=0"


@pytest.mark.parametrize("levels", [None, 2])
def test_a_causal_forest(levels):
    data = draw(ROWS, slope=0.0, levels=levels)
    group = data["X"][:, 0] > 0
    options = {"discrete_treatment": bool(levels), "n_estimators": 40, "n_jobs": 1, "cv": 2}
    fit = fitted(data := stepped(data, group), CausalForestDML, **options)
    report = diagnose(fit, by=group)
    assert (report.summary.finding == "biased").all()
    assert covers(report, [EFFECT, EFFECT + 1])
    with refused("endogenous_groups", "the outcome"):
        diagnose(fit, by=data["Y"] > 0)


def test_labels_are_checked_against_the_index_of_the_data():
    data = draw(400)
    labels = pd.Series(data["W"][:, 3] > 0).sort_values()
    fit = fitted(data, cv=2)
    assert any("by position" in note for note in diagnose(fit, by=labels).notes)
    with pytest.raises(AfectError, match="index of `by` differs"):
        diagnose(fit, by=labels, data=data | {"Y": pd.Series(data["Y"])})


def test_a_group_keeps_the_fits_prediction_of_a_projected_instrument():
    """Rebuilt from the treatment, it would bring each row's own noise into the basis."""
    data = draw(slope=0.0, instruments=2)
    fit, high = fitted(data, OrthoIV, cv=2, projection=True), data["W"][:, 3] > 0
    (whole,) = adapt(fit)
    group = by_group([whole], high).records[1]
    (own,), (theirs,) = group.models[0].subspaces, whole.models[0].subspaces
    np.testing.assert_array_equal(own.predictions, theirs.predictions[high])


@pytest.mark.parametrize("cls", [CausalForestDML, LinearDML])
def test_ranges_of_the_fits_own_effects_are_in_doubt(cls):
    data = draw(ROWS, bend=0.0)
    data["X"] = X = np.random.default_rng(1).normal(size=(ROWS, 3))
    options = {"n_estimators": 20, "n_jobs": 1} if cls is CausalForestDML else {}
    fit = fitted(data, cls, cv=2, **options)
    with warned("in_sample_groups"):
        report = diagnose(fit, by=pd.qcut(fit.effect(X), 3, labels=False))
    assert (report.summary.doubts == "in_sample_groups").all()

    other = draw(ROWS, bend=0.0, seed=2) | {"X": np.random.default_rng(3).normal(size=(ROWS, 3))}
    learned_elsewhere = fitted(other, cls, cv=2, **options).effect(X)
    assert not diagnose(fit, by=pd.qcut(learned_elsewhere, 3)).summary.in_doubt.any()


def test_a_range_of_the_only_modifier_is_sound_although_the_effect_rises_with_it():
    data = draw(ROWS, slope=0.5)
    fit, coin = fitted(data, cv=2), np.arange(ROWS) % 2
    for by in (pd.qcut(data["X"][:, 0], 4), 2 * (data["X"][:, 0] > 0) + coin):
        records = by_group(adapt(fit), by).records
        assert not any(note.warning for record in records for note in record.notes)
