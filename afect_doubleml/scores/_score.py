"""Every estimand as a linear score whose bias is a sum of products of two residuals.

The raw targets of a fit are the columns of one array: the outcome first, then the treatments,
then the instruments. A ``Subspace`` refers to them by position.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..tables import Array, whitening


@dataclass(frozen=True)
class Subspace:
    """What a basis needs to know in order to span the errors of some learners.

    The basis aims to span the errors of the learners' ``predictions`` of the ``targets``. The
    ``other_targets`` join it only where a learner's error is measured against itself.
    """

    targets: tuple[int, ...]
    predictions: Array
    other_targets: tuple[int, ...]
    other_predictions: Array
    weights: Array | None = None  # of the Gram matrix
    arm: tuple[int, float] | None = None  # the target and value that mark the rows of an arm
    within: bool = False  # whether the errors are deviations from their cluster's mean


@dataclass(frozen=True)
class Term:
    """The product E[ξ_U ξ_v] with U = u − slope θ, times each of ``features`` if there are any.

    It is the bias given the learners, as in the paper's Theorem 1.3 and equation (1.2).
    """

    subspace: int
    u: Array  # (rows,)
    v: Array  # (rows, p)
    slope: Array | None = None  # (rows, q)
    features: Array | None = None  # (rows, q / p)

    def residual(self, theta: Array) -> Array:
        return self.u if self.slope is None else self.u - self.slope.dot(theta)

    def pair(self, theta: Array, loadings: Array) -> tuple[Array, Array]:
        """The u and v of one linear combination of the score's components.

        Several columns come as the principal components of the products u_i·v_j, largest first.
        """
        residual = self.residual(theta)[:, None]
        if self.features is None:
            return residual, self.v.dot(loadings)[:, None]
        mixing = loadings.reshape(-1, self.v.shape[1])
        if self.v.shape[1] == 1:
            return residual * (self.features @ mixing), self.v
        (features_root, _), (root, inverse) = self._roots
        axes = np.linalg.svd(features_root @ mixing @ root.T, full_matrices=False)[2].T
        return residual * (self.features @ (mixing @ root.T @ axes)), self.v @ (inverse @ axes)

    @cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        """For the features and for v, an R with R′R their mean products, and their whitening."""
        roots = []
        for columns in (self.features, self.v):
            assert columns is not None
            inverse = whitening(columns) * np.sqrt(len(columns))
            roots.append(((columns @ inverse).T @ columns / len(columns), inverse))
        return roots


class Nonlinear(Protocol):
    """A score that is not linear in θ, and whose v do not depend on θ."""

    @property
    def solution(self) -> Array:
        """The fit's own θ."""

    def tangent(self, theta: Array) -> Score:
        """The linear score with the same value and slope at ``theta``."""

    def root(self, applied: Sequence[Array]) -> Array | None:
        """The θ at which the mean score equals the sum over terms of mean(u(θ) · applied)."""


@dataclass(frozen=True)
class Score:
    """ψ(θ) = constant − left (right · θ) per row. The effects are ``contrasts`` @ θ.

    The ``terms`` may be those of a ``proxy``, another score for the same θ. The whole mean of what
    ψ has beyond that one is then bias, and needs no basis.
    """

    constant: Array  # (rows, q)
    left: Array
    right: Array
    contrasts: Array  # (effects, q)
    terms: tuple[Term, ...]
    instrumented: bool = False
    rounding: float = 0.0  # the size below which the outcome's residuals are rounding errors
    instruments: int = 1  # how many were combined into each index, by least squares
    nonlinear: Nonlinear | None = None  # the score to which this one is a tangent
    proxy: Score | None = None

    def rows(self, theta: Array, loadings: Array) -> Array:
        """One linear combination of ψ(θ), per row."""
        return self.constant.dot(loadings) - self.slopes(theta, loadings)

    def slopes(self, direction: Array, loadings: Array) -> Array:
        """How far that falls as θ moves by ``direction``."""
        # For a single column, ``dot`` takes a tenth of the time of the operator.
        return self.left.dot(loadings) * self.right.dot(direction)

    def by_way_of(self, proxy: Score) -> Score:
        return replace(self, terms=proxy.terms, proxy=proxy)


@dataclass(frozen=True)
class Learner:
    """A learner's residual, whose error is measured in one subspace.

    ``target`` is what it predicts. The residual of a ``sole_treatment`` makes the denominator.
    """

    name: str
    residual: Array
    subspace: int
    target: Array | None = None
    sole_treatment: bool = False


@dataclass(frozen=True)
class Predictions:
    """Those of a partially linear model, with a column per treatment and instrument.

    ``g`` predicts y − θ d, and is there only for the IV-type score. ``targets`` are the record's,
    except that an instrument which is itself a prediction stands as the score uses it.
    """

    targets: Array
    y: Array | None
    d: Array
    z: Array | None = None
    g: Array | None = None
    features: Array | None = None  # of a final stage, where each term has others of its own


@dataclass(frozen=True)
class Model:
    """One repetition of cross-fitting. The paper's own two estimands go with the effect.

    A model keeps what its score was built from, so that another can be built from the same
    learners: ``weighted`` if it has inverse weights, and ``predictions`` if it is partially linear.
    """

    subspaces: tuple[Subspace, ...]
    learners: tuple[Learner, ...]
    effect: Score
    covariance: Score | None = None
    variance: Score | None = None
    weighted: WeightedScore | None = None
    predictions: Predictions | None = None

    @property
    def scores(self) -> dict[str, Score]:
        named = {"effect": self.effect, "covariance": self.covariance, "variance": self.variance}
        return {name: score for name, score in named.items() if score is not None}

    @property
    def propensity(self) -> Array:
        """Of a model with inverse weights, whose last subspace is that of the propensity."""
        return self.subspaces[-1].predictions[:, 0]

    def chance(self, arm: int) -> Array:
        """The fit's P(arm | x), before any normalisation."""
        subspace = self.subspaces[arm]
        assert subspace.arm is not None
        return (
            subspace.other_predictions[:, 0]
            if subspace.arm[1]
            else 1 - subspace.other_predictions[:, 0]
        )


@dataclass(frozen=True)
class FinalStage:
    """An effect that is linear in ``features``, and the contrasts of it that are reported.

    With several treatments, the coefficients run over treatments within features.
    """

    features: Array
    contrasts: Array


@dataclass(frozen=True)
class Arm:
    """One arm's part of a doubly robust score: weight · y_pred + 1{arm} riesz (y − y_pred).

    The true ``riesz`` is ``scale`` times P(population | x) / P(arm | x). The population holds the
    rows over which the effect is averaged, and holds either all of the arm or none of it.
    """

    name: str
    marker: tuple[int, float]  # the target, and its value in this arm
    weight: Array
    riesz: Array
    y_pred: Array
    d_pred: Array | None = None  # for a local effect
    scale: Array | None = None  # a known function of x; by default ``weight``
    population: Array | None = None  # a mask; by default all rows
    propensity: Array | None = None  # predicts the marker's column; by default the model's
    own_chance: Array | None = None  # P(arm | x) on its own rows, if ``propensity`` only nears it

    def rows(self, targets: Array) -> Array:
        return targets[:, self.marker[0]] == self.marker[1]


@dataclass(frozen=True)
class WeightedScore:
    """The parts of a doubly robust score, from which it can be built with other weights.

    ``share`` is each row's multiple of θ in the score. Arms with ``d_pred`` give their own.
    """

    targets: Array
    arms: tuple[Arm, ...]
    share: Array | None
    weights: Array | None
    final: FinalStage | None

    @property
    def features(self) -> Array:
        return np.ones((len(self.targets), 1)) if self.final is None else self.final.features

    @property
    def compared(self) -> list[int]:
        """The arms that are part of the contrast."""
        return [index for index, arm in enumerate(self.arms) if arm.weight.any()]

    def combination(self, arm: int, loadings: Array) -> Array:
        """The multiple of each row's residual in an arm, in one linear combination of the score."""
        return self.features.dot(loadings)

    def mass(self, arm: int) -> Array:
        """Each row's sample weight if it is in the arm, and else 0."""
        return times_weights(1.0 * self.arms[arm].rows(self.targets), self.weights)

    def score(self) -> Score:
        rows, y, weights, final = len(self.targets), self.targets[:, 0], self.weights, self.final
        features, local = self.features, self.arms[0].d_pred is not None
        numerator, denominator, terms = np.zeros(rows), np.zeros(rows), []
        for index, arm in enumerate(self.arms):
            inside = 1.0 * arm.rows(self.targets)
            mass, slope = self.mass(index), None
            numerator += arm.weight * arm.y_pred + inside * arm.riesz * (y - arm.y_pred)
            if arm.d_pred is not None:
                d_res = self.targets[:, 1] - arm.d_pred
                denominator += arm.weight * arm.d_pred + inside * arm.riesz * d_res
                slope = (mass * d_res)[:, None]
            v = inside * arm.riesz - arm.weight
            if np.abs(v).max() > 1e-10 * np.abs(arm.weight).max():  # else it needs no learner
                v = times_weights(features * v[:, None], weights)
                terms.append(Term(index, mass * (y - arm.y_pred), v, slope))
        if not local:
            denominator = np.ones(rows) if self.share is None else self.share
        left, right = times_weights(features, weights), features * denominator[:, None]
        contrasts = np.eye(1) if final is None else final.contrasts
        constant = left * numerator[:, None]
        return Score(constant, left, right, contrasts, tuple(terms), local, rounding_of(y))


def outer_rows(features: Array | None, values: Array) -> Array:
    if features is None:
        return values
    return (features[:, :, None] * values[:, None, :]).reshape(len(values), -1)


def times_weights(values: Array, weights: Array | None) -> Array:
    if weights is None:
        return values
    return values * (weights if values.ndim == 1 else weights[:, None])


def rounding_of(values: Array) -> float:
    return 1e-13 * float(np.abs(values).max())
