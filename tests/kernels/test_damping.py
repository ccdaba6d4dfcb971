import numpy as np
import pytest

from afect_doubleml.kernels import (
    Projection,
    Target,
    damped_kernel,
    nested_basis,
    sample_projection,
)
from afect_doubleml.kernels._clusters import LeaveClusterOutKernel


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
    kernel = damped_kernel(
        projection, inside, clusters, False, None, (lambda: smaller) if nested else None
    )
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
    kernel = damped_kernel(Projection(white), None, clusters, False, None, lambda: smaller)
    assert kernel.apply_to_u(error[:, None])[:, 0] == pytest.approx(error)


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
