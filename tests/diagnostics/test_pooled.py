"""The regression on all folds that completes those of folds too small for a learner's error."""

import numpy as np
import pytest
from crossfits import report_of

from afect_doubleml.diagnostics._fold_kernels import Kernels
from afect_doubleml.diagnostics._fold_rows import FoldRows
from afect_doubleml.diagnostics._pooled_kernels import pool
from afect_doubleml.kernels import PooledRegression, Projection, damped_kernel, nested_basis
from afect_doubleml.scores import Subspace

ROWS = 120
UNITS = pytest.mark.parametrize("clusters", [None, np.arange(ROWS) // 3])
ARMS = pytest.mark.parametrize("arm", [None, (1, 1.0)])


def pooled(clusters, arm, held):
    """Kernels of two folds, which have the first ``held`` of two error columns, completed."""
    rng = np.random.default_rng(0)
    errors, folds = rng.uniform(-1, 1, (ROWS, 2)), np.split(np.arange(ROWS), 2)
    weights = np.ones(ROWS) if arm is None else 1.0 * (np.arange(ROWS) % 4 > 0)
    basis = np.vstack([np.ones(ROWS), errors.T[:held]])
    by_fold = []
    for rows in folds:
        projection = Projection(nested_basis(basis[:, rows], weights[rows])[0])
        units = None if clusters is None else clusters[rows]
        by_fold.append([damped_kernel(projection, weights[rows], units, arm is None)])
    plain = Kernels(FoldRows(folds), by_fold, clusters)
    subspace = Subspace((0,), errors, (), errors, weights, arm)
    return plain, pool(plain, [subspace], {0: errors}), errors, weights[:, None]


@UNITS
@pytest.mark.parametrize("far", [1, 30])
def test_predictions_and_what_is_withheld_add_up_to_least_squares_on_the_other_units(clusters, far):
    rng = np.random.default_rng(0)
    columns, response, other = rng.standard_normal((3, ROWS, 2))
    weights, units = rng.random(ROWS), np.arange(ROWS) if clusters is None else clusters
    columns[0] = far
    expected = []
    for row, unit in zip(columns, units, strict=True):
        root = np.sqrt(weights) * (units != unit)
        fit = np.linalg.lstsq(columns * root[:, None], response * root[:, None], rcond=None)[0]
        expected.append(row @ fit)
    regression, response = (
        PooledRegression(columns, np.zeros_like, weights, clusters),
        (weights[:, None] * response),
    )
    value = np.vdot(other, regression.predict(response))
    withheld = regression.withheld(response, other).value
    assert (withheld != 0) == (far > 1)
    assert value + ROWS * withheld == pytest.approx(np.vdot(other, expected))
    assert np.vdot(response, regression.transposed(other)) == pytest.approx(value)


@UNITS
@ARMS
def test_folds_that_hold_the_errors_are_left_alone(clusters, arm):
    plain, completed, _, _ = pooled(clusters, arm, held=2)
    assert completed is plain


@UNITS
@ARMS
def test_an_error_that_has_no_column_is_recovered_in_full(clusters, arm):
    plain, completed, errors, weights = pooled(clusters, arm, held=1)
    error = errors @ [[1.0], [-2.0]]
    regress = "apply_to_v" if arm is None else "apply_to_u"
    assert getattr(completed, regress)(0, weights * error) == pytest.approx(error)
    assert np.std(getattr(plain, regress)(0, weights * error) - error) > 1


@UNITS
@ARMS
def test_the_variance_is_that_of_the_statistic(clusters, arm):
    _, kernels, errors, weights = pooled(clusters, arm, held=0)
    rng, values, variances = np.random.default_rng(1), [], []
    for _ in range(400):
        u, v = weights * (2 * errors[:, :1] + rng.standard_normal((2, ROWS, 1)))
        parts = kernels.variance_parts([(0, u, v)], ROWS)
        values.append(np.mean(u * (v - kernels.apply_to_v(0, v))))
        rows = (u * v)[:, 0] - parts.influence
        sums = np.bincount(np.arange(ROWS) if clusters is None else clusters, rows - rows.mean())
        variances.append(sums @ sums / ROWS**2)
    assert abs(np.mean(values)) < 3 * np.std(values) / 20
    assert np.mean(variances) == pytest.approx(np.var(values), rel=0.25)


def test_a_curve_between_forty_clusters_is_corrected():
    """The effect is 0, and the learners miss the curve. A fold has room for two columns."""
    left = []
    for seed in range(10):
        rng, clusters = np.random.default_rng(seed), np.arange(400) // 10
        x = rng.uniform(-2, 2, (40, 1))[clusters]
        noise = rng.standard_normal((2, 40))[:, clusters] + rng.standard_normal((2, 400))
        y, d = x[:, 0] ** 2 + noise / 2
        own = 4 / 3 + 0.1 * x[:, 0]
        found = {"y": y, "d": d, "x": x, "y_pred": own, "d_pred": own, "folds": clusters % 5}
        row = report_of(found | {"clusters": clusters}).summary.iloc[0]
        left.append(row.corrected_coef / row.coef)
    assert abs(np.median(left)) < 0.2
