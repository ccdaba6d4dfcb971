"""Each row's damped regression on the other clusters, for a basis too wide to copy."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

from ..tables import Array, Matrix, dense, group_sums, indicators, scale_rows
from ._cluster_blocks import ClusterBlocks
from ._clusters import cluster_codes, left_to_others
from ._damped import damping_at
from ._kernel import ISOLATED
from ._projection import Projection

_COLUMN_ENTRIES = 2**21  # of the arrays with a row for each row of the data: 16 MiB
_EXACT_CLUSTERS = 500  # up to which every pair of clusters is summed
# Beyond them the sum is estimated from this many random signs for each cluster (Hutchinson, 1989).
# It errs by a few percent, and is only the excess of a variance.
_PROBES = 32
_NO_SHARE = 1e-30  # stands for zero, where a gain is a limit


class OtherClusters:
    """The regression of ``DampedClusterKernel``, from K and its blocks within clusters.

    Leaving a cluster out takes its own part off its rows' fit, and multiplies the rest by
    (I − K_cc w)⁻¹. A direction that the cluster has to itself is dropped.
    """

    def __init__(self, projection: Projection, clusters: Array, weights: Array | None) -> None:
        self.projection, self.clusters = projection, cluster_codes(clusters)
        self.weights = np.ones((projection.rows, 1)) if weights is None else weights[:, None]
        self._blocks = ClusterBlocks(projection, self.clusters, self.weights[:, 0])
        self._members = indicators(self.clusters)
        self.leverage = self.weights * self._blocks.diagonal()[:, None]
        self.damping = damping_at(self._reach())[:, None]

    def apply_to_u(self, u: Array) -> Array:
        return self.damping * self._inflated(self._between(u))

    def apply_to_v(self, v: Array) -> Array:
        return self._between(self._inflated_adjoint(self.damping * v))

    def noise_of_fit(self, u: Array, fit: Array, weights: Array) -> float:
        """What noise in its ``fit`` adds to the jackknife of the mean of ``weights`` times u."""
        noise = self._inflated_adjoint(u - self.weights * self.projection.apply(u), 0.5)
        loadings = self._inflated_adjoint(self.damping * weights)
        exact = self._members.shape[1] <= _EXACT_CLUSTERS
        squares = (self._pair_squares if exact else self._probed_squares)(noise, loadings)
        return squares / self.projection.rows**2

    def _between(self, a: Array) -> Array:
        """Σ K_ij a_j over the rows j of the other clusters."""
        return self.projection.apply(a) - self._blocks.apply(a)

    def _inflated(self, a: Array) -> Array:
        return a + self._blocks.apply(self.weights * a, _gain)

    def _inflated_adjoint(self, a: Array, power: float = 1.0) -> Array:
        return a + self.weights * self._blocks.apply(a, partial(_gain, power=power))

    def _sums(self, a: Array) -> Matrix:
        """Each cluster's sum of the basis times ``a``."""
        return scale_rows(self._members, a).T @ self.projection.z

    def _reach(self) -> Array:
        """The larger of a prediction's variances for independent and for shared noise."""
        totals = self._sums(self.weights[:, 0])
        if totals.shape[0] > totals.shape[1]:  # fewer rows with the same products serve as well
            upper, pivots, rank, _ = linalg.lapack.dpstrf(dense(totals.T @ totals))
            totals = np.triu(upper)[:rank, np.argsort(pivots)]
        shared = -(self._inflated(self._blocks.apply(self.weights))[:, 0] ** 2)
        step = max(_COLUMN_ENTRIES // self.projection.rows, 1)
        for start in range(0, totals.shape[0], step):
            fits = self.projection.fit(dense(totals[start : start + step]).T)
            shared += np.sum(self._inflated(fits) ** 2, axis=1)
        independent = self._blocks.diagonal(lambda shares: 1 / left_to_others(shares))
        alone = self._blocks.diagonal(lambda shares: 1.0 * np.isinf(left_to_others(shares)))
        return np.where(alone > ISOLATED, np.inf, np.maximum(independent, shared))

    def _pair_squares(self, left: Array, right: Array) -> float:
        """Half the sum of squares of M + M′, where M has each pair of clusters' left′ K right."""
        pairs = np.zeros((self._members.shape[1],) * 2)
        for columns in zip(left.T, right.T, strict=True):
            one, other = (dense(self.projection.whiten(self._sums(c))) for c in columns)
            pairs += one @ other.T
        np.fill_diagonal(pairs, 0.0)
        return float(np.sum((pairs + pairs.T) ** 2)) / 2

    def _probed_squares(self, left: Array, right: Array) -> float:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._members.shape[1], _PROBES))
        sides, total = (np.hstack([left, right]).T, np.hstack([right, left]).T), 0.0
        parts = min(self.projection.rows * _PROBES // _COLUMN_ENTRIES + 1, _PROBES)
        for chosen in np.array_split(signs, parts, axis=1):
            products = np.zeros(chosen.shape)
            for one, other in zip(*sides, strict=True):
                applied = self._between(other[:, None] * chosen[self.clusters])
                products += group_sums(one[:, None] * applied, self.clusters)
            total += float(np.vdot(products, products))
        return total / (2 * _PROBES)


def _gain(shares: Array, power: float = 1.0) -> Array:
    """The g for which (1 − share)^−power is 1 + g · share. The power of none left is zero."""
    shares = np.maximum(shares, _NO_SHARE)
    grown = np.expm1(-power * np.log1p(-np.minimum(shares, 1 - ISOLATED)))
    return np.where(np.isinf(left_to_others(shares)), -1.0, grown) / shares
