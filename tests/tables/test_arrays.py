"""The quick forms of common sums give what NumPy and SciPy give."""

import numpy as np
import pytest
from scipy import sparse, stats

from afect_doubleml.tables import centered, dense, midranks, pseudo_inverse, row_sds, rows_of

VALUES = np.random.default_rng(0).normal(5, 2, (40, 3))


@pytest.mark.parametrize("values", [VALUES[:, 0], VALUES[:, 0].round(), np.ones(4), np.ones(1)])
def test_midranks(values):
    np.testing.assert_array_equal(midranks(values), stats.rankdata(values))


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csr_matrix])
@pytest.mark.parametrize("rows", [np.array([7, -1, 7]), VALUES[:, 0] > 5, slice(3, 9)])
def test_rows_of(layout, rows):
    np.testing.assert_array_equal(dense(rows_of(layout(VALUES), rows)), VALUES[rows])


def test_row_sds():
    np.testing.assert_allclose(row_sds(centered(VALUES.T))[:, 0], VALUES.std(axis=0))


@pytest.mark.parametrize("matrix", [np.array([[-4.0]]), np.zeros((1, 1)), np.ones((2, 2))])
def test_pseudo_inverse(matrix):
    np.testing.assert_allclose(pseudo_inverse(matrix), np.linalg.pinv(matrix))
