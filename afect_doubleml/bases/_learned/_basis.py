"""Learn terms and rival predictions on training rows, and evaluate them on held-out rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, row_blocks
from ...covariates import Covariates
from ...scores import Space
from ._columns import fit_scaler
from ._rivals import rival_loadings
from ._search import is_line, select, standardise

_MAX_TERMS = 100
_MIN_RIVAL_ROWS = 8

Arm = tuple[int, float] | None


@dataclass(frozen=True)
class Columns:
    """A (columns, rows) array in order of importance. The first row is the constant.

    The first ``core`` columns serve the tests of bias. Those after them predict the space's
    ``other`` targets; with them, the detected bias can exceed the whole bias of a sound fit.
    """

    values: Array
    core: int


class LearnedBasis:
    """It sees the training rows' covariates and raw targets, and no target of the held-out fold."""

    def __init__(self, x: Covariates, targets: Array, clusters: Array | None, room: int) -> None:
        """``room`` is about how many columns the held-out rows can carry."""
        self.targets = targets.T
        standard = standardise(self.targets)
        self.scaler, values = fit_scaler(x, standard)
        limit = max(min(2 * room, _MAX_TERMS, len(x) // 6), 1)
        self.selection = select(values, standard, limit, clusters)
        lines = [term[0].column for term in self.selection.terms if is_line(term)]
        self.spare = np.setdiff1d(np.arange(len(values)), lines)
        self._features = self._evaluate(values)
        self._fitted: dict[tuple[tuple[int, ...], Arm], Array] = {}

    def columns(self, x: Covariates, space: Space, room: int) -> Columns:
        """The basis on ``x``, whose rows are those of ``space``."""
        lead, other = self._rivals(space.lead, space.arm), self._rivals(space.other, None)
        count = len(self.selection.terms)
        if count + len(self.spare) <= room // 3:
            count += len(self.spare)
        elif count > room:
            count = min(count, room * (2 if self._far_from_learner(x, space, lead) else 1))
        ends = np.cumsum([1, space.own.shape[1], len(lead), count, space.other_own.shape[1]])
        values = np.empty((ends[-1] + len(other), len(x)))
        values[0], values[1 : ends[1]] = 1.0, space.own.T
        values[ends[3] : ends[4]] = space.other_own.T
        for block in row_blocks(len(x), len(self._features)):
            features = self._evaluate(self.scaler(x.rows(block)))
            values[ends[1] : ends[2], block] = lead @ features
            values[ends[2] : ends[3], block] = features[:count]
            values[ends[4] :, block] = other @ features
        return Columns(values, int(ends[3]))

    def _evaluate(self, values: Array) -> Array:
        return np.vstack([self.selection.evaluate(values), values[self.spare]])

    def _far_from_learner(self, x: Covariates, space: Space, lead: Array) -> bool:
        """Whether the learner misses far more of the first rival than noise would explain."""
        if not space.own.shape[1] or not len(lead):
            return False
        rows = slice(0, 2000)
        rival = lead[0] @ self._evaluate(self.scaler(x.rows(rows)))
        shared = standardise(space.own[rows].T) @ rival / len(rival)
        missed = rival.var() - np.max(shared**2, initial=0.0)
        return bool(missed > 3 * len(self.selection.terms) / self.targets.shape[1])

    def _rivals(self, targets: tuple[int, ...], arm: Arm) -> Array:
        """Loadings on the features, a row per rival prediction."""
        if (targets, arm) not in self._fitted:
            self._fitted[targets, arm] = self._fit_rivals(targets, arm)
        return self._fitted[targets, arm]

    def _fit_rivals(self, targets: tuple[int, ...], arm: Arm) -> Array:
        if not len(self.targets) or not len(self._features):
            return np.empty((0, len(self._features)))
        rows = slice(None) if arm is None else self.targets[arm[0]] == arm[1]
        wanted = self.targets[list(targets)][:, rows]
        if wanted.shape[1] < _MIN_RIVAL_ROWS or not len(wanted := standardise(wanted)):
            return np.empty((0, len(self._features)))
        selected = min(len(self.selection.terms), wanted.shape[1] // 4)
        return np.vstack(rival_loadings(self._features[:, rows], selected, wanted))
