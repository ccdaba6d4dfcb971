"""The logistic partially linear model, logit P(y = 1) = θ d + r(x).

Its score is u(θ) (d − m̂), with u = expit(−r̂) (y exp(−θ d) − (1 − y) exp(r̂)) and m̂ the treatment's
prediction among rows with y = 0. The bias is the product of the two errors, weighted by 1 − y.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..tables import Array
from ._score import Learner, Model, Score, Subspace, Term

_STEPS = 2.0 ** np.arange(-5, 3)  # in log odds per sd of the treatment, tried on both sides
_LARGEST_EXPONENT = 300.0  # its square is still finite


@dataclass(frozen=True)
class LogisticScore:
    y: Array
    d: Array
    log_odds: Array  # r̂
    d_pred: Array
    solution: Array

    def _residual(self, theta: float) -> tuple[Array, Array]:
        """u(θ), and minus its slope."""
        tilted = np.exp(np.minimum(-theta * self.d, _LARGEST_EXPONENT))
        cases = self.y * expit(-self.log_odds) * tilted
        return cases - (1 - self.y) * expit(self.log_odds), cases * self.d

    def tangent(self, theta: Array) -> Score:
        residual, slope = self._residual(theta[0])
        u, left = residual + slope * theta[0], (self.d - self.d_pred)[:, None]
        term = Term(0, u, (1 - self.y)[:, None] * left, slope[:, None])
        return Score(left * u[:, None], left, slope[:, None], np.eye(1), (term,), nonlinear=self)

    def root(self, applied: Sequence[Array]) -> Array | None:
        """The root nearest to the fit's own."""
        left, start, sd = self.d - self.d_pred - applied[0][:, 0], self.solution[0], self.d.std()

        def score(theta: float) -> float:
            return float(self._residual(theta)[0] @ left)

        sign = np.sign(score(start))
        for step in np.outer(_STEPS / sd, [1, -1]).ravel():
            if np.sign(score(start + step)) != sign:
                return np.array([brentq(score, start, start + step, xtol=1e-12 / sd)])
        return None


def logistic_model(targets: Array, *, log_odds: Array, d_pred: Array, solution: Array) -> Model:
    y, d = targets[:, 0], targets[:, 1]
    score = LogisticScore(y, d, log_odds, d_pred, solution).tangent(solution)
    chance = expit(log_odds + solution * d_pred)
    subspace = Subspace((1,), d_pred[:, None], (0,), chance[:, None], 1 - y)
    learner = Learner("treatment (outcome 0)", score.terms[0].v[:, 0], 0)
    return Model((subspace,), (learner,), score)
