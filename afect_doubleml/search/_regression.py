"""Regress some targets on a search's features, within an arm if need be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..tables import Array, centered
from ._auxiliary import auxiliary_loadings, logistic_loadings
from ._levels import LevelEffects, level_effects
from ._search import standardise, varying
from ._stepwise import Stepwise, chance_gain, products

_MIN_ARM_ROWS = 8  # an arm with fewer training rows gets no auxiliary predictions
_ROWS_PER_COEFFICIENT = 4  # in an arm's least squares; with fewer it predicts mostly noise
_FALSE_LINES = 2.0  # useless lines let in, on average

ArmMarker = tuple[int, float] | None


@dataclass(frozen=True)
class Regression:
    """The features chosen for some targets, best first, and the targets' auxiliary predictions.

    ``sparse`` and ``ridge`` are the loadings of ``auxiliary_loadings``, and ``levels`` has the
    effects of each grouping. All three predict the standardised targets from features less their
    ``centers``. ``odds`` has the slopes and intercept of a binary target's log odds. Only the
    targets at the positions ``predicted`` vary, and have predictions.
    """

    chosen: Array
    sparse: Array
    ridge: Array
    levels: tuple[LevelEffects, ...]
    centers: Array
    means: Array
    sds: Array
    rows: int
    predicted: Array
    odds: tuple[Array, float] | None = None

    def slopes(self) -> Array:
        """The loadings of the log odds, of least squares, and of least squares with the ridge."""
        odds = [] if self.odds is None else [self.odds[0]]
        full = [self.sparse + self.ridge] if len(self.ridge) else [self.sparse] * bool(self.levels)
        return np.vstack([*odds, self.sparse, *full])

    def predictions(self, linear: Array, effects: list[Array]) -> Array:
        """In the targets' own units, from ``slopes`` times the features, and the level effects."""
        found, count = linear - (self.slopes() @ self.centers)[:, None], len(self.sparse)
        if self.odds is not None:
            found[0] += self.odds[1]
        found[len(found) - count :] += sum(effects)
        for start in range(self.odds is not None, len(found), max(count, 1)):
            found[start : start + count] = self.means + self.sds * found[start : start + count]
        return found


class Regressions:
    """Regressions on (features, rows), each done once.

    The ``certain`` features enter every one. ``groupings`` has the codes and the number of levels
    of each covariate with level effects.
    """

    def __init__(
        self,
        features: Array,
        targets: Array,
        groupings: list[tuple[Array, int]],
        certain: Array,
        limit: int,
        odds: bool,
    ) -> None:
        self._centers = features.mean(axis=1)
        features -= self._centers[:, None]
        self._features, self._targets, self._groupings = features, targets, groupings
        self._certain, self._limit, self._odds = certain, limit, odds
        self._grams: dict[ArmMarker, tuple[Array, Array, Array]] = {}
        self._done: dict[tuple[tuple[int, ...], ArmMarker], Regression] = {}

    def __call__(self, targets: tuple[int, ...], arm: ArmMarker) -> Regression:
        if (targets, arm) not in self._done:
            self._done[targets, arm] = self._regress(targets, arm)
        return self._done[targets, arm]

    def _regress(self, targets: tuple[int, ...], arm: ArmMarker) -> Regression:
        """Doubtful lines are chosen again, for these targets alone.

        Learners fit the noise along lines. One chosen for its noise in two targets would pair
        errors that cancel over all lines, and so show a bias that is not there.
        """
        none, empty = np.empty((0, len(self._features))), np.empty((0, 1))
        unfitted = Regression(
            self._certain, none, none, (), self._centers, empty, empty, 0, np.arange(0)
        )
        if not len(self._targets) or not len(self._features):
            return unfitted
        rows = slice(None) if arm is None else self._targets[arm[0]] == arm[1]
        raw = self._targets[list(targets)][:, rows]
        if raw.shape[1] < _MIN_ARM_ROWS or not len(predicted := np.flatnonzero(varying(raw))):
            return unfitted
        raw = raw[predicted]
        features, centers, gram = self._arm(arm, rows)
        most, wanted = raw.shape[1] // _ROWS_PER_COEFFICIENT, standardise(raw)
        stepwise, levels = self._started(features, wanted, gram, most), []
        if self._groupings:
            residuals = wanted - stepwise.coefficients.T @ features
            for codes, size in self._groupings:
                levels.append(level_effects(residuals, codes[rows], size))
                effects = centered(levels[-1].values[:, codes[rows]])
                residuals, wanted = residuals - effects, wanted - effects
            stepwise = self._started(features, wanted, gram, most)
        thresholds = np.full(len(features), chance_gain(len(wanted), _FALSE_LINES / len(features)))
        thresholds[self._certain] = 0.0
        added = [feature for feature, _ in stepwise.run(thresholds, min(self._limit, most))]
        chosen = np.array(list(dict.fromkeys([*self._certain, *added])), dtype=int)
        order = np.concatenate([chosen, np.setdiff1d(np.arange(len(features)), chosen)])
        gram, cross = gram[np.ix_(order, order)], products(wanted, features).T[order]
        sparse, ridge = (
            found[:, np.argsort(order)]
            for found in auxiliary_loadings(gram, cross, min(len(chosen), most), wanted)
        )
        odds = None
        if self._odds and arm is None and len(raw) == 1 and np.isin(raw, (0, 1)).all():
            slopes = np.zeros(len(features))
            slopes[chosen[:most]], intercept = logistic_loadings(features[chosen[:most]], raw[0])
            odds = slopes, intercept
        means, sds = raw.mean(axis=1, keepdims=True), raw.std(axis=1, keepdims=True)
        return Regression(
            chosen, sparse, ridge, tuple(levels), centers, means, sds, raw.shape[1], predicted, odds
        )

    def _arm(self, arm: ArmMarker, rows: Array | slice) -> tuple[Array, Array, Array]:
        """The arm's centred features, their means before that, and their products."""
        if arm not in self._grams:
            features, centers = self._features[:, rows], self._centers
            if arm is not None:
                features -= (shift := features.mean(axis=1))[:, None]
                centers = centers + shift
            self._grams[arm] = features, centers, features @ features.T
        return self._grams[arm]

    def _started(self, features: Array, wanted: Array, gram: Array, most: int) -> Stepwise:
        stepwise = Stepwise(features, wanted, gram)
        for feature in self._certain[:most]:
            stepwise.add(feature)
        return stepwise
