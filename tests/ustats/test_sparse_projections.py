"""Each shortcut for sparse or wide bases gives the numbers of the plain dense route."""

import tracemalloc

import numpy as np
import pytest
from codes import refused
from scipy import sparse

from afect_doubleml import AfectError
from afect_doubleml.bases import PartitionBasis, SplineBasis, WaveletBasis
from afect_doubleml.kernels import _gram
from afect_doubleml.kernels._projection import weighted_gram
from afect_doubleml.paper import SAMPLE_KERNELS
from afect_doubleml.ustats import if22, if33, if44

GRID = (np.arange(2**15) + 0.5) / 2**15


def local_sample(basis, rows, size):
    rng = np.random.default_rng(0)
    x = rng.permutation((np.arange(rows) + rng.random(rows)) / rows)
    fitted = basis.fit(GRID)
    on_grid = fitted.transform(GRID, size)
    u, v = np.sin(9 * x) + rng.normal(size=(2, rows))
    return u, v, fitted.transform(x, size), on_grid.T @ on_grid / len(GRID)


def assert_same(found, expected):
    assert (found.value, found.se) == pytest.approx((expected.value, expected.se), rel=1e-7)


@pytest.mark.parametrize("size", [32, 128, 257])
@pytest.mark.parametrize("gram", SAMPLE_KERNELS)
def test_sample_gram_matrices(gram, size):
    u, v, z, _ = local_sample(SplineBasis(scale="unit", degree=1), 1200, size)
    w = 1 + (np.arange(1200) % 3) / 2
    options = {"gram": gram, "gram_weights": w if size == 128 else None}
    assert_same(if22(u, v, z, **options), if22(u, v, z.toarray(), **options))


@pytest.mark.parametrize("statistic", [if22, if33, if44])
@pytest.mark.parametrize(("rows", "size"), [(600, 32), (600, 128), (100, 512)])
def test_known_matrices(statistic, rows, size):
    u, v, z, gram = local_sample(SplineBasis(scale="unit"), rows, size)
    assert_same(statistic(u, v, z, gram=gram), statistic(u, v, z.toarray(), gram=gram.toarray()))


@pytest.mark.parametrize("statistic", [if22, if33, if44])
@pytest.mark.parametrize(
    "basis",
    [
        SplineBasis(scale="unit"),
        PartitionBasis(scale="unit"),
        PartitionBasis(scale="unit", degree=0),
        WaveletBasis(scale="unit"),
    ],
    ids=lambda basis: basis.label,
)
def test_banded_matrices(basis, statistic, monkeypatch):
    u, v, z, gram = local_sample(basis, 300, 512)
    z, gram = z[:, :512], gram[:512, :512]  # a wavelet basis this wide has no line
    z = sparse.diags(1.0 * (np.arange(300) > 2)) @ z  # and some rows touch no column
    expected = statistic(u, v, z.toarray(), gram=gram.toarray())
    monkeypatch.setattr(_gram, "MAX_DENSE", 100)
    assert_same(statistic(u, v, z, gram=gram), expected)


def test_fourth_order_with_one_banded_and_one_dense_matrix(monkeypatch):
    u, v, wide, wide_gram = local_sample(SplineBasis(scale="unit"), 300, 512)
    _, _, z, gram = local_sample(SplineBasis(scale="unit"), 300, 8)
    expected = if44(u, v, wide, z, gram=(wide_gram, gram))
    monkeypatch.setattr(_gram, "MAX_DENSE", 100)
    assert_same(if44(u, v, wide, z, gram=(wide_gram, gram)), expected)
    assert_same(if44(v, u, z, wide, gram=(gram, wide_gram)), expected)


@pytest.mark.parametrize("redundant", [False, True])
def test_a_wide_training_matrix_is_banded_without_its_redundant_columns(redundant):
    u, v, z, _ = local_sample(SplineBasis(scale="unit"), 200, 1027)
    z_train = SplineBasis(scale="unit").fit(GRID).transform(GRID[::4], 1027)
    if redundant:
        z, z_train = (sparse.hstack([part, part[:, [5]]], format="csr") for part in (z, z_train))
    moment = weighted_gram(z_train) / z_train.shape[0]
    assert len(_gram.factor(moment, rows=200).order) == 1027
    expected = if22(u, v, z[:, :1027], gram=moment[:1027, :1027].toarray())
    assert_same(if22(u, v, z, gram="train", z_train=z_train), expected)


def test_a_singular_banded_matrix_is_refused():
    z = sparse.eye(10, 9000, format="csr")
    repeated = sparse.block_diag([np.ones((2, 2)), sparse.eye(8998)])
    for gram in (repeated, sparse.diags(np.arange(9000.0))):
        with refused("unstable_gram"):
            if22(np.ones(10), np.ones(10), z, gram=gram)


def test_a_wide_matrix_with_a_dense_column_is_refused():
    gram = sparse.eye(9000, format="lil")
    gram[0, 1:] = 1e-3
    with pytest.raises(AfectError, match="nearly banded"):
        if22(np.ones(10), np.ones(10), sparse.eye(10, 9000), gram=gram + gram.T)


@pytest.mark.parametrize("width", [5, 70])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_weighted_gram_with_weights_of_both_signs(form, width):
    rng = np.random.default_rng(1)
    z, w = rng.normal(size=(15_000, width)), rng.normal(size=15_000)
    np.testing.assert_allclose(weighted_gram(form(z), w), (z.T * w) @ z, atol=1e-8)


@pytest.mark.parametrize("gram", ["auto", "loo", "partial", "quasi", "debiased", np.eye(5)])
def test_no_square_matrix_over_rows_is_formed(gram):
    rows, rng = 5000, np.random.default_rng(2)
    (u, v), z = rng.normal(size=(2, rows)), rng.normal(size=(rows, 5))
    tracemalloc.start()
    if22(u, v, z, gram=gram)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows**2 / 2
