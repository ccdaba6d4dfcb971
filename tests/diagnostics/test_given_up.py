"""Damped predictions and cut weights: how much is given up, and that the interval allows for it."""

import numpy as np
import pytest
from crossfits import report_of
from scipy.special import expit

from afect_doubleml.diagnostics._correction import SecondOrder
from afect_doubleml.kernels import Projection, Target, damped_kernel, nested_basis
from afect_doubleml.kernels._clusters import LeaveClusterOutKernel

pytestmark = pytest.mark.ignoring("overlap")


def arm(noise):
    """The arm's 60 rows lie near 0, and the last 5 of the other rows far beyond them."""
    rng = np.random.default_rng(0)
    x = np.r_[rng.standard_normal(95), 20 + rng.random(5)]
    inside = 1.0 * (np.arange(100) < 60)
    u = inside * (x + noise * rng.standard_normal(100))
    projection = Projection(nested_basis(np.array([np.ones(100), x]), inside)[0])
    return (
        projection,
        inside,
        np.column_stack([np.ones(100), x]),
        u[:, None],
        rng.standard_normal((100, 1)),
    )


def predicted(design, inside, u, units):
    """Each row's prediction of u by least squares on the arm's other units."""
    others = [(inside > 0) & (units != unit) for unit in units]
    fits = [np.linalg.lstsq(design[rows], u[rows, 0])[0] for rows in others]
    return np.sum(design * fits, axis=1)


@pytest.mark.parametrize("clusters", [None, np.arange(100) // 5])
@pytest.mark.parametrize("nested", [False, True])
def test_the_statistic_and_what_is_withheld_add_up_to_the_undamped_one(clusters, nested):
    projection, inside, design, u, v = arm(1.0)
    smaller = damped_kernel(Projection(projection.z[:, :1]), inside, clusters, False)
    kernel = damped_kernel(projection, inside, clusters, False, None, smaller if nested else None)
    withheld = kernel.withheld(u, v)
    undamped = predicted(design, inside, u, np.arange(100) if clusters is None else clusters)
    assert abs(withheld.value) > withheld.se > 0
    assert kernel.value(u, v) + withheld.value == pytest.approx(np.mean(undamped * v[:, 0]))
    assert np.mean(kernel.apply_to_u(u) * v) == pytest.approx(kernel.value(u, v))


@pytest.mark.parametrize("clusters", [None, np.arange(100) // 5])
@pytest.mark.parametrize(("noise", "least", "most"), [(0.1, 1, 1), (5.0, 0, 0.5)])
def test_only_predictions_noisier_than_their_target_are_damped(clusters, noise, least, most):
    projection, inside, design, u, _ = arm(noise)
    undamped = predicted(design, inside, u, np.arange(100) if clusters is None else clusters)

    def kept(target):
        kernel = damped_kernel(projection, inside, clusters, False, target)
        return (kernel.apply_to_u(u)[-5:, 0] / undamped[-5:]).round(6)

    shares = kept(Target(1 + noise**2, u))
    assert least <= shares.min() <= shares.max() <= most
    assert kept(None).max() < 0.5


def test_the_reach_of_a_row_is_the_variance_of_its_prediction_from_the_other_clusters():
    rng = np.random.default_rng(0)
    clusters = rng.integers(8, size=60)
    design = np.column_stack([np.ones(60), rng.standard_normal(8)[clusters], rng.random(60)])
    together, expected = clusters[:, None] == clusters, []
    for row, own in zip(design, together, strict=True):
        weights = row @ np.linalg.pinv(design * ~own[:, None])
        expected.append(max(weights @ weights, weights @ together @ weights))
    kernel = LeaveClusterOutKernel(
        Projection(nested_basis(design.T.copy(), None)[0]), clusters, None
    )
    assert kernel.reach() == pytest.approx(expected)


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize("elsewhere", [0, 1e-3])
def test_a_unit_with_a_minor_column_to_itself_keeps_what_the_leading_ones_predict(size, elsewhere):
    rng = np.random.default_rng(0)
    units = np.arange(30 * size) // size
    error, minor = rng.standard_normal((2, 30))[:, units]
    white = nested_basis(
        np.array([1 + 0 * error, error, np.where(units, elsewhere * minor, 1)]), None
    )[0]
    clusters = units if size > 1 else None
    smaller = damped_kernel(Projection(white[:, :2]), None, clusters, False)
    kernel = damped_kernel(Projection(white), None, clusters, False, None, smaller)
    assert kernel.apply_to_u(error[:, None])[:, 0] == pytest.approx(error)


def test_a_bias_that_one_outlying_cluster_holds_is_removed():
    """The effect is 0. Both learners miss the square of a covariate that is 3.3 in one cluster."""
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        clusters = np.arange(2000) // 10
        x = np.vstack([[3.3, 0, 0], rng.standard_normal((199, 3))])[clusters]
        y, d = 0.5 * (x[:, 0] ** 2 - 1) + rng.standard_normal((2, 2000))
        found = {"y": y, "d": d, "x": x, "y_pred": 0 * y, "d_pred": 0 * d, "folds": clusters % 5}
        errors.append(report_of(found | {"clusters": clusters}).summary.corrected_coef.iloc[0])
    assert np.abs(errors).max() < 3 / np.sqrt(2000)


def thin_tail(seed, rows=2000):
    """The ATE is 1. Large units are seldom untreated, and the learner is flat among them."""
    rng = np.random.default_rng(seed)
    size, other = rng.exponential(size=rows), rng.standard_normal(rows)
    propensity = expit(2 * size - 2)
    d = 1.0 * (rng.random(rows) < propensity)
    return {
        "y": (2 + d) * size + other + 0.3 * rng.standard_normal(rows),
        "d": d,
        "x": np.column_stack([size, other]),
        "y0_pred": 2 * np.minimum(size, 2) + other,
        "y1_pred": 3 * size + other,
        "propensity": np.minimum(propensity, 0.95),
        "folds": np.arange(rows) % 2,
    }


def test_a_learner_that_is_flat_in_a_thin_tail_is_corrected_there():
    rows = [report_of(thin_tail(seed)).summary.iloc[0] for seed in range(16)]
    assert np.mean([(row.coef - 1) / row.se for row in rows]) > 1.5
    assert abs(np.mean([(row.corrected_coef - 1) / row.corrected_se for row in rows])) < 0.75


def test_the_standard_error_holds_what_was_given_up(monkeypatch):
    found, given_up, measure = thin_tail(0), [], SecondOrder.given_up
    found["y"] = found["y"] + 3 * np.sin(5 * found["x"][:, 0] * found["x"][:, 1])

    def left_out(*arguments):
        given_up.append(measure(*arguments))
        return 0.0

    charged = report_of(found).summary.iloc[0]
    monkeypatch.setattr(SecondOrder, "given_up", left_out)
    plain = report_of(found).summary.iloc[0]
    assert charged.corrected_coef == plain.corrected_coef
    assert charged.corrected_se > plain.corrected_se
    assert charged.corrected_se == pytest.approx(np.hypot(plain.corrected_se, given_up[-1]))
