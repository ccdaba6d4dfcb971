"""Stepwise regression of several targets at once, by sweeping a matrix of cross-products."""

from __future__ import annotations

from collections.abc import Sequence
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
_FEW_ENTRIES = 2**13  # and so it does under this
_FEWEST_TOGETHER = 8  # columns from which one sweep of them all beats a sweep of each
PREFERENCE = 5e-5  # by which each candidate yields to the one before: above single rounding


@lru_cache
def chance_gain(targets: int, share: float) -> float:
    """The gain that this ``share`` of useless columns reach."""
    return float(chdtri(targets, min(share, _LOOSEST)))


def products(few: Array, many: Array) -> Array:
    """``few @ many.T``. For two or three rows, BLAS is several times as fast one row at a time."""
    if len(few) > _FEW_ROWS or many.size < _FEW_ENTRIES:
        return few @ many.T
    return np.array([many @ row for row in few])


class Stepwise:
    """Gains are score statistics: chi-squared, with a degree per target, for a useless column.

    They do not change when the targets are mixed linearly, so neither does the selection.
    """

    def __init__(self, candidates: Array, targets: Array, gram: Array | None = None) -> None:
        """Both arrays are centred, with a row per variable, and targets have unit variance.

        ``gram`` is the candidates' matrix of cross-products, if that is already known.
        """
        self.size, self.rows = size, _ = candidates.shape
        count, single = len(targets), candidates.dtype == np.float32
        self.matrix = matrix = np.empty((size + count,) * 2, order="F")
        matrix[:size, :size] = (candidates @ candidates.T if gram is None else gram).T
        self._pivots = matrix.diagonal()[:size]  # views, since the matrix is swept in place
        self._cross, self._noise = matrix[:size, size:].T, matrix[size:, size:]
        self.lengths = self._pivots.copy()
        self.scale = np.where(self.lengths > _CONSTANT, self.lengths, np.inf) ** -0.5
        matrix[:size, :size] *= self.scale * self.scale[:, None]
        self.inside, self._count = np.zeros(size, dtype=bool), 0
        self._floor, self._preference = _floor(count, single), preferences(size, PREFERENCE)
        self._gains: Array | None = None
        self.retarget(candidates, targets)

    def retarget(self, candidates: Array, targets: Array) -> None:
        """Put as many other targets in the place of the present ones, and keep the model."""
        size, targets = self.size, targets.astype(candidates.dtype, copy=False)
        cross = products(targets, candidates) * (self.scale * self.rows**-0.5)
        noise = (targets @ targets.T).astype(float) / self.rows
        if self._count:
            inside = cross * self.inside
            swept = inside @ self.matrix[:size, :size]
            cross, noise = cross - inside - swept, noise + swept @ inside.T
        self._cross[:] = self.matrix[size:, :size] = cross
        self._noise[:], self._gains = noise, None

    @property
    def coefficients(self) -> Array:
        """(candidates, targets), zero outside the model."""
        return (self._cross * (self.inside * self.scale * self.rows**0.5)).T

    def gains(self) -> Array:
        """What each column would add to the model, or what it adds now. Do not change them."""
        if self._gains is None:
            noise = self._noise + self._floor
            if len(noise) == 1:
                gains = self._cross[0] ** 2 / noise.item()
            else:
                inverse = lapack.dgesv(noise, _identity(len(noise)))[2]
                gains = np.add.reduce(inverse @ self._cross * self._cross, 0)
            pivots = np.abs(self._pivots)
            pivots[pivots <= _COLLINEAR] = np.inf
            self._gains = gains / pivots * ((self.rows - 1 - self._count) * self._preference)
        return self._gains

    def add(self, columns: Sequence[int]) -> None:
        """Add them in order, but for those that repeat the model."""
        if len(columns) < _FEWEST_TOGETHER or not self._sweep_together(np.array(columns)):
            for column in columns:
                if self.matrix[column, column] > _COLLINEAR:
                    self._sweep(column)

    def run(self, thresholds: Array, limit: int) -> list[tuple[int, float]]:
        """Add columns over their thresholds, and drop those that others have made redundant.

        Returns the columns added, in order, with their gains.
        """
        added: dict[int, float] = {}
        # Each is infinite for the columns to which it does not apply.
        stay = np.where(self.inside, _STAY * thresholds, -np.inf)
        enter = np.where(self.inside, np.inf, thresholds)
        for _ in range(_STEPS_PER_COLUMN * self.size):
            gains = self.gains()
            slack = gains - stay
            if slack[worst := int(slack.argmin())] < 0:
                added.pop(worst, None)
                stay[worst], enter[worst] = -np.inf, thresholds[worst]
                self._sweep(worst)
                continue
            surplus = gains - enter
            if surplus[best := int(surplus.argmax())] <= 0 or self._count >= limit:
                break
            added[best] = float(gains[best])
            stay[best], enter[best] = _STAY * thresholds[best], np.inf
            self._sweep(best)
        return list(added.items())

    def rank(self, most: int | None = None) -> list[tuple[int, float]]:
        """Add the columns that are not redundant, best first."""
        ranked = []
        for _ in range(self.size if most is None else most):
            # Once a target is fitted exactly, rounding can make the other gains negative.
            gains = np.where(self.inside, 0.0, self.gains())
            if not gains[best := int(gains.argmax())] > 0:
                break
            ranked.append((best, float(gains[best])))
            self._sweep(best)
        return ranked

    def _sweep(self, column: int) -> None:
        matrix = self.matrix
        old = matrix[:, column].copy()
        pivot = old.item(column)
        blas.dger(-1 / pivot, old, old, 1, 1, matrix, 1, 1, 1)  # in place; keywords are slower
        old /= abs(pivot)
        old[column] = -1 / pivot
        matrix[column] = matrix[:, column] = old
        self.inside[column] = enters = not self.inside[column]
        self._count += 1 if enters else -1
        self._gains = None

    def _sweep_together(self, columns: Array) -> bool:
        """Add them all at once, unless one of them repeats the model or the others."""
        old = self.matrix.T.take(columns, axis=0)
        lower, failed = lapack.dpotrf(old.take(columns, axis=1), lower=1)
        if failed or lower.diagonal().min() ** 2 <= _COLLINEAR:
            return False
        root = lapack.dtrtri(lower, lower=1)[0]
        white = root @ old
        self.matrix -= (white.T @ white).T
        swept = root.T @ white
        swept[:, columns] = -root.T @ root
        self.matrix[columns], self.matrix[:, columns] = swept, swept.T
        self.inside[columns], self._gains = True, None
        self._count += len(columns)
        return True


@lru_cache
def preferences(count: int, step: float) -> Array:
    """Factors by which equal scores differ, so that the earlier one wins whatever the rounding."""
    return 1 - step * np.arange(count)


@lru_cache
def _identity(size: int) -> Array:
    return np.eye(size)


@lru_cache
def _floor(targets: int, single: bool) -> Array:
    return (_EXACT_IN_SINGLE if single else _EXACT) * np.eye(targets)
