"""Weighted means and variances of a table's columns, over the values that are not missing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ._arrays import Array, Matrix, row_blocks

_ROUNDING = 1e-12  # of the mean square, below which a variance is none


def weighted_moments(x: Matrix, weights: Array, spread: Sequence[int]) -> tuple[Array, Array]:
    """The means under each of the (sets, rows) ``weights``, and the variances under some of them.

    The means are about an origin for each column, so only their differences have a meaning.
    """
    sums, missing = np.zeros((2, len(weights), x.shape[1]))
    squares = np.zeros((len(spread), x.shape[1]))
    if sparse.issparse(x):
        values, gaps = (sparse.csr_matrix(x, dtype=float, copy=True) for _ in range(2))
        gaps.data = 1.0 * ~np.isfinite(values.data)
        values.data[gaps.data > 0] = 0.0
        sums, missing, squares = weights @ values, weights @ gaps, weights[spread] @ values.power(2)
    else:
        origin = np.nan_to_num(np.array(x[0], dtype=float), posinf=0.0, neginf=0.0)
        for rows in row_blocks(*x.shape):
            block = x[rows] - origin
            if not (known := np.isfinite(block)).all():
                block[~known] = 0.0
                missing += weights[:, rows] @ ~known
            sums += weights[:, rows] @ block
            squares += weights[spread, rows] @ np.square(block, out=block)
    totals = weights.sum(axis=1, keepdims=True)
    totals = np.where(
        np.abs(totals - missing) > _ROUNDING * np.abs(totals), totals - missing, np.nan
    )
    means, squares = sums / totals, squares / totals[spread]
    variances = squares - means[spread] ** 2
    return means, np.where(variances > _ROUNDING * squares, variances, 0.0)
