"""The pipeline against sums over pairs, with a separate regression for each row left out."""

import numpy as np
import pytest
from crossfits import arguments, arm_arguments, report_of, row_of
from sklearn.preprocessing import PolynomialFeatures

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
