"""The kernels of all folds, applied to whole columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..kernels import Kernel, Statistic, VarianceParts, jackknife_variance
from ..tables import Array, rows_of
from ._fold_rows import Batch, FoldRows

# The pair noise of p columns costs p² Gram matrices. It is computed for the first components that
# hold this share of it, which is usually one, and scaled up for the rest.
_LEADING_SHARE = 0.95
_THREADED_ROWS = 5_000  # per fold; in smaller ones a thread costs more than it saves

Pair = tuple[int, Array, Array]  # a subspace, u and v


def leading_components(u: Array, v: Array) -> tuple[int, float]:
    """How many of the first columns hold nearly all of the products' variance, and their share."""
    if u.shape[1] == 1:
        return 1, 1.0
    sizes = np.linalg.norm(u, axis=0) * np.linalg.norm(v, axis=0)
    if not sizes.any():
        return 1, 1.0
    shares = np.cumsum((sizes / sizes.max()) ** 2)
    count = int(np.searchsorted(shares, _LEADING_SHARE * shares[-1])) + 1
    return count, float(shares[count - 1] / shares[-1])


@dataclass(frozen=True)
class Kernels:
    """The rows of each fold, and its kernel for each subspace."""

    rows: FoldRows
    by_fold: Sequence[Sequence[Kernel]]
    clusters: Array | None
    threads: int = 1

    def apply_to_v(self, subspace: int, v: Array) -> Array:
        batches = self._batches(subspace)
        return self._joined(batches, [k.apply_to_v(rows_of(v, rows)) for rows, k in batches])

    def apply_to_u(self, subspace: int, u: Array) -> Array:
        batches = self._batches(subspace)
        return self._joined(batches, [k.apply_to_u(rows_of(u, rows)) for rows, k in batches])

    def variance_parts(self, pairs: Sequence[Pair], total: int) -> VarianceParts:
        """Of the sum of the pairs' statistics."""
        influence, noise, excess = np.zeros(total), 0.0, 0.0
        for subspace, u, v in pairs:
            (count, share), batches = leading_components(u, v), self._batches(subspace)
            found = self._map(partial(_variance_parts, u, v, count), batches)
            influence += self._joined(batches, [parts.influence for parts in found])
            for (_, kernel), parts in zip(batches, found, strict=True):
                noise += parts.pairs * (kernel.rows / total) ** 2 / share
                excess += parts.excess * (kernel.rows / total) ** 2 / share
        return VarianceParts(self.centered(influence), noise, excess)

    def pair_noise(self, pairs: Sequence[Pair], total: int) -> tuple[float, float]:
        """The ``pairs`` and ``excess`` of that alone."""
        noise = np.zeros(2)
        for subspace, u, v in pairs:
            count, share = leading_components(u, v)
            for rows, kernel in self._batches(subspace):
                found = kernel.pair_noise(rows_of(u[:, :count], rows), rows_of(v[:, :count], rows))
                noise += np.multiply(found, (kernel.rows / total) ** 2 / share)
        return float(noise[0]), float(noise[1])

    def withheld(self, pairs: Sequence[Pair], total: int) -> Statistic:
        """What damping keeps out of the same sum."""
        value, variance = 0.0, 0.0
        for subspace, u, v in pairs:
            for rows, kernel in self._batches(subspace):
                if kernel.withholds:
                    found = kernel.withheld(rows_of(u, rows), rows_of(v, rows))
                    value += found.value * kernel.rows / total
                    variance += (found.se * kernel.rows / total) ** 2
        return Statistic(value, variance**0.5)

    def unspanned(self, pairs: Sequence[Pair], total: int) -> float:
        """How much the rows that no other row predicts may add to it."""
        return sum(
            kernel.unspanned(rows_of(u, rows), rows_of(v, rows)) * kernel.rows / total
            for subspace, u, v in pairs
            for rows, kernel in self._batches(subspace)
            if kernel.withholds
        )

    def centered(self, influence: Array) -> Array:
        """Less each fold's mean, which is fixed given the learners."""
        return self.rows.centered(influence)

    def linear_variance(self, influence: Array, parts: VarianceParts) -> float:
        """What the variance of a statistic holds beside its pair noise, given the learners."""
        total = jackknife_variance(self.centered(influence), self.clusters) - parts.excess
        return max(total - parts.pairs, 0.0)

    def _batches(self, subspace: int) -> list[Batch]:
        return self.rows.batches(tuple([kernels[subspace] for kernels in self.by_fold]))

    def _joined(self, batches: Sequence[Batch], found: Sequence[Array]) -> Array:
        return self.rows.joined(found, stacked=batches[0][0].ndim == 2)

    def _map(
        self, work: Callable[[Batch], VarianceParts], batches: Sequence[Batch]
    ) -> list[VarianceParts]:
        if min(self.threads, len(batches)) == 1 or len(batches[0][0]) < _THREADED_ROWS:
            return list(map(work, batches))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, batches))


def _variance_parts(u: Array, v: Array, count: int, batch: Batch) -> VarianceParts:
    """With the pair noise of the first ``count`` columns."""
    rows, kernel = batch
    u, v = rows_of(u, rows), rows_of(v, rows)
    found = kernel.variance_parts(u[..., :count], v[..., :count])
    if count == u.shape[-1]:
        return found
    rest = kernel.influence(u[..., count:], v[..., count:])
    return replace(found, influence=found.influence + rest)
