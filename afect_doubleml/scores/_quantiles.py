"""Potential quantiles: the θ at which an arm's doubly robust mean of 1{y > θ} is 1 − τ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import AfectError
from ..tables import Array
from ._doubly_robust import arm_model
from ._score import Arm, Model, Score, Term, WeightedScore

_SILVERMAN = 0.9  # his rule for the bandwidth of a density
_NORMAL_IQR = 1.349
_MOST_TIED = 0.05  # the share of an arm on the quantile itself, above which there is no density


@dataclass(frozen=True)
class QuantileScore(WeightedScore):
    """Each arm has its own component of θ, and its ``y_pred`` predicts 1{y > θ}.

    ``solution`` is the fit's θ, and the effect is ``signs`` @ θ.
    """

    outcome: Array
    quantile: float
    solution: Array
    signs: Array

    def combination(self, arm: int, loadings: Array) -> Array:
        return np.full(len(self.outcome), loadings[arm])

    def score(self) -> Score:
        return self.tangent(self.solution)

    def tangent(self, theta: Array) -> Score:
        """The slope of each step is that of a normal kernel around it."""
        constants, slopes, terms = [], [], []
        for index, (arm, unit) in enumerate(zip(self.arms, np.eye(len(theta)), strict=True)):
            inside, at = self.mass(index), theta[index]
            width = _bandwidth(self.outcome[inside > 0])
            kernel = np.exp(-(((self.outcome - at) / width) ** 2) / 2) / (
                width * np.sqrt(2 * np.pi)
            )
            u = inside * ((self.outcome > at) - arm.y_pred + kernel * at)
            constants.append(arm.riesz * u + arm.y_pred - (1 - self.quantile))
            slopes.append(inside * arm.riesz * kernel)
            v = inside * arm.riesz - 1
            terms.append(Term(index, u, np.outer(v, unit), np.outer(inside * kernel, unit)))
        # No row is in both arms, so the product of these two sides is diagonal.
        left = np.column_stack([self.mass(index) for index in range(len(theta))])
        contrasts, right = self.signs[None], np.column_stack(slopes)
        return Score(
            np.column_stack(constants), left, right, contrasts, tuple(terms), nonlinear=self
        )

    def root(self, applied: Sequence[Array]) -> Array:
        """Corrected weights can be negative, so the steps are counted and not searched."""
        theta = np.empty(len(self.arms))
        for index, arm in enumerate(self.arms):
            inside = arm.rows(self.targets)
            weights = (arm.riesz - applied[index][:, index])[inside]
            order = np.argsort(self.outcome[inside])
            rest = np.sum(arm.y_pred - (1 - self.quantile)) - weights @ arm.y_pred[inside]
            scores = rest + weights.sum() - np.cumsum(weights[order])
            theta[index] = self.outcome[inside][order][min(np.sum(scores > 0), len(order) - 1)]
        return theta


def quantile_model(
    targets: Array,
    outcome: Array,
    arms: Sequence[Arm],
    *,
    propensity: Array,
    quantile: float,
    solution: Array,
    signs: Array,
) -> Model:
    """The first of ``targets`` marks the outcomes above their own arm's quantile."""
    for arm, at in zip(arms, solution, strict=True):
        own = outcome[arm.rows(targets)]
        tied = np.count_nonzero(own == own[np.abs(own - at).argmin()])
        if tied > max(_MOST_TIED * len(own), 2):
            raise AfectError(
                f"{tied / len(own):.0%} of the {arm.name} rows have the same outcome at the "
                f"{quantile:g} quantile. It has no density there, so neither the fit's standard "
                "error nor this test holds. Use DoubleMLIRM on whether y exceeds that value."
            )
    weighted = QuantileScore(
        targets, tuple(arms), None, None, None, outcome, quantile, solution, signs
    )
    model = arm_model(targets, arms, propensity=propensity)
    return replace(model, effect=weighted.score(), weighted=weighted)


def _bandwidth(values: Array) -> float:
    lower, upper = np.quantile(values, [0.25, 0.75])
    sd = min(values.std(), (upper - lower) / _NORMAL_IQR or np.inf)
    return float(_SILVERMAN * sd * len(values) ** -0.2)
