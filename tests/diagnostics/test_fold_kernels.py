"""The short cuts in the sums over folds give what the long way gives."""

import numpy as np
import pytest

from afect_doubleml.diagnostics._fold_kernels import Kernels, leading_components
from afect_doubleml.diagnostics._fold_rows import FoldRows
from afect_doubleml.kernels import Projection, damped_kernel, sample_projection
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
