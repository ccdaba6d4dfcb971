"""The matrix K = z Ω⁻¹ z′, used through products so that it is never formed whole.

Arguments named ``a`` are (rows, m) arrays, and each of their columns is treated alike.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..tables import Array, Matrix, dense, row_blocks, row_dots, scale_rows

_SYMMETRIC_FROM = 64  # columns from which two symmetric products beat one general product
_WIDE_BLOCK = 2**22  # entries per block when each block also costs k² or n operations
_CACHED_BLOCK = 2**15  # entries per block that a processor's second cache holds
# From this many operations on, the moments of a variance are summed in single precision, which
# takes half the time. Up to this variance inflation, that leaves five digits of a standard error.
_LARGE_PRODUCT = 1e8
_MAX_INFLATION = 100.0
_SINGLE_RANGE = 1e20  # of a column's sum of squares, so that single precision cannot overflow


def weighted_gram(z: Matrix, weights: Array | None = None) -> Matrix:
    """Σ w z z′, sparse when z has few non-zeros."""
    if is_thin(z):
        return z.T @ (z if weights is None else scale_rows(z, weights))
    if weights is None and not sparse.issparse(z):
        return z.T @ z
    rows, width = z.shape
    total = np.zeros((width, width))
    for block in row_blocks(rows, width, max(2**16, 4 * width**2)):
        total += _block_gram(dense(z[block]), None if weights is None else weights[block])
    return total


def _block_gram(part: Array, w: Array | None) -> Array:
    if w is None or w.min() >= 0:
        part = part if w is None else part * np.sqrt(w)[:, None]
        return part.T @ part
    if part.shape[1] < _SYMMETRIC_FROM:
        return (part * w[:, None]).T @ part
    positive, negative = part[w > 0], part[w < 0]
    positive *= np.sqrt(w[w > 0])[:, None]
    negative *= np.sqrt(-w[w < 0])[:, None]
    return positive.T @ positive - negative.T @ negative


def _single_grams(z: Array, weights: Array) -> Array:
    """Σ w z z′ for each column of ``weights``, with each block of rows in single precision."""
    rows, width = z.shape
    scales = np.maximum(np.abs(weights).max(axis=0), np.finfo(float).tiny)
    totals = np.zeros((len(scales), width, width))
    for block in row_blocks(rows, width, max(2**17, 8 * width**2)):
        part = z[block].astype(np.float32, copy=False)
        for total, w in zip(totals, (weights[block] / scales).T.astype(np.float32), strict=True):
            total += _block_gram(part, w)
    return totals * scales[:, None, None]


def is_thin(matrix: Matrix, share: float = 0.05) -> bool:
    """Whether sparse products beat dense ones, which are some 20 times as fast per number."""
    return sparse.issparse(matrix) and matrix.nnz < share * matrix.shape[0] * matrix.shape[1]


class Projection:
    """K for dense z. ``root`` is any R with R R′ = Ω⁻¹; None means that z is already white."""

    def __init__(self, z: Matrix, root: Array | None = None) -> None:
        self.z, self.root = z, root
        self.rows: int = z.shape[0]
        self.rank: int = z.shape[1] if root is None else root.shape[1]

    def whitened(self, block: slice = slice(None)) -> Matrix:
        """Rows of a matrix W with W W′ = K."""
        return self.whiten(self.z[block])

    def whiten(self, rows: Matrix) -> Matrix:
        """Any rows with the columns of z, in the coordinates of W."""
        return rows if self.root is None else rows @ self.root

    def apply(self, a: Array) -> Array:
        """K a."""
        return self.fit((a.T @ self.z).T)

    def fit(self, sums: Array) -> Array:
        """z Ω⁻¹ times the (k, m) ``sums``."""
        return self.z @ (sums if self.root is None else self.root @ (self.root.T @ sums))

    def apply_off(self, a: Array) -> Array:
        """Σ over j ≠ i of K_ij a_j."""
        return self.apply(a) - self.diagonal[..., None] * a

    @cached_property
    def diagonal(self) -> Array:
        if self.root is None:
            return row_dots(self.z, self.z)
        blocks = row_blocks(self.rows, self.rank)
        if self._large and self.rank == self.z.shape[1]:
            upper = np.linalg.qr(self.root.T, mode="r")  # a triangular root costs half as much
            parts = (linalg.blas.dtrmm(1.0, upper, self.z[block].T).T for block in blocks)
        else:
            parts = (self.whitened(block) for block in blocks)
        return np.concatenate([row_dots(part, part) for part in parts])

    def block(self, block: slice) -> Matrix:
        """Some rows of K."""
        left = self.whitened(block)
        return (left if self.root is None else left @ self.root.T) @ self.z.T

    def square_apply(self, a: Array) -> Array:
        """Σ over j ≠ i of K_ij² a_j."""
        if self._by_rows:
            parts = (self.block(b) for b in row_blocks(self.rows, self.rows, _WIDE_BLOCK))
            full = np.vstack([(p.power(2) if sparse.issparse(p) else p * p) @ a for p in parts])
        else:
            full = np.column_stack([self._quadratic(self._moment(column)) for column in a.T])
        return full - self.diagonal[:, None] ** 2 * a

    def square_forms(self, a: Array) -> Array:
        """Σ over i ≠ j of K_ij² a_ir a_js, for every pair of columns r and s."""
        if self._by_rows:
            return a.T @ self.square_apply(a)
        if self._single_precision:
            root, moments = self.root, list(_single_grams(self.z, a))
            moments = moments if root is None else [root.T @ gram @ root for gram in moments]
        else:
            moments = [self._moment(column) for column in a.T]
        full = np.array([m.ravel() for m in moments]) @ np.array([m.T.ravel() for m in moments]).T
        own = self.diagonal[:, None] * a
        return full - own.T @ own

    @property
    def _by_rows(self) -> bool:
        """Whether blocks of K cost less than k × k moments."""
        return self.rows < self.rank

    @property
    def _large(self) -> bool:
        return not sparse.issparse(self.z) and self.rows * self.rank**2 >= _LARGE_PRODUCT

    @cached_property
    def _single_precision(self) -> bool:
        if not self._large or self.root is None:
            return self._large
        if self.rank < self.z.shape[1]:
            return False
        squares = np.sum(np.linalg.inv(self.root) ** 2, axis=0)
        inflation = squares * row_dots(self.root, self.root)
        in_range = 1 / _SINGLE_RANGE < squares.min() <= squares.max() < _SINGLE_RANGE
        return bool(in_range and inflation.max() < _MAX_INFLATION)

    def _moment(self, weights: Array) -> Array:
        """A matrix similar to Ω⁻¹ Σ w z z′."""
        gram = weighted_gram(self.z, weights)
        return gram if self.root is None else self.root.T @ gram @ self.root

    def _quadratic(self, moment: Array) -> Array:
        parts = (self.whitened(block) for block in row_blocks(self.rows, self.rank))
        return np.concatenate([row_dots(part @ moment, part) for part in parts])


class CompactProjection(Projection):
    """K for a white z that is stored in single precision. Its products are summed in double.

    The rounding is independent between rows, so it moves a statistic by far less than a row does.
    """

    def whitened(self, block: slice = slice(None)) -> Array:
        return self.z[block].astype(float)

    def apply(self, a: Array) -> Array:
        blocks, fits = (
            list(row_blocks(self.rows, self.rank, _CACHED_BLOCK)),
            np.empty(a.shape[::-1]),
        )
        sums = sum(a[block].T @ self.whitened(block) for block in blocks)
        for block in blocks:
            fits[:, block] = np.dot(sums, self.whitened(block).T)
        return fits.T

    @cached_property
    def diagonal(self) -> Array:
        parts = map(self.whitened, row_blocks(self.rows, self.rank, _CACHED_BLOCK))
        return np.concatenate([row_dots(part, part) for part in parts])

    @property
    def _large(self) -> bool:
        return True


class SparseProjection(Projection):
    """K for sparse z and a dense Ω⁻¹. No product costs more than k per non-zero of z."""

    def __init__(self, z: Matrix, root: Array, inverse: Array) -> None:
        super().__init__(sparse.csr_matrix(z), root)
        self.inverse = inverse

    def apply(self, a: Array) -> Array:
        return self.fit(self.z.T @ a)

    def fit(self, sums: Array) -> Array:
        return self.z @ (self.inverse @ sums)

    @cached_property
    def diagonal(self) -> Array:
        return self._sandwich(self.inverse)

    def block(self, block: slice) -> Matrix:
        return (self.z @ np.ascontiguousarray((self.z[block] @ self.inverse).T)).T

    @property
    def _by_rows(self) -> bool:
        return bool(3 * self.rows * self.z.nnz < self.rank**3)

    def _moment(self, weights: Array) -> Array:
        gram = weighted_gram(self.z, weights)
        return (gram if is_thin(gram) else dense(gram)) @ self.inverse

    def _quadratic(self, moment: Array) -> Array:
        return self._sandwich(self.inverse @ moment)

    def _sandwich(self, middle: Array) -> Array:
        """z_i′ M z_i for each row."""
        counts = np.diff(self.z.indptr)
        most = int(counts.max())
        if 12 * most > len(middle):
            parts = (self.z[block] for block in row_blocks(self.rows, self.rank, _WIDE_BLOCK))
            return np.concatenate([row_dots(part, part @ middle) for part in parts])
        result = np.empty(self.rows)
        for block in row_blocks(self.rows, most**2):  # look up only the entries a row touches
            present = np.arange(most) < counts[block, None]
            at = np.where(present, self.z.indptr[:-1][block, None] + np.arange(most), 0)
            columns, values = self.z.indices[at], self.z.data[at] * present
            entries = middle[columns[:, :, None], columns[:, None, :]]
            result[block] = row_dots(np.einsum("ijk,ik->ij", entries, values), values)
        return result


class WhiteSparseProjection(Projection):
    """K for a white z that is sparse and very wide, so that K itself is sparse."""

    def apply(self, a: Array) -> Array:
        return dense(self.z @ (self.z.T @ a))

    @property
    def _by_rows(self) -> bool:
        return True
