"""Solve a score once IF22 is subtracted from it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import AfectError
from ..kernels import VarianceParts
from ..scores import FirstOrder, Score, Term, outer_rows
from ..tables import Array, group_sums, pseudo_inverse, row_dots
from ._fold_kernels import Kernels
from ._recalibration import ArmFit, Recalibration

_NOTHING_LEFT = 1e-6  # the share of the denominator below which only rounding is left
_LEAST_SHARE = 0.005  # stands for a direction's share of 0 or less, which has no reciprocal


@dataclass(frozen=True)
class Nudge:
    """What one standard error more in an estimated number adds to what the correction subtracts.

    ``shift`` is at θ = 0, and ``influence`` is each row's on that number, in the same units.
    """

    influence: Array
    shift: Array
    removed: Array


def nudges(score: Score, others: Sequence[tuple[Score, Array]], kernels: Kernels) -> list[Nudge]:
    """From the ``score`` with each number raised, and that number's influence."""

    def subtracted(one: Score) -> tuple[Array, Array]:
        applied = [kernels.apply_to_v(term.subspace, term.v) for term in one.terms]
        return _subtracted(one, applied, np.zeros(one.left.shape[1]))

    if not others:
        return []
    shift, removed = subtracted(score)
    found = ((rows, *subtracted(other)) for other, rows in others)
    return [Nudge(rows, moved - shift, more - removed) for rows, moved, more in found]


class SecondOrder:
    """The solution once IF22 is subtracted from both of the score's coefficients.

    Each coefficient is then the paper's ψ̂₂,ₖ = ψ̂₁ − IF22, whose bias is its equation (2.9).
    """

    def __init__(
        self,
        first: FirstOrder,
        kernels: Kernels,
        nudges: Sequence[Nudge] = (),
        recalibration: Recalibration | None = None,
    ) -> None:
        self.nudges, self.recalibration = nudges, recalibration
        self.first, self.kernels, self.score = first, kernels, first.score
        applied = [kernels.apply_to_v(term.subspace, term.v) for term in self.score.terms]
        nonlinear, jacobian = self.score.nonlinear, first.jacobian
        root = None if nonlinear is None else nonlinear.root(applied)
        if nonlinear is not None and root is not None:
            self.score = nonlinear.tangent(root)
            jacobian = self.score.left.T @ self.score.right / first.total
        self.shift, self.removed = _subtracted(self.score, applied, first.theta)
        self.inverse = first.invert(jacobian - self.removed)
        self._before = first.invert(jacobian)
        lost = self._before @ self.removed
        self._lost, self._axes = lost[0], np.eye(len(lost))
        if len(lost) > 1:
            self._lost, self._axes = np.linalg.eig(lost)
        if root is not None:  # the shift that takes the tangent to the root
            self.shift = (jacobian - self.removed) @ (first.theta - root)
        self.theta = first.theta - self.inverse @ self.shift
        self.loadings = self.score.contrasts @ self.inverse

    def kept(self, effect: int) -> float:
        """The share of an effect's denominator that the correction leaves.

        Each direction of θ keeps a share of its own. This is their harmonic mean, weighted as the
        effect loads on them, so a direction that is lost spoils only the effects that need it.
        """
        contrast = self.score.contrasts[effect]
        weights = np.abs(contrast @ self._axes * (self._on_axes @ contrast))
        shares = np.maximum(1 - self._lost.real, _LEAST_SHARE)
        return float(weights.sum() / (weights @ (1 / shares))) if weights.any() else 1.0

    @cached_property
    def _on_axes(self) -> Array:
        return pseudo_inverse(self._axes) @ self._before

    def check_identified(self) -> None:
        if abs(1 - self._lost.real.max()) <= _NOTHING_LEFT and not self.score.instrumented:
            raise AfectError(
                "The treatment has no residual variance: the learner misses it, but the covariates "
                "predict the treatment perfectly. Drop the covariates that determine it.",
                code="not_identified",
            )

    def variance_parts(self, theta: Array, loadings: Array) -> VarianceParts:
        """Of what the correction subtracts from one linear combination of ψ(θ)."""
        parts = self._parts(self.score.terms, theta, loadings)
        added = [n.influence * (loadings @ (n.shift - n.removed @ theta)) for n in self.nudges]
        if (proxy := self.score.proxy) is not None:
            added.append(self.score.rows(theta, loadings) - proxy.rows(theta, loadings))
        return replace(parts, influence=sum(added, parts.influence))

    def influence(self, theta: Array, loadings: Array, parts: VarianceParts) -> Array:
        """Each row's on that combination of the corrected score."""
        rows = self.score.rows(theta, loadings) - parts.influence
        return rows + self._through_weights(self.score.terms, theta, loadings)

    def given_up(self, theta: Array, loadings: Array, variance: float) -> float:
        """How far cut weights and damped predictions keep an estimate with that ``variance``.

        Undamped predictions can be pure noise, so their part is shrunk by its own variance.
        Rows without any prediction add a part whose sign is not known.
        """
        terms, total = self.score.terms, self.first.total
        pairs = [(term.subspace, *term.pair(theta, loadings)) for term in terms]
        damped = self.kernels.withheld(pairs, total)
        shrunk = damped.value * variance / (variance + damped.se**2) if damped.value else 0.0
        cut = sum(left @ fit.cut for fit, left in self._residuals_left(terms, theta, loadings))
        known = float(cut / total - shrunk)
        return math.copysign(math.hypot(known, self.kernels.unspanned(pairs, total)), known)

    def slope_influence(self, direction: Array, loadings: Array) -> tuple[Array, VarianceParts]:
        """The same on its denominator: minus its slope as θ moves along ``direction``."""
        terms = tuple(
            replace(term, u=term.slope @ direction, slope=None)
            for term in self.score.terms
            if term.slope is not None
        )
        parts = self._parts(terms, direction, loadings)
        rows = (self.score.proxy or self.score).slopes(direction, loadings) - parts.influence
        rows -= sum(n.influence * (loadings @ n.removed @ direction) for n in self.nudges)
        return rows + self._through_weights(terms, direction, loadings), parts

    def _parts(self, terms: tuple[Term, ...], theta: Array, loadings: Array) -> VarianceParts:
        pairs = [(term.subspace, *term.pair(theta, loadings)) for term in terms]
        return self.kernels.variance_parts(pairs, self.first.total)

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


def _subtracted(score: Score, applied: Sequence[Array], theta: Array) -> tuple[Array, Array]:
    """What the correction takes from the mean score at θ, and from its denominator.

    ``applied`` has the kernels' product with each term's v.
    """
    shift, removed = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
    for term, product in zip(score.terms, applied, strict=True):
        side = outer_rows(term.features, product)
        shift += side.T @ term.residual(theta)
        if term.slope is not None:
            removed += side.T @ term.slope
    if (proxy := score.proxy) is not None:
        beyond = score.left.T @ score.right - proxy.left.T @ proxy.right
        shift += (score.constant - proxy.constant).sum(axis=0) - beyond @ theta
        removed += beyond
    return shift / len(score.constant), removed / len(score.constant)
