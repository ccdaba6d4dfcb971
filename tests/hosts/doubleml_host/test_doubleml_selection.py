import numpy as np
import pandas as pd
from codes import warned
from doubleml_fits import COVARIATES, EFFECT, selection_model, table
from scipy.special import logit

from afect_doubleml import diagnose
from afect_doubleml.hosts import adapt


def test_a_planted_bias_is_found_and_removed():
    fit = selection_model(table(2000), n_folds=3).fit()
    report = diagnose(fit)
    row, (lower, upper) = report.summary.iloc[0], report.confint().iloc[0]
    assert (row.coef, row.se) == (fit.coef[0], fit.se[0])
    assert row.coef - EFFECT > 3 * row.se
    assert row.finding == "biased"
    assert lower < EFFECT < upper < row.coef


def test_right_learners_are_not_rejected():
    assert not diagnose(selection_model(table(bend=0), n_folds=3).fit()).summary.rejected.any()


def test_the_placeholder_of_missing_outcomes_does_not_matter():
    fits = (selection_model(table(600), placeholder=p, n_folds=2).fit() for p in (0.0, -999.0))
    pd.testing.assert_frame_equal(*(diagnose(fit).summary for fit in fits))


def test_each_arms_chance_is_the_learners_own_at_that_level_for_every_row():
    """The host predicts selection only at a row's own level, which would give that level away."""
    frame = table(3000)
    fit = selection_model(frame, n_folds=10).fit(store_models=True)
    m = fit.predictions["ml_m"][:, 0, 0]
    arms = adapt(fit)[0].models[0].weighted.arms
    for arm, level, treated in zip(arms, (1, 0), (m, 1 - m), strict=True):
        at_level = frame[COVARIATES].assign(d=level).to_numpy()
        learners = fit.models["ml_pi"]["treated"][0]
        odds = np.mean([learner.decision_function(at_level) for learner in learners], axis=0)
        np.testing.assert_allclose(logit(arm.propensity / treated), odds, atol=0.05)


def test_normalised_weights_are_tested_with_a_warning():
    fit = selection_model(table(600), normalize_ipw=True, n_folds=2).fit()
    with warned("not_doubly_robust"):
        assert diagnose(fit).summary.coef.iloc[0] == fit.coef[0]
