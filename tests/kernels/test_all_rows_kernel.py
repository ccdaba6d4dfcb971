"""The kernel for a basis that is a fixed share of the rows, against regressions done one by one."""

import numpy as np
import pytest
from scipy import sparse

from afect_doubleml.kernels import AllRowsKernel, Projection, jackknife_variance, sample_projection
from afect_doubleml.kernels._damped import DampedClusterKernel
from afect_doubleml.kernels._other_clusters import OtherClusters
from afect_doubleml.kernels._square_sums import SquareSums

ROWS = 60
WEIGHTS = {
    "plain": None,
    "arm": np.random.default_rng(1).uniform(0.5, 2, ROWS) * (np.arange(ROWS) % 4 > 0),
}
CLUSTERS = {"rows": None, "clusters": np.arange(ROWS) // 3}
each_weights = pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
each_clusters = pytest.mark.parametrize("clusters", CLUSTERS.values(), ids=CLUSTERS)


def basis(width, rows=ROWS):
    return np.column_stack([np.ones(rows), np.random.default_rng(0).uniform(size=(rows, width))])


def kernel_of(z, weights=None, clusters=None):
    return AllRowsKernel(sample_projection(z, weights), weights, clusters)


def leave_out_matrix(z, weights, clusters):
    """Each row's least squares on the other units, as a matrix to apply to a weighted residual."""
    units = np.arange(len(z)) if clusters is None else clusters
    weights = np.ones(len(z)) if weights is None else weights
    matrix = np.zeros((len(z), len(z)))
    for row, unit in enumerate(units):
        others = z[units != unit]
        gram = (others.T * weights[units != unit]) @ others
        matrix[row, units != unit] = others @ np.linalg.solve(gram, z[row])
    return matrix


@each_weights
@each_clusters
def test_it_is_the_regression_on_the_other_units(weights, clusters):
    z, identity = basis(5), np.eye(ROWS)
    kernel, expected = kernel_of(z, weights, clusters), leave_out_matrix(z, weights, clusters)
    np.testing.assert_allclose(kernel.apply_to_u(identity), expected, atol=1e-10)
    np.testing.assert_allclose(kernel.apply_to_v(identity), expected.T, atol=1e-10)


@each_weights
@each_clusters
def test_an_error_in_the_span_is_removed_even_from_rows_that_are_alone(weights, clusters):
    z = np.column_stack([basis(25), np.eye(ROWS)[:, [1, 2, 7]]])
    kernel, identity = kernel_of(z, weights, clusters), np.eye(ROWS)
    mass = np.ones((ROWS, 1)) if weights is None else weights[:, None]
    assert kernel.others.damping[[1, 2, 7]].max() < 1e-6
    np.testing.assert_allclose(mass * kernel.apply_to_u(mass * z), mass * z, atol=1e-8)
    np.testing.assert_allclose(
        kernel.apply_to_v(identity), kernel.apply_to_u(identity).T, atol=1e-8
    )


def test_pure_noise_has_no_error_although_some_rows_are_alone():
    kernel = kernel_of(np.column_stack([basis(20), np.eye(ROWS)[:, :10]]))
    assert np.trace(kernel.apply_to_u(np.eye(ROWS))) == pytest.approx(0, abs=1e-8)


@each_weights
def test_the_excess_is_the_noise_of_the_leave_out_predictions(weights):
    z, (u, v) = basis(5), np.random.default_rng(2).standard_normal((2, ROWS))
    mass, matrix = np.ones(ROWS) if weights is None else weights, leave_out_matrix(z, weights, None)
    u, left = mass * u, v - mass * (matrix.T @ v)
    leverage = mass * np.diag(z @ np.linalg.solve((z.T * mass) @ z, z.T))
    noise = (u - mass * (matrix @ u)) * np.sqrt(1 - leverage)
    pairs = left[:, None] * matrix * noise
    found = kernel_of(z, weights).variance_parts(u[:, None], v[:, None])
    again = (left @ noise) ** 2 / (left @ left) / (noise @ noise)
    assert found.excess == pytest.approx(np.sum(pairs**2) * (1 + again) / ROWS**2)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_the_variance_holds_with_a_dummy_for_every_few_rows(size):
    rows, rng = 1800, np.random.default_rng(0)
    kernel = kernel_of(sparse.eye(rows // size, format="csr")[np.arange(rows) // size])
    u, v = rng.standard_normal((2, rows, 1))
    parts, weights = kernel.variance_parts(u, v), v - kernel.apply_to_v(v)
    variance = jackknife_variance((u * v)[:, 0] - parts.influence, None) - parts.excess
    assert variance == pytest.approx(np.sum(weights**2) / rows**2, rel=0.15)


@pytest.mark.parametrize("size", [1, 2])
def test_with_half_as_many_columns_as_rows_the_variance_holds_under_uneven_noise(size):
    rows, rng = 240, np.random.default_rng(0)
    clusters = None if size == 1 else np.arange(rows) // size
    kernel, v = kernel_of(basis(115, rows), None, clusters), rng.standard_normal((rows, 1))
    weights = v - kernel.apply_to_v(v)
    sds = 0.3 + np.abs(weights)  # the hard case: the noise is largest where it counts most
    exact = np.sum((weights * sds).reshape(-1, size).sum(axis=1) ** 2) / rows**2
    jackknife, excess, hc2 = np.zeros((3, 300))
    for run in range(300):
        u = sds * np.repeat(rng.standard_normal(rows // size), size)[:, None]
        parts = kernel.variance_parts(u, v)
        jackknife[run] = jackknife_variance((u * v)[:, 0] - parts.influence, clusters)
        excess[run] = parts.excess
        squares = (weights * (u - kernel.projection.apply(u)))[:, 0] ** 2
        hc2[run] = np.sum(squares / (1 - kernel.projection.diagonal)) / rows**2
    assert np.mean(jackknife - excess) / exact == pytest.approx(1, abs=0.1)
    assert hc2.mean() < 0.8 * exact < 1.15 * exact < jackknife.mean()


def test_rows_at_a_level_that_an_arm_lacks_count_as_unspanned():
    level, inside = np.arange(ROWS) % 10, np.arange(ROWS) < 40
    inside &= level != 3
    z, mass = np.eye(10)[level], 1.0 * inside
    root = np.diag((z.T @ mass + 1e-9) ** -0.5)
    kernel = AllRowsKernel(Projection(z, root), mass, None)
    u, v = 2 * mass[:, None], -np.ones((ROWS, 1))
    np.testing.assert_allclose(kernel.unreached[:, 0], level == 3, atol=1e-6)
    assert kernel.unspanned(u, v) == pytest.approx(2 * 6 / ROWS)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_the_sums_of_squares_agree_however_they_are_taken(form):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((900, 350)) * (rng.random((900, 350)) < 0.05)
    projection, a = sample_projection(form(z), None), rng.uniform(size=(900, 2))
    squares = (z @ np.linalg.solve(z.T @ z, z.T)) ** 2 * (1 - np.eye(900))
    np.testing.assert_allclose(SquareSums(projection).square_forms(a), a.T @ squares @ a)
    np.testing.assert_allclose(SquareSums(projection).sketched(a), a.T @ squares @ a, rtol=0.02)


CLUSTERINGS = {
    "more than columns": np.arange(600) // 2,
    "uneven": np.random.default_rng(3).integers(25, size=600),
    "larger than the basis": np.random.default_rng(3).choice(5, 600, p=[0.4, 0.3, 0.2, 0.07, 0.03]),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("arm", [False, True])
@pytest.mark.parametrize("clusters", CLUSTERINGS.values(), ids=CLUSTERINGS)
def test_the_blocks_within_clusters_give_what_the_dense_basis_gives(clusters, arm, form):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((600, 2))[clusters]
    shared[clusters == 0] = 40  # so far out that it is damped
    own = (clusters == 1) * (np.arange(600) % 2)  # a column that one cluster has to itself
    z = np.column_stack([np.eye(70)[np.arange(600) % 70], shared, own])
    weights = rng.uniform(0.5, 2, 600) * (np.arange(600) % 11 > 0) if arm else None
    projection = sample_projection(form(z), weights)
    kernel, expected = (
        kind(projection, clusters, weights) for kind in (OtherClusters, DampedClusterKernel)
    )
    u = rng.standard_normal((600, 2)) * (kernel.weights > 0)
    assert np.any(kernel.damping == 0)
    assert np.any((kernel.damping > 0) & (kernel.damping < 1))
    np.testing.assert_allclose(kernel.damping, expected.damping, atol=1e-7)
    np.testing.assert_allclose(kernel.apply_to_u(u), expected.apply_to_u(u), atol=1e-7)
    np.testing.assert_allclose(kernel.apply_to_v(u), expected.apply_to_v(u), atol=1e-7)


@pytest.mark.parametrize(("count", "within"), [(60, 1e-8), (600, 0.05)])
def test_the_excess_of_clusters_is_a_sum_over_their_pairs(count, within):
    rows, rng = 1200, np.random.default_rng(0)
    z, clusters = basis(150, rows), np.arange(rows) % count
    hat, members = z @ np.linalg.solve(z.T @ z, z.T), np.eye(count)[clusters]
    same, (u, weights) = members @ members.T, rng.standard_normal((2, rows, 2))
    kernel = OtherClusters(sample_projection(z, None), clusters, None)
    left, axes = np.linalg.eigh(np.eye(rows) - hat * same)
    noise = (axes / np.sqrt(left)) @ axes.T @ (u - hat @ u)
    matrix = kernel.damping * ((axes / left) @ axes.T @ (hat * (1 - same)))
    pairs = members.T @ (matrix * (weights @ noise.T)) @ members
    found = kernel.noise_of_fit(u, kernel.apply_to_u(u), weights)
    assert found == pytest.approx(np.sum(pairs**2 + pairs * pairs.T) / rows**2, rel=within)
