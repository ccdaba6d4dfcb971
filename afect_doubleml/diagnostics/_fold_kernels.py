"""The kernels of all folds, applied to whole columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..kernels import Kernel, Statistic, VarianceParts, jackknife_variance
from ..tables import Array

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

    rows: Sequence[Array]
    by_fold: Sequence[Sequence[Kernel]]
    clusters: Array | None
    threads: int = 1

    def apply_to_v(self, subspace: int, v: Array) -> Array:
        applied = np.empty_like(v)
        for rows, kernels in zip(self.rows, self.by_fold, strict=True):
            applied[rows] = kernels[subspace].apply_to_v(v[rows])
        return applied

    def apply_to_u(self, subspace: int, u: Array) -> Array:
        applied = np.empty_like(u)
        for rows, kernels in zip(self.rows, self.by_fold, strict=True):
            applied[rows] = kernels[subspace].apply_to_u(u[rows])
        return applied

    def variance_parts(self, pairs: Sequence[Pair], total: int) -> VarianceParts:
        """Of the sum of the pairs' statistics."""
        influence, noise, excess = np.zeros(total), 0.0, 0.0
        for subspace, u, v in pairs:
            count, share = leading_components(u, v)
            by_fold = self._map(partial(self._in_fold, subspace, u, v, count))
            for rows, found in zip(self.rows, by_fold, strict=True):
                influence[rows] += found.influence - found.influence.mean()
                noise += found.pairs * (len(rows) / total) ** 2 / share
                excess += found.excess * (len(rows) / total) ** 2 / share
        return VarianceParts(influence, noise, excess)

    def withheld(self, pairs: Sequence[Pair], total: int) -> Statistic:
        """What damping keeps out of the same sum."""
        value, variance = 0.0, 0.0
        for subspace, u, v in pairs:
            for rows, kernels in zip(self.rows, self.by_fold, strict=True):
                found = kernels[subspace].withheld(u[rows], v[rows])
                value += found.value * len(rows) / total
                variance += (found.se * len(rows) / total) ** 2
        return Statistic(value, variance**0.5)

    def unspanned(self, pairs: Sequence[Pair], total: int) -> float:
        """How much the rows that no other row predicts may add to it."""
        return sum(
            kernels[subspace].unspanned(u[rows], v[rows]) * len(rows) / total
            for subspace, u, v in pairs
            for rows, kernels in zip(self.rows, self.by_fold, strict=True)
        )

    def _in_fold(self, subspace: int, u: Array, v: Array, count: int, fold: int) -> VarianceParts:
        """With the pair noise of the first ``count`` columns."""
        kernel, u, v = self.by_fold[fold][subspace], u[self.rows[fold]], v[self.rows[fold]]
        found = kernel.variance_parts(u[:, :count], v[:, :count])
        if count == u.shape[1]:
            return found
        rest = kernel.influence(u[:, count:], v[:, count:])
        return replace(found, influence=found.influence + rest)

    def _map(self, work: Callable[[int], VarianceParts]) -> list[VarianceParts]:
        folds = range(len(self.rows))
        if self.threads == 1 or len(self.rows[0]) < _THREADED_ROWS:
            return [work(fold) for fold in folds]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, folds))

    def centered(self, influence: Array) -> Array:
        """Less each fold's mean, which is fixed given the learners."""
        centered = influence.copy()
        for rows in self.rows:
            centered[rows] -= influence[rows].mean()
        return centered

    def linear_variance(self, influence: Array, parts: VarianceParts) -> float:
        """What the variance of a statistic holds beside its pair noise, given the learners."""
        total = jackknife_variance(self.centered(influence), self.clusters) - parts.excess
        return max(total - parts.pairs, 0.0)
