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


@dataclass(frozen=True)
class Columns:
    """A (columns, rows) array in order of importance. The first row is the constant.

    The first ``core`` columns serve the tests of bias. Those after them predict the space's
    ``other`` targets; with them, the detected bias can exceed the whole bias of a sound fit.
    """

    values: Array
    core: int


class LearnedBasis:
    """It sees the training rows' covariates and raw targets, and nothing of the held-out fold."""

    def __init__(self, x: Covariates, targets: Array, clusters: Array | None, room: int) -> None:
        """``room`` is about how many columns the held-out rows can carry."""
        self.targets = targets.T
        standard = standardise(self.targets)
        self.scaler, values = fit_scaler(x, standard)
        limit = max(min(2 * room, _MAX_TERMS, len(x) // 6), 1)
        self.selection = select(values, standard, limit, clusters)
        terms = self.selection.terms
        lines = [term[0].column for term in terms if is_line(term)]
        self.spare = np.setdiff1d(np.arange(len(values)), lines)
        self._features = self._evaluate(values)

    def columns(self, x: Covariates, space: Space, room: int) -> Columns:
        """The basis on ``x``, whose rows are those of ``space``."""
        count = len(self.selection.terms)
        chosen = np.arange(min(count, room))
        if count + len(self.spare) <= room // 3:
            chosen = np.arange(count + len(self.spare))
        lead = self._rivals(space.lead, space.arm)
        other = self._rivals(space.other, None)
        groups = [
            np.ones((1, len(x))),
            space.own.T,
            np.empty((len(lead), len(x))),
            np.empty((len(chosen), len(x))),
            space.other_own.T,
            np.empty((len(other), len(x))),
        ]
        ends = np.cumsum([len(group) for group in groups])
        values = np.concatenate(groups)
        for block in row_blocks(len(x), len(self._features)):
            features = self._evaluate(self.scaler(x.rows(block)))
            values[ends[1] : ends[2], block] = lead @ features
            values[ends[2] : ends[3], block] = features[: len(chosen)]
            values[ends[4] :, block] = other @ features
        return Columns(values, int(ends[3]))

    def _evaluate(self, values: Array) -> Array:
        return np.vstack([self.selection.evaluate(values), values[self.spare]])

    def _rivals(self, targets: tuple[int, ...], arm: tuple[int, float] | None) -> Array:
        """Loadings on the features, a row per rival prediction."""
        if not len(self.targets):
            return np.empty((0, len(self._features)))
        features, wanted = self._features, self.targets[list(targets)]
        if arm is not None:
            inside = self.targets[arm[0]] == arm[1]
            features, wanted = features[:, inside], wanted[:, inside]
        rows = features.shape[1]
        if rows < _MIN_RIVAL_ROWS or not len(features) or not len(wanted := standardise(wanted)):
            return np.empty((0, len(features)))
        selected = min(len(self.selection.terms), rows // 4)
        return np.vstack(rival_loadings(features, selected, wanted))
