"""New inverse weights: what they balance, what they leave alone, and their standard error."""

from dataclasses import replace

import numpy as np
import pytest
from crossfits import arm_arguments, report_of, row_of
from scipy.optimize import minimize
from scipy.special import expit

from afect_doubleml import CrossFit, diagnose
from afect_doubleml.diagnostics._calibration import calibrate, design_effect
from afect_doubleml.diagnostics._recalibration import recalibrate
from afect_doubleml.hosts import adapt


def noisy_weights(seed, rows=1000):
    """The effect is 1. The outcome learner misses a curve, and the propensity is overconfident."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, 3))
    log_odds = 0.5 * x[:, 0] + 0.4 * (x[:, 1] ** 2 - 1)
    d = 1.0 * (rng.random(rows) < expit(log_odds))
    y = d + x[:, 0] + 0.5 * x[:, 1] ** 2 + rng.standard_normal(rows)
    return {
        "y": y,
        "d": d,
        "x": x,
        "y0_pred": x[:, 0] + 0.5,
        "y1_pred": x[:, 0] + 1.5,
        "propensity": np.clip(expit(0.5 * x[:, 0] + 1.5 * np.sin(9 * x[:, 2])), 0.02, 0.98),
        "folds": np.arange(rows) % 3,
    }


def test_the_regression_minimises_the_calibration_loss():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(300), rng.standard_normal((300, 2))])
    inside, weights = rng.random(300) < expit(design[:, 1]), rng.random(300) + 0.5
    own, other, offset = weights * inside, weights * ~inside, 0.3 * rng.standard_normal(300)
    share = own.sum() / weights.sum()

    def loss(at):
        fit = own @ np.exp(offset + design @ at) - other @ design @ at
        return share * fit + at[1:] @ at[1:] / 2

    expected = offset + design @ minimize(loss, np.zeros(3), tol=1e-10).x
    assert calibrate(design, offset, own, other, None).log_odds == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("size", [1, 5])
def test_leaving_a_unit_out_moves_the_log_odds_by_its_influence(size):
    rng = np.random.default_rng(1)
    design, units = (
        np.column_stack([np.ones(1000), rng.standard_normal(1000)]),
        np.arange(1000) // size,
    )
    own, zeros = 1.0 * (rng.random(1000) < expit(design[:, 1])), np.zeros(1000)
    whole = calibrate(design, zeros, own, 1 - own, None if size == 1 else units)
    for unit in range(10):
        kept = units != unit
        moved = (
            calibrate(design, zeros, kept * own, kept * (1 - own), None).log_odds - whole.log_odds
        )
        expected = -design @ whole.influence[~kept].sum(axis=0)
        assert np.linalg.norm(moved - expected) < 0.1 * np.linalg.norm(expected)


def test_a_cluster_is_one_unit_only_if_its_rows_share_their_treatment():
    clusters = np.arange(600) // 30
    between, within = 1.0 * (clusters % 2), 1.0 * (np.arange(600) % 2)
    assert design_effect(between, 1 - between, clusters) == pytest.approx(30)
    assert design_effect(within, 1 - within, clusters) == 1


def known_strata(seed, rows=3000):
    """Only the known propensity adjusts for the strata. The effect is 1."""
    rng = np.random.default_rng(seed)
    x, stratum = rng.standard_normal((rows, 2)), rng.choice(4, rows, p=[0.07, 0.07, 0.78, 0.08])
    propensity = np.array([0.15, 0.3, 0.5, 0.8])[stratum]
    d = 1.0 * (rng.random(rows) < propensity)
    y = d + x[:, 0] + np.array([0, 5, 0, 3])[stratum] + rng.standard_normal(rows)
    return {"y": y, "d": d, "x": x, "propensity": propensity, "folds": np.arange(rows) % 2}


@pytest.mark.parametrize("score", ["ate", "att", "late", "did"])
def test_known_propensities_stay_right(score):
    def fit(found):
        line = {"y0_pred": found["x"][:, 0], "y1_pred": found["x"][:, 0] + 1}
        if score == "late":
            takers = {"z": found["d"], "d0_pred": 0 * found["d"], "d1_pred": 0 * found["d"] + 1}
            return CrossFit.local_effect(**found, **line, **takers)
        if score == "did":
            return CrossFit.difference_in_differences(**found, y0_pred=line["y0_pred"])
        return CrossFit.average_effect(**found, **line, target=score)

    rows = [diagnose(fit(known_strata(seed))).summary.iloc[0] for seed in range(16)]
    errors = [(row.corrected_coef - 1) / row.corrected_se for row in rows]
    assert abs(np.mean(errors)) < 3 / np.sqrt(len(rows))


def test_an_arm_too_small_for_any_column_keeps_the_proportions_of_its_odds():
    found = noisy_weights(0)
    treated, propensity = np.arange(1000) < 8, found["propensity"] / 50
    model = adapt(
        CrossFit.average_effect(**found | {"d": 1.0 * treated, "propensity": 0.005 + propensity})
    )[0].models[0]
    new = recalibrate(model, [np.empty((1000, 0))] * 3, None).fits[0]
    given, weights = model.weighted.arms[0].riesz[treated], (new.riesz + new.cut)[treated]
    assert weights - 1 == pytest.approx((given - 1) * 992 / np.sum(given - 1))


@pytest.mark.parametrize("target", ["ate", "att"])
def test_each_arm_comes_to_resemble_the_population(target):
    found = noisy_weights(0, 4000)
    model = adapt(CrossFit.average_effect(**found, target=target))[0].models[0]
    auxiliary = found["x"][:, [1]] ** 2
    weighted = recalibrate(model, [np.empty((4000, 0))] * 2 + [auxiliary], None).weighted
    # The balance is not exact, because the largest weights are cut.
    for column in (np.ones(4000), found["x"][:, 0], auxiliary[:, 0]):
        for arm in weighted.arms:
            reweighted = np.mean(arm.rows(weighted.targets) * arm.riesz * column)
            assert reweighted == pytest.approx(np.mean(arm.weight * column), abs=0.05)


def test_the_weights_read_no_outcome():
    model = adapt(CrossFit.average_effect(**noisy_weights(0)))[0].models[0]
    targets = model.weighted.targets * [-3.0, 1.0]
    changed = replace(model, weighted=replace(model.weighted, targets=targets))
    before, after = (recalibrate(m, [np.empty((1000, 0))] * 3, None) for m in (model, changed))
    assert np.array_equal(before.fits[0].riesz, after.fits[0].riesz)
    assert not np.allclose(before.score.constant, after.score.constant)


@pytest.mark.parametrize("options", [{"gram": "loo"}, {"basis": "spline"}])
def test_the_papers_options_keep_its_estimator(options):
    row = row_of(arm_arguments(), **options)
    assert row.corrected_coef == pytest.approx(row.coef - row.bias)


def test_the_default_kernel_has_its_own_name():
    default, named = (report_of(arm_arguments(), gram=gram) for gram in ("auto", "damped"))
    assert default.summary.equals(named.summary)
    assert default.details.gram.tolist() == ["damped"]
    row = default.summary.iloc[0]
    assert row.corrected_coef != pytest.approx(row.coef - row.bias)


@pytest.mark.slow
def test_noisy_weights_give_a_narrow_interval_with_the_right_standard_error():
    rows = [row_of(noisy_weights(seed)) for seed in range(60)]
    errors, ses, own = np.array([(r.corrected_coef - 1, r.corrected_se, r.se) for r in rows]).T
    assert np.median(ses / own) < 0.7
    assert np.sqrt(np.mean((errors / ses) ** 2)) == pytest.approx(1, abs=0.25)
