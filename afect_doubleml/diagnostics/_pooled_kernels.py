"""Keep the learners' estimated errors in the correction, where a fold is too small to hold them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from ..kernels import PooledRegression, Statistic, VarianceParts, regression_influence
from ..scores import Subspace
from ..tables import Array
from ._fold_kernels import Kernels, Pair


@dataclass(frozen=True)
class PooledKernels(Kernels):
    """The folds' kernels, and for some subspaces a regression on all folds that completes them.

    The residual that is regressed is u in the subspaces that are ``arms``, and v in the others.
    """

    pooled: Mapping[int, PooledRegression] = field(default_factory=dict)
    arms: frozenset[int] = frozenset()

    def apply_to_v(self, subspace: int, v: Array) -> Array:
        return super().apply_to_v(subspace, v) + self._added(subspace, v, subspace not in self.arms)

    def apply_to_u(self, subspace: int, u: Array) -> Array:
        return super().apply_to_u(subspace, u) + self._added(subspace, u, subspace in self.arms)

    def variance_parts(self, pairs: Sequence[Pair], total: int) -> VarianceParts:
        """So few pooled columns add next to no pair noise. The jackknife counts theirs twice."""
        parts = super().variance_parts([p for p in pairs if p[0] not in self.pooled], total)
        pooled = [pair for pair in pairs if pair[0] in self.pooled]
        noise, excess = self.pair_noise([self._left_to_folds(*pair) for pair in pooled], total)
        influence = parts.influence + sum(self._influence(*pair) for pair in pooled)
        return VarianceParts(influence, parts.pairs + noise, parts.excess + excess)

    def withheld(self, pairs: Sequence[Pair], total: int) -> Statistic:
        found = [super().withheld([self._left_to_folds(*pair) for pair in pairs], total)]
        found += [
            self.pooled[subspace].withheld(*self._response_first(subspace, u, v))
            for subspace, u, v in pairs
            if subspace in self.pooled
        ]
        return Statistic(sum(s.value for s in found), math.hypot(*(s.se for s in found)))

    def _added(self, subspace: int, side: Array, is_response: bool) -> Array | float:
        if (pooled := self.pooled.get(subspace)) is None:
            return 0.0
        return pooled.predict(side) if is_response else pooled.transposed(side)

    def _response_first(self, subspace: int, u: Array, v: Array) -> tuple[Array, Array]:
        return (u, v) if subspace in self.arms else (v, u)

    def _left_to_folds(self, subspace: int, u: Array, v: Array) -> Pair:
        if (pooled := self.pooled.get(subspace)) is None:
            return subspace, u, v
        if subspace in self.arms:
            return subspace, pooled.residual(u), v
        return subspace, u, pooled.residual(v)

    def _influence(self, subspace: int, u: Array, v: Array) -> Array:
        response, other = self._response_first(subspace, u, v)
        applied = self.apply_to_u(subspace, u), self.apply_to_v(subspace, v)
        fit, transposed = self._response_first(subspace, *applied)
        weights = self.pooled[subspace].weights
        return self.centered(regression_influence(response, other, fit, transposed, weights))


def pool(kernels: Kernels, subspaces: Sequence[Subspace], errors: Mapping[int, Array]) -> Kernels:
    """``errors`` has the columns that span the estimated errors of some subspaces' learners."""
    arms = frozenset(index for index in errors if subspaces[index].arm is not None)
    pooled = {}
    for index, columns in errors.items():
        predict = partial(kernels.apply_to_u if index in arms else kernels.apply_to_v, index)
        regression = PooledRegression(columns, predict, subspaces[index].weights, kernels.clusters)
        if len(regression.rows):
            pooled[index] = regression
    if not pooled:
        return kernels
    return PooledKernels(
        kernels.rows, kernels.by_fold, kernels.clusters, kernels.threads, pooled, arms
    )
