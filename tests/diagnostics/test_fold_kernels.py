"""The short cuts in the sums over folds give what the long way gives."""

import numpy as np
import pytest

from afect_doubleml.diagnostics._fold_kernels import Kernels, leading_components
from afect_doubleml.diagnostics._fold_rows import FoldRows
from afect_doubleml.diagnostics._learner_errors import SquaredErrors
from afect_doubleml.kernels import (
    DampedKernels,
    Projection,
    damped_kernel,
    nested_basis,
    pair_variance,
    sample_projection,
)
from afect_doubleml.kernels._projection import CompactProjection
from afect_doubleml.scores import Term


def kernels_and_term(rows, threads=1):
    rng = np.random.default_rng(0)
    z, folds = rng.standard_normal((rows, 6)), np.split(np.arange(rows), 2)
    by_fold = [[damped_kernel(sample_projection(z[f], None), None, None, True)] for f in folds]
    v = (rng.standard_normal((rows, 5)) + 0.3 * z[:, :5]) * [1, 10, 1, 1e-3, 1]
    features = np.column_stack([np.ones(rows), z[:, :2]])
    term = Term(0, rng.standard_normal(rows) + 0.3 * z[:, 0], v, None, features)
    mixing = np.outer([1, 0.5, -1], [1, 0, 2, 0, 0]) + 0.05 * rng.standard_normal((3, 5)) / v.std(0)
    return Kernels(FoldRows(folds), by_fold, None, threads), term, mixing


def test_principal_components_keep_the_products_and_their_noise():
    kernels, term, mixing = kernels_and_term(2000)
    u, v = term.pair(np.zeros(15), mixing.ravel())
    plain = term.u[:, None] * (term.features @ mixing)
    assert u[:50] @ v[:50].T == pytest.approx(plain[:50] @ term.v[:50].T)
    assert leading_components(u, v)[0] == 1
    found = kernels.variance_parts([(0, u, v)], 2000)
    exact = [
        fold[0].variance_parts(plain[rows], term.v[rows])
        for rows, fold in zip(kernels.rows.each, kernels.by_fold, strict=True)
    ]
    influence = np.concatenate([parts.influence - parts.influence.mean() for parts in exact])
    assert found.influence == pytest.approx(influence)
    assert found.pairs == pytest.approx(sum(parts.pairs for parts in exact) / 4, rel=0.03)


def test_threads_change_nothing():
    found = []
    for threads in (1, 2):
        kernels, term, mixing = kernels_and_term(10_000, threads)
        pair = term.pair(np.zeros(15), mixing.ravel())
        found.append(kernels.variance_parts([(0, *pair)], 10_000))
    assert found[0].pairs == found[1].pairs
    assert np.array_equal(found[0].influence, found[1].influence)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e25, 0), (1, 1e3)])
def test_a_large_basis_keeps_five_digits_of_its_moments(scale, shift):
    rng = np.random.default_rng(0)
    z = scale * (rng.standard_normal((16_000, 80)) + shift)
    a = 1e30 * (rng.standard_normal((16_000, 2)) + np.array([0.5, 4]))
    projection = sample_projection(z, None)
    white = np.linalg.qr(z)[0]
    assert projection.diagonal == pytest.approx(np.sum(white**2, axis=1))
    exact = a.T @ Projection(white).square_apply(a)
    assert projection.square_forms(a) == pytest.approx(exact, rel=1e-5)


def uneven_folds(spans_v, weighted, outliers):
    """Interleaved folds of unequal sizes, whose bases have unequal widths."""
    rng = np.random.default_rng(1)
    labels = rng.permutation(np.repeat([0, 1, 2], [70, 50, 61]))
    folds, kernels = [np.flatnonzero(labels == fold) for fold in range(3)], []
    weights = 1.0 * (rng.random(len(labels)) < 0.7) if weighted else np.ones(len(labels))
    for fold, rows in enumerate(folds):
        columns = np.vstack([np.ones(len(rows)), rng.uniform(-1, 1, (2 + fold, len(rows)))])
        if fold in outliers:
            columns[-1, weights[rows].argmax()] = 40
        own = weights[rows] if weighted else None
        white = nested_basis(columns, own)[0]
        kernels.append(DampedKernels(white, [1, 2, len(columns)], own, None, spans_v)[2])
    u, v = rng.standard_normal((2, len(labels), 1))
    u, v = (u, v * weights[:, None]) if spans_v else (u * weights[:, None], v)
    return folds, kernels, u, v


@pytest.mark.parametrize("outliers", [(), (1,), (0, 1, 2)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("spans_v", [False, True])
def test_folds_measured_together_give_what_each_gives_alone(spans_v, weighted, outliers):
    folds, each, u, v = uneven_folds(spans_v, weighted, outliers)
    together, total = Kernels(FoldRows(folds), [[kernel] for kernel in each], None), len(u)
    assert len(together.rows.batches(tuple(each))) == 1
    assert [fold for fold, kernel in enumerate(each) if kernel.withholds] == list(outliers)
    parts, withheld = (
        together.variance_parts([(0, u, v)], total),
        together.withheld([(0, u, v)], total),
    )
    sums = np.zeros(4)
    for rows, kernel in zip(folds, each, strict=True):
        assert together.apply_to_v(0, v)[rows] == pytest.approx(kernel.apply_to_v(v[rows]))
        assert together.apply_to_u(0, u)[rows] == pytest.approx(kernel.apply_to_u(u[rows]))
        alone, rest = kernel.variance_parts(u[rows], v[rows]), kernel.withheld(u[rows], v[rows])
        assert parts.influence[rows] == pytest.approx(alone.influence - alone.influence.mean())
        share = len(rows) / total
        sums += [
            *(share**2 * np.array([alone.pairs, alone.excess, rest.se**2])),
            share * rest.value,
        ]
    assert [parts.pairs, parts.excess, withheld.se**2, withheld.value] == pytest.approx(sums)
    assert together.pair_noise([(0, u, v)], total) == pytest.approx(sums[:2])


def test_a_basis_in_single_precision_moves_the_statistic_by_a_millionth_of_its_error():
    rng = np.random.default_rng(2)
    white = np.linalg.qr(rng.standard_normal((20_000, 12)))[0]
    u, v = 3 + rng.standard_normal((2, 20_000, 1))
    exact, compact = (
        damped_kernel(projection, None, None, True).statistic(u, v)
        for projection in (Projection(white), CompactProjection(white.astype(np.float32)))
    )
    assert compact.value == pytest.approx(exact.value, abs=1e-6 * exact.se)
    assert compact.se == pytest.approx(exact.se, rel=1e-5)


@pytest.mark.parametrize("apart", [0, 0.009, 0.5])
def test_the_pair_noise_of_nearly_equal_residuals_is_the_sum_over_pairs(apart):
    rng = np.random.default_rng(3)
    white, u = np.linalg.qr(rng.standard_normal((80, 5)))[0], rng.standard_normal((80, 1))
    v = u * (1 + apart * rng.uniform(-1, 1, u.shape))
    squares, products = (white @ white.T) ** 2 * (1 - np.eye(80)), u @ v.T
    expected = np.sum(squares * products * (products + products.T))
    assert pair_variance(Projection(white), u, v) == pytest.approx(expected, rel=1e-4)


def test_a_squared_error_does_not_depend_on_those_measured_before():
    kernels, term, _ = kernels_and_term(400)
    first, shared = term.u[:, None], SquaredErrors(kernels)
    nearly = first.copy()
    nearly[np.abs(first).argmin()] += 1
    for residual in first, -3 * first, nearly, 0 * first, first:
        found, fresh = (f(0, residual, residual, None) for f in (shared, SquaredErrors(kernels)))
        assert (found.value, found.se) == pytest.approx((fresh.value, fresh.se))
