"""The pipeline against sums over pairs, with a separate regression for each row left out."""

import numpy as np
import pytest
from crossfits import arguments, arm_arguments, report_of, row_of
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml.kernels._damped import damped_kernel
from afect_doubleml.kernels._gram import sample_projection
from afect_doubleml.kernels._nested import nested_basis

BASIS = PolynomialFeatures(2)


def left_out(u, v, z, weights, folds, groups=None):
    """The mean of v times u's regression on the fold's other rows, or other clusters."""
    groups = np.arange(len(u)) if groups is None else groups
    total = 0.0
    for j in range(len(u)):
        others = (folds == folds[j]) & (groups != groups[j])
        gram = (z[others].T * weights[others]) @ z[others]
        total += v[j] * z[j] @ np.linalg.solve(gram, z[others].T @ u[others])
    return total / len(u)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_partially_linear(weighted, clustered):
    clusters = np.arange(160) // 2
    found = arguments(160, width=2, folds=1 * (clusters >= 30))
    w = np.exp(0.3 * found["x"][:, 1] * weighted)
    w /= w.mean()
    groups = clusters if clustered else None
    u, v, z = (
        found["y"] - found["y_pred"],
        found["d"] - found["d_pred"],
        BASIS.fit_transform(found["x"]),
    )
    covariance, variance = (left_out(w * a, w * v, z, w, found["folds"], groups) for a in (u, v))
    report = report_of(found | {"weights": w, "clusters": groups}, basis=BASIS, gram="loo")
    row, tests = report.summary.iloc[0], report.tests.estimate["d"]
    assert row.coef == pytest.approx(np.mean(w * u * v) / np.mean(w * v * v))
    assert (tests["covariance"], tests["variance"]) == pytest.approx((covariance, variance))
    corrected = (np.mean(w * u * v) - covariance) / (np.mean(w * v * v) - variance)
    assert (row.corrected_coef, row.bias) == pytest.approx((corrected, row.coef - corrected))


def test_average_effect():
    found = arm_arguments(300)
    found["x"] = found["x"][:, :2]
    y, d, p, z = found["y"], found["d"], found["propensity"], BASIS.fit_transform(found["x"])
    on = left_out(d * (y - found["y1_pred"]), d / p - 1, z, d, found["folds"])
    off = left_out(
        (1 - d) * (y - found["y0_pred"]), (1 - d) / (1 - p) - 1, z, 1 - d, found["folds"]
    )
    assert row_of(found, basis=BASIS).bias == pytest.approx(on - off)


@pytest.mark.parametrize("spans_v", [False, True])
def test_the_default_kernel_damps_extrapolation(spans_v):
    rng = np.random.default_rng(0)
    z, (u, v) = rng.standard_t(2, (30, 4)), rng.standard_normal((2, 30))
    regressed, other = (v, u) if spans_v else (u, v)
    expected, damped = 0.0, 0
    for j in range(30):
        rest = np.delete(z, j, axis=0)
        direction = np.linalg.solve(rest.T @ rest, z[j])
        reach = direction @ z[j]
        damped += reach > 2
        expected += other[j] * direction @ rest.T @ np.delete(regressed, j) / max(reach / 2, 1) / 30
    kernel = damped_kernel(sample_projection(z, None), None, None, spans_v)
    assert damped
    assert kernel.value(u[:, None], v[:, None]) == pytest.approx(expected)


def test_whitening_keeps_the_order_and_drops_repeats():
    rng = np.random.default_rng(0)
    a, b, weights = rng.standard_normal(50), rng.standard_normal(50), rng.random(50)
    values = np.array([np.ones(50), 1e9 + a, np.full(50, 0.1), 3 * a - 1, 1e-12 * b])
    white, kept = nested_basis(values, weights)
    assert list(kept) == [0, 1, 4]
    np.testing.assert_allclose((white.T * weights) @ white, np.eye(3), atol=1e-9)
    assert np.corrcoef(white[:, 1], a)[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("faint", [1e-2, 1e-3])
@pytest.mark.parametrize("arm_rows", [0, 1])
def test_a_column_that_an_arm_barely_spans_adds_little_noise(clustered, faint, arm_rows):
    """The column is of full size on some rows outside the arm, and on at most one inside."""
    rng = np.random.default_rng(0)
    inside = 1.0 * (np.arange(400) % 2)
    rare = faint * rng.standard_normal(400)
    rare[:20:2], rare[1 : 2 * arm_rows : 2] = 1.0, 1.0
    z = np.column_stack([np.ones(400), rng.standard_normal(400), rare])
    u, v = (inside * rng.standard_normal(400))[:, None], (2 * inside - 1)[:, None]
    clusters = np.arange(400) // 4 if clustered else None
    without, with_it = (
        damped_kernel(sample_projection(z[:, :k], inside), inside, clusters, False).statistic(u, v)
        for k in (2, 3)
    )
    noise = np.sqrt(2 / 400)  # the standard error of the arm's mean
    assert with_it.se < without.se + noise / 2
    assert abs(with_it.value - without.value) < noise
