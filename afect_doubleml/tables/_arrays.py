"""Array types, and the row blocks in which large arrays are processed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a SciPy sparse matrix

_BLOCK_ENTRIES = 2**18  # 2 MiB of floats, which stays in cache


def row_blocks(rows: int, width: int, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    """Slices that cover ``rows`` rows, each with about ``entries`` numbers."""
    step = max(entries // max(width, 1), 256)
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def side_by_side(first: Matrix, *others: Matrix) -> Matrix:
    """Sparse if the ``first`` is."""
    if sparse.issparse(first):
        return sparse.hstack([first, *map(sparse.csr_matrix, others)], format="csr")
    return np.hstack([first, *map(dense, others)])


def rows_of(values: Matrix, rows: Array | slice) -> Matrix:
    """``values[rows]``, in a fraction of the time for positions in a dense array."""
    if isinstance(values, np.ndarray) and isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
        return values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]
    return values[rows]


def take(values: Array | None, rows: Array | slice) -> Array | None:
    """Some rows of an array that may be absent."""
    return None if values is None else rows_of(values, rows)


def centered(rows: Array) -> Array:
    return rows - row_means(rows)


def row_means(rows: Array) -> Array:
    """As a column. On small arrays this takes half the time of the method ``mean``."""
    return np.add.reduce(rows, 1, keepdims=True) / rows.shape[1]


def row_sds(deviations: Array) -> Array:
    """The same for the standard deviations of centred rows."""
    return np.sqrt(np.einsum("ij,ij->i", deviations, deviations)[:, None] / deviations.shape[1])


def median(values: Array | Sequence[Any]) -> Any:
    """Along the first axis. Most fits have one repetition, for which NumPy's is mere overhead."""
    return values[0] if len(values) == 1 else np.median(values, axis=0)


def midranks(values: Array) -> Array:
    """Ranks from 1, with ties at their mean. SciPy's would add a second to the import."""
    order, ranks = np.argsort(values), np.empty(len(values))
    ordered = values[order]
    ends = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks[order] = np.repeat((ends[1:] + ends[:-1] + 1) / 2, ends[1:] - ends[:-1])
    return ranks


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(matrix):
        return sparse.csr_matrix(matrix.multiply(factors[:, None]))
    return matrix * factors[:, None]


def row_dots(left: Matrix, right: Matrix) -> Array:
    """The inner product of each row of ``left`` with the same row of ``right``."""
    if not isinstance(left, np.ndarray):
        return np.asarray(left.multiply(right).sum(axis=1)).ravel()
    if left.shape[-1] == 1 == right.shape[-1]:
        return (left * right)[..., 0]
    return np.einsum("...j,...j->...", left, right)


def indicators(labels: Array) -> Matrix:
    """A sparse column for each distinct label."""
    codes = np.unique(labels, return_inverse=True)[1]
    entries = np.ones(len(codes)), (np.arange(len(codes)), codes)
    return sparse.csr_matrix(entries, shape=(len(codes), codes.max(initial=-1) + 1))


def group_sums(values: Array, groups: Array | None) -> Array:
    """Sums of rows by group code 0, 1, 2, ...; without groups, the rows themselves."""
    if groups is None:
        return values
    if values.ndim == 1:
        return np.bincount(groups, values)
    rows = len(groups)
    return sparse.csr_matrix((np.ones(rows), (groups, np.arange(rows)))) @ values
