"""Factor a Gram matrix once, and pair it with a basis."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..errors import AfectError
from ..tables import Array, Matrix, dense, row_blocks, row_dots
from ._projection import Projection, SparseProjection, WhiteSparseProjection, is_thin, weighted_gram

MAX_DENSE = 8192  # columns of a dense Gram matrix: 512 MiB each
MAX_BAND_ENTRIES = 2**24  # columns times bandwidth of a sparse one
_WORTH_BANDING = 1024  # columns
_REDUNDANT = 1e-11  # the share of a column's squared length below which it repeats the others
_MAX_INFLATION = 2.0
_MAX_MISMATCH = 1e5
_MAX_UNSEEN = 0.1  # the share of rows in columns that the Gram matrix has to drop

SINGULAR = (
    "The Gram matrix is singular or ill-conditioned. Drop basis columns that are redundant or "
    "that almost no row touches, use a smaller basis, or estimate the matrix from more rows."
)


class Factor(Protocol):
    """A factored Gram matrix."""

    def project(self, z: Matrix) -> Projection: ...


class DenseFactor:
    """Holds a root R with R R′ = Ω⁻¹, in which dropped columns have zero rows."""

    def __init__(self, root: Array) -> None:
        self.root = root

    @cached_property
    def _inverse(self) -> Array:
        return self.root @ self.root.T

    def project(self, z: Matrix) -> Projection:
        if is_thin(z, 0.15):
            return SparseProjection(z, self.root, self._inverse)
        return Projection(dense(z), self.root)


class BandedFactor:
    """A banded Cholesky factor, for a sparse matrix too large to hold dense."""

    def __init__(self, gram: Matrix, strict: bool, widest: int) -> None:
        gram = sparse.csr_matrix(gram)
        used = np.flatnonzero(gram.diagonal() > 0)
        if len(used) < (gram.shape[0] if strict else 1):
            raise AfectError(SINGULAR, code="unstable_gram")
        self.order = used[reverse_cuthill_mckee(gram[used][:, used], symmetric_mode=True)]
        band = _band(gram, self.order, widest)
        if not strict:
            # A slight ridge carries the factorisation past redundant columns, and so shows them.
            ridged = np.vstack([band[0] * (1 + 1e-12), band[1:]])
            pivots, info = linalg.lapack.dpbtrf(ridged, lower=1)
            if not info and not (kept := pivots[0] ** 2 > 1e-8 * band[0]).all():
                self.order = self.order[kept]
                band = _band(gram, self.order, widest)
        self.band, info = linalg.lapack.dpbtrf(band, lower=1)
        if info or (self.band[0] ** 2 < _REDUNDANT * band[0]).any():
            raise AfectError(SINGULAR, code="unstable_gram")

    def project(self, z: Matrix) -> Projection:
        z = sparse.csr_matrix(z)[:, self.order]
        if len(self.band) == 1:
            return WhiteSparseProjection(sparse.csr_matrix(z.multiply(1 / self.band)))
        z.sort_indices()
        # Rows that start near each other are solved together, on their own stretch of the band.
        order = np.argsort(np.append(z.indices, 0)[z.indptr[:-1]], kind="stable")
        parts = [self._whiten(z[order[block]]) for block in row_blocks(*z.shape)]
        return WhiteSparseProjection(sparse.vstack(parts, format="csr")[np.argsort(order)])

    def _whiten(self, z: Matrix) -> Matrix:
        """z L′⁻¹. A solution is zero before its row's columns, and decays geometrically after."""
        if not z.nnz:
            return z
        start, end, margin = z.indices.min(), z.indices.max() + 1, 16 * len(self.band)
        while True:
            stop = min(end + margin, z.shape[1])
            right = z[:, start:stop].toarray().T
            solved = linalg.lapack.dtbtrs(self.band[:, start:stop], right, "L", overwrite_b=1)[0].T
            size = np.abs(solved)
            kept = size > 1e-13 * size.max(axis=1, keepdims=True)
            if stop == z.shape[1] or not kept[:, -len(self.band) :].any():
                rows, columns = np.nonzero(kept)
                return sparse.csr_matrix((solved[kept], (rows, columns + start)), shape=z.shape)
            margin *= 4


def _band(gram: Matrix, order: Array, widest: int) -> Array:
    """These rows and columns in LAPACK's banded form."""
    lower = sparse.tril(gram[order][:, order], format="coo")
    offsets = lower.row - lower.col
    if offsets.max() >= widest:
        raise AfectError(
            f"A Gram matrix of more than {MAX_DENSE:,} columns must be nearly banded, and this "
            f"one has bandwidth {offsets.max():,}. Use one covariate, a tensor partition, or "
            f"at most {MAX_DENSE:,} columns."
        )
    band = np.zeros((offsets.max() + 1, len(order)))
    band[offsets, lower.col] = lower.data
    return band


def check_dense_width(width: int) -> None:
    if width > MAX_DENSE:
        raise AfectError(
            f"The basis has {width:,} columns, over the limit of {MAX_DENSE:,} for a dense Gram "
            "matrix. Use fewer columns, or a sparse basis with a known matrix or `unlabeled=`."
        )


def check_fewer_columns(width: int, rows: int, what: str = "rows") -> None:
    if width >= rows:
        raise AfectError(
            f"The basis has k = {width:,} columns but there are only {rows:,} {what}, so the Gram "
            "matrix cannot be estimated. Use a smaller basis, or give a known matrix or more "
            "unlabeled rows."
        )


def factor(gram: Matrix, *, strict: bool = False, rows: int | None = None) -> Factor:
    """Factor ``gram``. Redundant columns are dropped, or refused when ``strict``.

    ``rows`` is the size of the sample to be projected. With few rows per column K is sparse, and
    a banded factor saves most of the time and memory.
    """
    width = gram.shape[0]
    if sparse.issparse(gram) and width > MAX_DENSE:
        return BandedFactor(gram, strict, MAX_BAND_ENTRIES // width)
    if is_thin(gram) and rows is not None and width > max(_WORTH_BANDING, rows / 2):
        with suppress(AfectError):
            return BandedFactor(gram, strict, width // 32)
    return dense_factor(gram, strict=strict)


def dense_factor(gram: Matrix, *, strict: bool = False) -> DenseFactor:
    width = gram.shape[0]
    check_dense_width(width)
    diagonal = gram.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    unit = dense(gram) * scale
    unit *= scale[:, None]
    upper, pivots, rank, _ = linalg.lapack.dpstrf(unit.T, tol=_REDUNDANT, overwrite_a=1)
    if rank == 0 or (strict and rank < width):
        raise AfectError(SINGULAR, code="unstable_gram")
    kept = pivots[:rank] - 1
    root = np.zeros((width, rank))
    root[kept] = np.triu(linalg.lapack.dtrtri(upper[:rank, :rank], overwrite_c=1)[0])
    root *= scale[:, None]
    return DenseFactor(root)


def read_known(gram: Matrix, width: int) -> Matrix:
    """Check a matrix that the user supplied."""
    try:
        gram = (
            sparse.csr_matrix(gram, dtype=float)
            if sparse.issparse(gram)
            else np.asarray(gram, dtype=float)
        )
    except (TypeError, ValueError):
        raise AfectError("`gram` is not a name or a numeric matrix. Pass one of those.") from None
    if gram.shape != (width, width):
        raise AfectError(
            f"`gram` has shape {gram.shape} but the basis has {width} columns. "
            f"Pass a {width} × {width} matrix."
        )
    if not np.isfinite(gram.sum()) or abs(gram - gram.T).max() > 1e-6 * abs(gram).max():
        raise AfectError("`gram` is not finite and symmetric. Pass the matrix E[w z z′].")
    return gram


def factor_known(gram: Matrix, width: int) -> Factor:
    return factor(read_known(gram, width), strict=True)


def known_projection(z: Matrix, gram: Matrix) -> Projection:
    """K for the user's matrix, unless that is nearly singular where the sample is not."""
    gram = read_known(gram, z.shape[1])
    projection = factor(gram, strict=True, rows=z.shape[0]).project(z)
    # With the true matrix both sums have mean n k, whatever its condition.
    if projection.diagonal.sum() > _MAX_MISMATCH * np.sum(row_dots(z.T, z.T) / gram.diagonal()):
        raise AfectError(
            "`gram` is ill-conditioned: it is nearly singular in a direction in which the basis "
            "varies. Pass E[w z z′] for these columns, or use gram='auto'.",
            code="unstable_gram",
        )
    return projection


def sample_projection(z: Matrix, weights: Array | None) -> Projection:
    """The hat matrix z (Σ w z z′)⁻¹ z′ of the sample itself."""
    rows = z.shape[0] if weights is None else int(np.count_nonzero(weights))
    check_fewer_columns(z.shape[1], rows)
    check_dense_width(z.shape[1])
    return factor(weighted_gram(z, weights)).project(z)


def check_covered(z: Matrix, gram: Matrix, weights: Array | None) -> None:
    """Refuse a matrix from other rows that never enter much of the sample's territory."""
    unseen = np.flatnonzero(gram.diagonal() == 0)
    if not len(unseen) or (weights is not None and not weights.any()):
        return
    touched = np.asarray(abs(z[:, unseen]).sum(axis=1)).ravel() > 0
    if (share := np.average(touched, weights=weights)) > _MAX_UNSEEN:
        raise AfectError(
            f"The Gram matrix does not cover the sample: {share:.0%} of the rows use basis columns "
            "that are zero on all the rows it comes from. Use a smaller basis, or more rows from "
            "the same population.",
            code="unstable_gram",
        )


def check_stable(projection: Projection, weights: Array | None) -> Projection:
    """Refuse an estimated matrix that does not fit the sample.

    With the true matrix, w z′ Ω⁻¹ z has mean k. An estimate that is nearly singular where the
    sample has rows inflates that mean, and the statistic with it.
    """
    lengths = projection.diagonal if weights is None else weights * projection.diagonal
    inflation = lengths.mean() / projection.rank
    if not inflation <= _MAX_INFLATION:
        raise AfectError(
            f"The estimated Gram matrix is ill-conditioned: it inflates the basis {inflation:.3g} "
            "times on the held-out rows. Use a smaller basis, more rows for the matrix, or "
            "gram='auto'.",
            code="unstable_gram",
        )
    return projection
