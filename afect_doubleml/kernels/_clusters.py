"""IF22 over pairs of rows from different clusters."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..errors import AfectError
from ..tables import Array, dense, group_sums, row_dots
from ._kernel import ISOLATED, Kernel, VarianceParts, check_noise, regression_influence
from ._projection import Projection

MIN_CLUSTERS = 4


def cluster_codes(clusters: Array) -> Array:
    """The clusters numbered from zero, if they are enough."""
    labels, codes = np.unique(clusters, return_inverse=True)
    if len(labels) < MIN_CLUSTERS:
        raise AfectError(
            f"There are only {len(labels)} clusters, and at least {MIN_CLUSTERS} are "
            "needed. Cluster at a finer level, or use more data.",
            code="too_few_rows",
        )
    return codes


class FixedClusterKernel(Kernel):
    """The mean of u_i K_ij v_j over such pairs, for a Gram matrix held fixed."""

    clusters: Array

    def __init__(self, projection: Projection, clusters: Array) -> None:
        super().__init__(projection)
        self.clusters = cluster_codes(clusters)
        self.sizes = np.bincount(self.clusters)
        self.white = dense(projection.whitened())

    def _sums(self, a: Array) -> Array:
        return group_sums(self.white * a[:, None], self.clusters)

    def _on_rows(self, coefficients: Array) -> Array:
        """Evaluate each row with its own cluster's coefficients."""
        return row_dots(self.white, coefficients[self.clusters])

    def _others(self, sums: Array) -> Array:
        return sums.sum(axis=0) - sums

    @property
    def _scale(self) -> float:
        return self.rows / float(self.rows**2 - self.sizes @ self.sizes)

    def apply_to_v(self, v: Array) -> Array:
        applied = [self._on_rows(self._others(self._sums(column))) for column in v.T]
        return self._scale * np.column_stack(applied)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        influence = row_dots(u, self.apply_to_v(v)) + row_dots(v, self.apply_to_u(u))
        squares = pair_squares([self._sums(c) for c in u.T], [self._sums(c) for c in v.T])
        pairs = squares * (self._scale / self.rows) ** 2
        return VarianceParts(influence, pairs, pairs)


class LeaveClusterOutKernel(FixedClusterKernel):
    """Σ B_c′ (G − G_c′)⁻¹ P_c′ / n over clusters c ≠ c′, with G the sample's own Gram matrix.

    In white coordinates G = I, and each G_c is held as its eigenvectors and eigenvalues.
    """

    def __init__(self, projection: Projection, clusters: Array, weights: Array | None) -> None:
        super().__init__(projection, clusters)
        self.weights = np.ones(self.rows) if weights is None else weights
        self._order = np.argsort(self.clusters, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.spectra = list(self._spectra())

    def _spectra(self) -> Iterator[tuple[Array, Array, Array]]:
        weighted = self.white * np.sqrt(self.weights)[:, None]
        for size in np.unique(self.sizes):
            members = np.flatnonzero(self.sizes == size)
            _, values, vectors = np.linalg.svd(weighted[self._rows(members)], full_matrices=False)
            yield members, values**2, vectors

    def _rows(self, members: Array) -> Array:
        """The (clusters, size) positions of the rows of some clusters of one size."""
        return self._order[self._starts[members, None] + np.arange(self.sizes[members[0]])]

    def check(self) -> None:
        squares = sum(np.sum(shares / left_to_others(shares)) for _, shares, _ in self.spectra)
        rows = int(np.count_nonzero(self.weights))
        check_noise(squares, rows, self.projection.rank, 1, "single clusters")

    def reach(self) -> Array:
        """The variance of each row's prediction from the other clusters, over that of the noise.

        It is infinite for a row that the other clusters do not span.
        """
        solved, alone = self.white.copy(), np.zeros(self.rows)
        for members, shares, vectors in self.spectra:
            rows, left = self._rows(members), left_to_others(shares)[:, None]
            along = self.white[rows] @ vectors.swapaxes(1, 2)
            solved[rows] += (along * (1 / left - 1)) @ vectors
            alone[rows] = np.sum(along**2 * np.isinf(left), axis=2)
        reach = prediction_reach(self.white, solved, self._sums(self.weights), self.clusters)
        return np.where(alone > ISOLATED, np.inf, reach)

    def _solve(self, sums: Array, power: float = 1.0, least: float = 0.0) -> Array:
        """(I − G_c)^−power times each cluster's row, ignoring directions that only c spans.

        The other clusters are taken to hold at ``least`` that share of each direction.
        """
        solved = sums.copy()
        for members, shares, vectors in self.spectra:
            gain = np.maximum(left_to_others(shares), least) ** -power - 1
            along = np.einsum("cjk,ck->cj", vectors, sums[members])
            solved[members] += np.einsum("cjk,cj->ck", vectors, gain * along)
        return solved

    def apply_to_v(self, v: Array) -> Array:
        solved = (self._solve(self._sums(column)) for column in v.T)
        return np.column_stack([self._on_rows(self._others(sums)) for sums in solved])

    def apply_to_u(self, u: Array) -> Array:
        others = (self._others(self._sums(column)) for column in u.T)
        return np.column_stack([self._on_rows(self._solve(sums)) for sums in others])

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        fit, transposed = self.apply_to_u(u), self.apply_to_v(v)
        influence = regression_influence(u, v, fit, transposed, self.weights[:, None])
        left = [self._solve(self._sums(column), 0.5) for column in self._unexplained(u).T]
        pairs = pair_squares(left, self._noise_of_v(v)) / self.rows**2
        return VarianceParts(influence, pairs, pairs)

    def _noise_of_v(self, v: Array) -> list[Array]:
        """For each column, the clusters' sums as they enter the pair noise."""
        return [self._solve(self._sums(column), 1.5) for column in self._unexplained(v).T]

    def _unexplained(self, a: Array) -> Array:
        """What the basis leaves of a residual."""
        return a - self.weights[:, None] * self.projection.apply(a)


def prediction_reach(rows: Array, solved: Array, totals: Array, units: Array) -> Array:
    """The larger of a prediction's variances for independent noise and for noise that units share.

    ``solved`` is ``rows`` times the inverse Gram matrix of the units other than their own
    ``units``, and ``totals`` has every unit's weighted sums of the columns.
    """
    shared = row_dots(solved @ (totals.T @ totals), solved) - row_dots(solved, totals[units]) ** 2
    return np.maximum(row_dots(solved, rows), shared)


def left_to_others(shares: Array) -> Array:
    """What the other clusters hold of each direction; infinite where they hold none of it."""
    return np.where(shares < 1 - ISOLATED, 1 - shares, np.inf)


def pair_squares(left: list[Array], right: list[Array]) -> float:
    """The counterpart of ``pair_variance`` on cluster sums."""
    total = 0.0
    for (b, p), (b2, p2) in product(zip(left, right, strict=True), repeat=2):
        total += np.vdot(b.T @ b2, p.T @ p2) - row_dots(b, p) @ row_dots(b2, p2)
        total += np.vdot(b.T @ p2, p.T @ b2) - row_dots(b, p) @ row_dots(b2, p2)
    return max(float(total), 0.0)
