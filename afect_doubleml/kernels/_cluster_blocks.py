"""The blocks of K within clusters, held without a dense copy of the basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..tables import Array, Matrix, dense, row_blocks
from ._projection import Projection, weighted_gram

_BATCH_ENTRIES = 2**21  # of the whitened rows that are dense at one time: 16 MiB
_LARGE_CLUSTER = 64  # rows from which a loop over the clusters costs little beside their products


@dataclass(frozen=True)
class _Batch:
    """Clusters of one size, whose ``rows`` are (clusters, size).

    Each one's block is E E′, where E′ w E is diagonal and holds the cluster's ``shares`` of some
    directions. E is its ``axes``. A cluster with more rows than it touches columns is a batch of
    its own, and E is its sparse ``columns`` times the ``axes``.
    """

    rows: Array
    axes: Array
    shares: Array
    columns: Matrix | None = None

    def apply(self, a: Array, gains: Array) -> Array:
        """E diag(gains) E′ a, on these rows."""
        part = a[self.rows] if self.columns is None else (self.columns.T @ a[self.rows[0]])[None]
        part = self.axes @ (gains[..., None] * (self.axes.swapaxes(1, 2) @ part))
        return part if self.columns is None else self.columns @ part[0]

    def diagonal(self, gains: Array) -> Array:
        if self.columns is None:
            return np.einsum("cij,cij,cj->ci", self.axes, self.axes, gains)
        blocks = row_blocks(*self.columns.shape)
        return np.concatenate([(self.columns[b] @ self.axes[0]) ** 2 @ gains[0] for b in blocks])


class ClusterBlocks:
    """Each takes the square of the cluster's rows, or of the columns that it touches if fewer.

    ``gain`` is a function of the share that a cluster holds of one direction of the Gram matrix.
    """

    def __init__(self, projection: Projection, clusters: Array, weights: Array) -> None:
        self.rows = projection.rows
        self._batches = list(_batches(projection, clusters, weights))

    def apply(self, a: Array, gain: Callable[[Array], Array] = np.ones_like) -> Array:
        """By default, Σ K_ij a_j over the rows j of each row's own cluster."""
        applied = np.empty(a.shape)
        for batch in self._batches:
            applied[batch.rows] = batch.apply(a, gain(batch.shares))
        return applied

    def diagonal(self, gain: Callable[[Array], Array] = np.ones_like) -> Array:
        found = np.empty(self.rows)
        for batch in self._batches:
            found[batch.rows] = batch.diagonal(gain(batch.shares))
        return found


def _batches(projection: Projection, clusters: Array, weights: Array) -> Iterator[_Batch]:
    z, sizes, order = projection.z, np.bincount(clusters), np.argsort(clusters, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        singly = sparse.issparse(z) and size >= _LARGE_CLUSTER
        step = 1 if singly else max(_BATCH_ENTRIES // (size * projection.rank), 1)
        for chosen in np.split(rows, range(step, len(rows), step)):
            own = z[chosen.ravel()]
            if singly and len(np.unique(own.indices)) < size:
                yield _by_columns(projection, chosen, own, weights)
                continue
            factors = _square(dense(projection.whiten(own)).reshape(*chosen.shape, -1))
            shares, turns = np.linalg.eigh(
                factors.swapaxes(1, 2) @ (weights[chosen, None] * factors)
            )
            yield _Batch(chosen, factors @ turns, shares)


def _by_columns(projection: Projection, rows: Array, own: Matrix, weights: Array) -> _Batch:
    touched = np.union1d(own.indices, [0])  # never none
    columns, units = own[:, touched], sparse.eye(own.shape[1], format="csr")[touched]
    factor = _square(dense(projection.whiten(units))[None])[0]
    shares, turn = np.linalg.eigh(factor.T @ (weighted_gram(columns, weights[rows[0]]) @ factor))
    return _Batch(rows, (factor @ turn)[None], shares[None], columns)


def _square(factors: Array) -> Array:
    """Matrices with the same products F F′, and no more columns than rows."""
    if factors.shape[2] <= factors.shape[1]:
        return factors
    return np.swapaxes(np.linalg.qr(factors.swapaxes(1, 2), mode="r"), 1, 2)
