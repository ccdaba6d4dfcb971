"""Solve a score, before and after IF22 is subtracted from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import AfectError
from ..inference import Estimate
from ..kernels import VarianceParts
from ..scores import Score, Term, outer_rows
from ..tables import Array, group_sums, row_dots
from ._fold_kernels import Kernels
from ._recalibration import ArmFit, Recalibration

_NOTHING_LEFT = 1e-6  # the share of the denominator below which only rounding is left


class FirstOrder:
    """The ordinary solution of a score."""

    def __init__(self, score: Score, clusters: Array | None) -> None:
        self.score, self.clusters, self.total = score, clusters, len(score.constant)
        self.jacobian = score.left.T @ score.right / self.total
        self._sizes = [np.sqrt(np.mean(side**2, axis=0)) for side in (score.left, score.right)]
        self.inverse = self.invert(self.jacobian)
        if not self.inverse.any():
            raise AfectError(
                "The score's denominator is zero, so the effect is not identified. Check that the "
                "treatment varies given the covariates, and that any instrument moves it."
            )
        self.theta = self.inverse @ score.constant.mean(axis=0)
        if score.nonlinear is not None:  # a score with steps is not quite zero at its root
            self.theta = score.nonlinear.solution
        self.loadings = score.contrasts @ self.inverse

    def invert(self, jacobian: Array) -> Array:
        """A pseudo-inverse that does not depend on the units of the components."""
        left, right = (1 / np.where(size > 0, size, np.inf) for size in self._sizes)
        scaled = np.linalg.pinv(jacobian * left[:, None] * right, 1e-13)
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


class SecondOrder:
    """The solution once IF22 is subtracted from both of the score's coefficients."""

    def __init__(
        self, first: FirstOrder, kernels: Kernels, recalibration: Recalibration | None = None
    ) -> None:
        self.recalibration = recalibration
        self.first, self.kernels, self.score = first, kernels, first.score
        applied = [kernels.apply_to_v(term.subspace, term.v) for term in self.score.terms]
        nonlinear, jacobian = self.score.nonlinear, first.jacobian
        root = None if nonlinear is None else nonlinear.root(applied)
        if nonlinear is not None and root is not None:
            self.score = nonlinear.tangent(root)
            jacobian = self.score.left.T @ self.score.right / first.total
        sides = [
            (term, outer_rows(term.features, side))
            for term, side in zip(self.score.terms, applied, strict=True)
        ]
        if self.score.observed is not None:
            sides.append((self.score.observed, self.score.observed.v))
        self.shift, self.removed = np.zeros(len(first.theta)), np.zeros_like(jacobian)
        for term, side in sides:
            self.shift += side.T @ term.residual(first.theta) / first.total
            if term.slope is not None:
                self.removed += side.T @ term.slope / first.total
        self.inverse = first.invert(jacobian - self.removed)
        self.kept = 1 - float(np.linalg.eigvals(first.invert(jacobian) @ self.removed).real.max())
        if root is not None:  # the shift that takes the tangent to the root
            self.shift = (jacobian - self.removed) @ (first.theta - root)
        self.theta = first.theta - self.inverse @ self.shift
        self.loadings = self.score.contrasts @ self.inverse

    def check_identified(self) -> None:
        if abs(self.kept) <= _NOTHING_LEFT and not self.score.instrumented:
            raise AfectError(
                "The treatment has no residual variance: the learner misses it, but the covariates "
                "predict the treatment perfectly. Drop the covariates that determine it."
            )

    def variance_parts(self, theta: Array, loadings: Array) -> VarianceParts:
        """Of what the correction subtracts from one linear combination of ψ(θ)."""
        return self._parts(self.score.terms, self.score.observed, theta, loadings)

    def influence(self, theta: Array, loadings: Array, parts: VarianceParts) -> Array:
        """Each row's on that combination of the corrected score."""
        rows = self.score.rows(theta, loadings) - parts.influence
        return rows + self._through_weights(self.score.terms, theta, loadings)

    def given_up(self, theta: Array, loadings: Array, variance: float) -> float:
        """How far cut weights and damped predictions keep an estimate with that ``variance``.

        Undamped predictions can be pure noise, so their part is shrunk by its own variance.
        """
        terms, total = self.score.terms, self.first.total
        damped = self.kernels.withheld(
            [(t.subspace, *t.pair(theta, loadings)) for t in terms], total
        )
        shrunk = damped.value * variance / (variance + damped.se**2) if damped.value else 0.0
        cut = sum(left @ fit.cut for fit, left in self._residuals_left(terms, theta, loadings))
        return float(cut / total - shrunk)

    def slope_influence(self, direction: Array, loadings: Array) -> tuple[Array, VarianceParts]:
        """The same on its denominator: minus its slope as θ moves along ``direction``."""

        def sloped(term: Term | None) -> Term | None:
            if term is None or term.slope is None:
                return None
            return replace(term, u=term.slope @ direction, slope=None)

        terms = tuple(filter(None, map(sloped, self.score.terms)))
        parts = self._parts(terms, sloped(self.score.observed), direction, loadings)
        rows = (self.score.left @ loadings) * (self.score.right @ direction) - parts.influence
        return rows + self._through_weights(terms, direction, loadings), parts

    def _parts(
        self, terms: tuple[Term, ...], observed: Term | None, theta: Array, loadings: Array
    ) -> VarianceParts:
        pairs = [(term.subspace, *term.pair(theta, loadings)) for term in terms]
        parts = self.kernels.variance_parts(pairs, self.first.total)
        if observed is None:
            return parts
        u, v = observed.pair(theta, loadings)
        return replace(parts, influence=parts.influence + (u * v)[:, 0])

    def _through_weights(self, terms: tuple[Term, ...], theta: Array, loadings: Array) -> Array:
        """What a row adds by moving the recalibrated weights of the other units."""
        added, clusters = np.zeros(self.first.total), self.first.clusters
        for fit, left in self._residuals_left(terms, theta, loadings):
            moved = left[:, None] * fit.gradient
            own = moved if clusters is None else group_sums(moved, clusters)[clusters]
            added += fit.influence @ moved.sum(axis=0) - row_dots(fit.influence, own)
        return added

    def _residuals_left(
        self, terms: tuple[Term, ...], theta: Array, loadings: Array
    ) -> Iterator[tuple[ArmFit, Array]]:
        """Each recalibrated arm, and what its weights multiply in the corrected score."""
        if self.recalibration is None:
            return
        weighted = self.recalibration.weighted
        for term in terms:
            if (fit := self.recalibration.fits.get(term.subspace)) is not None:
                u = term.residual(theta)
                fitted = self.kernels.apply_to_u(term.subspace, u[:, None])[:, 0]
                left = u - weighted.mass(term.subspace) * fitted
                yield fit, left * weighted.combination(term.subspace, loadings)
