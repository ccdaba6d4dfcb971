"""Regress some targets on a search's features, within an arm if need be."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..tables import Array, centered, row_means, row_sds
from ._auxiliary import auxiliary_loadings, logistic_loadings
from ._levels import LevelEffects, level_effects
from ._search import varying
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

    @cached_property
    def slopes(self) -> Array:
        """The loadings of the log odds, of least squares, and of least squares with the ridge."""
        odds = [] if self.odds is None else [self.odds[0][None]]
        full = [self.sparse + self.ridge] if len(self.ridge) else [self.sparse] * bool(self.levels)
        return np.concatenate([*odds, self.sparse, *full])

    def predictions(self, linear: Array, effects: list[Array]) -> Array:
        """In the targets' own units, from ``slopes`` times the features, and the level effects."""
        found, count = linear - (self.slopes @ self.centers)[:, None], len(self.sparse)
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
        raw = self._targets.take(targets, axis=0)
        rows: Array | slice = slice(None)
        if arm is not None:
            rows = (self._targets[arm[0]] == arm[1]).nonzero()[0]
            raw = raw.take(rows, axis=1)
        if raw.shape[1] < _MIN_ARM_ROWS:
            return unfitted
        means = row_means(raw)
        sds = row_sds(raw - means)
        if not len(predicted := varying(raw, sds).nonzero()[0]):
            return unfitted
        if len(predicted) < len(raw):
            raw, means, sds = raw[predicted], means[predicted], sds[predicted]
        features, centers, gram = self._arm(arm, rows)
        most, wanted = raw.shape[1] // _ROWS_PER_COEFFICIENT, (raw - means) / sds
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
        first = dict.fromkeys([*self._certain.tolist(), *added])
        order = np.array([*(first | dict.fromkeys(range(len(features))))])
        chosen, back = order[: len(first)], order.argsort()
        gram, cross = gram.take(order, 0).take(order, 1), products(wanted, features).T[order]
        sparse, ridge = (
            found.take(back, axis=1)
            for found in auxiliary_loadings(gram, cross, min(len(chosen), most), wanted)
        )
        odds = None
        if self._odds and arm is None and len(raw) == 1 and ((raw == 0) | (raw == 1)).all():
            slopes = np.zeros(len(features))
            slopes[chosen[:most]], intercept = logistic_loadings(features[chosen[:most]], raw[0])
            odds = slopes, intercept
        return Regression(
            chosen, sparse, ridge, tuple(levels), centers, means, sds, raw.shape[1], predicted, odds
        )

    def _arm(self, arm: ArmMarker, rows: Array | slice) -> tuple[Array, Array, Array]:
        """The arm's centred features, their means before that, and their products."""
        if arm not in self._grams:
            features, centers = self._features, self._centers
            if not isinstance(rows, slice):
                features = features.take(rows, axis=1)
                features -= (shift := row_means(features))
                centers = centers + shift[:, 0]
            self._grams[arm] = features, centers, features @ features.T
        return self._grams[arm]

    def _started(self, features: Array, wanted: Array, gram: Array, most: int) -> Stepwise:
        stepwise = Stepwise(features, wanted, gram)
        stepwise.add(self._certain[:most].tolist())
        return stepwise
