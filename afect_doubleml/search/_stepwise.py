"""Stepwise regression of several targets at once, by sweeping a matrix of cross-products."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import chdtri

from ..tables import Array

_COLLINEAR = 1e-4  # the share of a candidate's variance that must be new
_EXACT = 1e-8  # the share of a target's variance below which it counts as explained
_EXACT_IN_SINGLE = 1e-5  # the same, where the products are summed in single precision
_CONSTANT = 1e-8  # the sum of squares of a candidate that does not vary
_LOOSEST = 0.2  # the largest share of useless columns let in, however few the candidates
_STAY = 0.4  # the share of its threshold that keeps a column in; under 1, to prevent cycles
_STEPS_PER_COLUMN = 3  # enough for each to enter, leave and return
_FEW_ROWS = 4  # beyond this, one product of matrices beats a product per row
PREFERENCE = 5e-5  # by which each candidate yields to the one before: above single rounding


@lru_cache
def chance_gain(targets: int, share: float) -> float:
    """The gain that this ``share`` of useless columns reach."""
    return float(chdtri(targets, min(share, _LOOSEST)))


def products(few: Array, many: Array) -> Array:
    """``few @ many.T``. For two or three rows, BLAS is several times as fast one row at a time."""
    return np.array([many @ row for row in few]) if len(few) <= _FEW_ROWS else few @ many.T


class Stepwise:
    """Gains are score statistics: chi-squared, with a degree per target, for a useless column.

    They do not change when the targets are mixed linearly, so neither does the selection.
    """

    def __init__(self, candidates: Array, targets: Array, gram: Array | None = None) -> None:
        """Both arrays are centred, with a row per variable, and targets have unit variance.

        ``gram`` is the candidates' matrix of cross-products, if that is already known.
        """
        self.size, self.rows = size, _ = candidates.shape
        targets = targets.astype(candidates.dtype, copy=False)
        self.matrix = matrix = np.empty((size + len(targets),) * 2, order="F")
        matrix[:size, :size] = candidates @ candidates.T if gram is None else gram
        matrix[size:, :size] = products(targets, candidates)
        matrix[:size, size:] = matrix[size:, :size].T
        matrix[size:, size:] = targets @ targets.T
        self.lengths = matrix.diagonal()[:size].copy()
        self.scale = np.where(self.lengths > _CONSTANT, self.lengths, np.inf) ** -0.5
        both = np.concatenate([self.scale, np.full(len(targets), self.rows**-0.5)])
        matrix *= both
        matrix *= both[:, None]
        single = candidates.dtype == np.float32
        self._floor = (_EXACT_IN_SINGLE if single else _EXACT) * np.eye(len(targets))
        self._identity = np.eye(len(targets))
        self.inside = np.zeros(self.size, dtype=bool)
        # Equivalent candidates tie, and the earlier one must win whatever the rounding.
        self._preference = 1 - PREFERENCE * np.arange(self.size)

    @property
    def coefficients(self) -> Array:
        """(candidates, targets), zero outside the model."""
        factors = self.inside * self.scale * np.sqrt(self.rows)
        return self.matrix[: self.size, self.size :] * factors[:, None]

    def gains(self) -> Array:
        """What each column would add to the model, or what it adds now."""
        cross, noise = self.matrix[: self.size, self.size :], self.matrix[self.size :, self.size :]
        weighted = cross @ lapack.dgesv(noise + self._floor, self._identity)[2]
        pivots = np.abs(self.matrix.diagonal()[: self.size])
        pivots[pivots <= _COLLINEAR] = np.inf
        freedom = self.rows - 1 - np.count_nonzero(self.inside)
        return np.einsum("ij,ij->i", weighted, cross) / pivots * (freedom * self._preference)

    def add(self, column: int) -> None:
        if self.matrix[column, column] > _COLLINEAR:
            self._sweep(column)

    def run(self, thresholds: Array, limit: int) -> list[tuple[int, float]]:
        """Add columns over their thresholds, and drop those that others have made redundant.

        Returns the columns added, in order, with their gains.
        """
        added: dict[int, float] = {}
        for _ in range(_STEPS_PER_COLUMN * self.size):
            gains = self.gains()
            slack = np.where(self.inside, gains - _STAY * thresholds, np.inf)
            if slack[worst := int(slack.argmin())] < 0:
                added.pop(worst, None)
                self._sweep(worst)
                continue
            surplus = np.where(self.inside, -np.inf, gains - thresholds)
            best = int(surplus.argmax())
            if surplus[best] <= 0 or np.count_nonzero(self.inside) >= limit:
                break
            added[best] = float(gains[best])
            self._sweep(best)
        return list(added.items())

    def rank(self, most: int | None = None) -> list[tuple[int, float]]:
        """Add the columns that are not redundant, best first."""
        ranked = []
        for _ in range(self.size if most is None else most):
            # Once a target is fitted exactly, rounding can make the other gains negative.
            if not (gains := np.where(self.inside, 0.0, self.gains())).max() > 0:
                break
            ranked.append((best := int(gains.argmax()), float(gains[best])))
            self._sweep(best)
        return ranked

    def _sweep(self, column: int) -> None:
        pivot, old = self.matrix[column, column], self.matrix[:, column].copy()
        blas.dger(-1 / pivot, old, old, a=self.matrix, overwrite_a=True)
        self.matrix[column] = self.matrix[:, column] = old / abs(pivot)
        self.matrix[column, column] = -1 / pivot
        self.inside[column] ^= True
