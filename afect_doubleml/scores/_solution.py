"""The ordinary solution of a score, with its standard errors, and over repetitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from ..errors import AfectError
from ..tables import Array, group_sums, median, pseudo_inverse
from ._record import HostResult
from ._score import Model, Score

_DOUBLEML_CUTOFF = 1.96  # DoubleML recovers a standard error from the median end at this cut-off
_DEPENDENT = 1e-10  # a singular value of the standardised denominator that counts as zero


@dataclass(frozen=True)
class Estimate:
    value: float
    se: float


class FirstOrder:
    """The ordinary solution of a score, which is the paper's ψ̂₁ (its Section 1.2)."""

    def __init__(self, score: Score, clusters: Array | None) -> None:
        self.score, self.clusters, self.total = score, clusters, len(score.constant)
        self.jacobian = score.left.T @ score.right / self.total
        self._sizes = [np.sqrt(np.mean(side**2, axis=0)) for side in (score.left, score.right)]
        self.inverse = self.invert(self.jacobian)
        if not self.inverse.any():
            raise AfectError(
                "The score's denominator is zero, so the effect is not identified. Check that the "
                "treatment varies given the covariates, and that any instrument moves it.",
                code="not_identified",
            )
        self.theta = self.inverse @ score.constant.mean(axis=0)
        if score.nonlinear is not None:  # a score with steps is not quite zero at its root
            self.theta = score.nonlinear.solution
        self.loadings = score.contrasts @ self.inverse

    def invert(self, jacobian: Array) -> Array:
        """A pseudo-inverse that does not depend on the units of the components."""
        left, right = (1 / np.where(size > 0, size, np.inf) for size in self._sizes)
        scaled = pseudo_inverse(jacobian * left[:, None] * right, 1e-13)
        return scaled * right[:, None] * left

    def influence(self, effect: int) -> Array:
        return self.score.rows(self.theta, self.loadings[effect])

    def direction(self, effect: int) -> Array:
        """The change in θ that moves the effect by one."""
        loadings = self.loadings[effect]
        return loadings / (self.score.contrasts[effect] @ loadings or np.inf)

    def separate(self, effect: int) -> bool:
        """Whether the effect is one component of θ, whose score holds no other component."""
        components = np.flatnonzero(self.score.contrasts[effect])
        return len(components) == 1 and np.count_nonzero(self.jacobian[components[0]]) == 1

    @cached_property
    def estimates(self) -> list[Estimate]:
        sums = (group_sums(self.influence(e), self.clusters) for e in range(len(self.loadings)))
        values = self.score.contrasts @ self.theta
        return [
            Estimate(float(value), float(np.linalg.norm(rows)) / self.total)
            for value, rows in zip(values, sums, strict=True)
        ]

    @cached_property
    def exact(self) -> bool:
        """Whether the model fits the outcome so well that only rounding is left to test."""
        sizes = [
            (np.abs(t.residual(self.theta)).max(), np.abs(t.u).max()) for t in self.score.terms
        ]
        return all(left <= max(1e-10 * whole, self.score.rounding) for left, whole in sizes)


def first_order(models: Sequence[Model], clusters: Array | None) -> HostResult:
    """The ordinary estimates from a model per repetition, or NaN where they are not identified."""
    found = np.full((len(models), len(models[0].effect.contrasts), 2), np.nan)
    for row, model in zip(found, models, strict=True):
        if _is_identified(model.effect):
            row[:] = list(map(astuple, FirstOrder(model.effect, clusters).estimates))
    return across_repetitions(found[..., 0], found[..., 1])


def across_repetitions(values: Array, ses: Array) -> HostResult:
    """Combine (repetitions, effects) estimates as DoubleML does."""
    coef = median(values)
    se = median(values - coef + _DOUBLEML_CUTOFF * ses) / _DOUBLEML_CUTOFF
    return HostResult(coef, se, values.T)


def _is_identified(score: Score) -> bool:
    units = np.outer(*(np.linalg.norm(side, axis=0) for side in (score.left, score.right)))
    jacobian = score.left.T @ score.right
    return bool(units.all() and np.linalg.matrix_rank(jacobian / units, _DEPENDENT) == len(units))
