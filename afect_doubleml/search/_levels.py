"""Effects of the levels of a covariate with repeated values, such as a store's or a state's code.

They are treated as random effects. Pairs of rows that share a level show whether there are any and
how large they are, and each level's mean is shrunk accordingly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtri

from ..tables import Array, Covariates

MANY_LEVELS = 16  # with fewer, dummies and steps tell them apart, and can enter products too
FEWEST_LEVELS = 4  # a line and a square fit three
_ROWS_PER_LEVEL = 3  # on average; with fewer, the column is continuous and has some ties
_SAMPLED = 8  # times the root of the rows: a sample that shows about 100 ties if there are levels
_FEWEST_TIES = 0.25  # of those expected; clipped outliers give fewer
_FALSE_FINDS = 0.02  # columns with no level effects that are let in, on average
_SMOOTH = 0.3  # the correlation of neighbouring levels above which a curve is the better account
_TINY = 1e-12  # stands for a zero divisor


@dataclass(frozen=True)
class Grouping:
    """The sorted ``levels`` of a ``column`` of the covariates, or of their ``categories``."""

    name: str
    column: int
    declared: bool
    levels: Array

    def codes(self, x: Covariates) -> Array:
        """Each row's level. A missing or new value gets the number after the last."""
        values = _column(x, self.column, self.declared)
        codes = self.levels.searchsorted(values)
        return np.where(self.levels.take(codes, mode="clip") == values, codes, len(self.levels))


@dataclass(frozen=True)
class LevelEffects:
    """``values`` is (targets, levels + 1), and ``counts`` has the rows behind each.

    ``uncertainty`` is the variance of what the values miss, over that of the targets' noise.
    """

    values: Array
    counts: Array
    uncertainty: Array


def level_effects(residuals: Array, codes: Array, levels: int) -> LevelEffects:
    """The best linear predictions from centred (targets, rows), by the method of moments."""
    counts = np.bincount(codes, minlength=levels + 1)
    counts[levels] = 0
    sizes, known = np.maximum(counts, 1), codes < levels
    sums = np.array([np.bincount(codes, row * known, levels + 1) for row in residuals])
    squares = np.array([np.bincount(codes, row**2 * known, levels + 1) for row in residuals])
    pairs = max(counts.sum() - np.count_nonzero(counts), 1)
    between = np.maximum(np.sum((sums**2 - squares) / sizes, axis=1) / pairs, 0)[:, None]
    within = np.sum(squares - sums**2 / sizes, axis=1)[:, None] / pairs + _TINY
    kept = between * counts / (between * counts + within)
    uncertainty = (between / within * (1 - kept)) @ counts / max(counts.sum(), 1)
    return LevelEffects(kept * sums / sizes, counts, uncertainty)


class Repeats:
    """The covariates whose values repeat, as ``groupings``, with each row's ``codes``.

    ``many`` marks those that have many levels, when the rare ones count for less.
    """

    def __init__(self, x: Covariates, columns: Array, clusters: Array | None, fewest: int) -> None:
        """Of the numeric covariates, only ``columns`` with ``fewest`` levels or more count."""
        named = [(x.names[j], int(j), False) for j in _tied_columns(x, columns, fewest)]
        named += [(name, j, True) for j, name in enumerate(x.category_names)]
        self.groupings: list[Grouping] = []
        self.codes: list[Array] = []
        for name, column, declared in named:
            levels, codes = _factorised(_column(x, column, declared))
            if (MANY_LEVELS if declared else fewest) <= len(levels) <= len(x) / _ROWS_PER_LEVEL:
                self.groupings.append(Grouping(name, column, declared, levels))
                self.codes.append(codes)
        self.sizes = np.array([len(grouping.levels) for grouping in self.groupings], dtype=int)
        self.declared = np.array([grouping.declared for grouping in self.groupings], dtype=bool)
        crowding = [np.sum(np.bincount(codes) ** 2) / len(x) ** 2 for codes in self.codes]
        self.many = np.array(crowding) * MANY_LEVELS < 1
        if self.groupings:
            self._index(clusters)

    def strongest(self, residuals: Array, among: Array) -> int | None:
        """The grouping ``among`` some whose levels explain white residuals best, if any does.

        The statistic sums over pairs of clusters, or of rows, that share a level. It is divided by
        its own standard error, so that neither clusters nor uneven noise can inflate it.
        """
        if not among.any():
            return None
        cells = residuals.T.astype(float) if self._cells is None else self._cells @ residuals.T
        squared = cells * cells
        found = self._members @ np.hstack([cells, squared, squared * squared])
        sums, squares, fourths = np.split(found, 3, axis=1)
        counts = np.maximum(self._counts, 1)
        excess = self._by_grouping(np.sum(sums**2 - squares, axis=1) / counts)
        variance = 2 * self._by_grouping(np.sum(squares**2 - fourths, axis=1) / counts**2)
        freedom = len(residuals) * np.maximum(self._by_grouping(1.0 * (self._pairs > 0)), 1)
        score = np.where(variance > _TINY, excess, 0) / np.sqrt(np.maximum(variance, _TINY))
        needed = (chdtri(freedom, _FALSE_FINDS / len(among)) - freedom) / np.sqrt(2 * freedom)
        size = excess / np.maximum(self._by_grouping(self._pairs / counts), _TINY)
        roots = sums / np.sqrt(counts)[:, None]
        beside = self._by_grouping(np.sum(roots * np.roll(roots, 1, axis=0), axis=1))
        beside /= np.maximum(self._by_grouping(np.sqrt(self._counts * np.roll(self._counts, 1))), 1)
        passes = among & (score > needed) & (self.declared | (beside < _SMOOTH * size))
        return int(np.argmax(score * passes)) if passes.any() else None

    def _index(self, clusters: Array | None) -> None:
        """Sparse matrices that sum rows into cells, a level's part of a cluster, and so on up.

        Each grouping ends with an empty level, which keeps it apart from the next.
        """
        ends = np.cumsum(self.sizes + 1)
        self._starts, codes = ends - self.sizes - 1, np.column_stack(self.codes)
        slots, known = codes + self._starts, 1.0 * (codes < self.sizes)
        self._cells = None
        if clusters is None:
            self._members, weights = _summing(slots, known, ends[-1]), np.ones(len(codes))
        else:
            units = np.unique(clusters, return_inverse=True)[1]
            keys, cells = np.unique(slots * len(units) + units[:, None], return_inverse=True)
            self._cells = _summing(cells.reshape(slots.shape), known, len(keys))
            self._members = _summing(keys[:, None] // len(units), np.ones(len(keys)), ends[-1])
            weights = self._cells @ np.ones(len(codes))
        self._counts = self._members @ weights
        self._pairs = self._counts**2 - self._members @ weights**2

    def _by_grouping(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)


def _summing(slots: Array, entries: Array, size: int) -> sparse.csc_matrix:
    """The matrix that adds each row of an array to the slots in the same row of ``slots``."""
    starts = slots.shape[1] * np.arange(len(slots) + 1)
    return sparse.csc_matrix((entries.ravel(), slots.ravel(), starts), shape=(size, len(slots)))


def _column(x: Covariates, column: int, declared: bool) -> Array:
    if not declared:
        return x.columns(slice(column, column + 1))[0]
    return np.zeros(len(x), np.uint64) if x.categories is None else x.categories[:, column]


def _tied_columns(x: Covariates, columns: Array, fewest: int) -> Array:
    """Those in which a sample of the rows has ties, and at least ``fewest`` values."""
    count = min(int(_SAMPLED * np.sqrt(len(x))), len(x))
    rows = np.random.default_rng(0).choice(len(x), count, replace=False)
    ordered = np.sort(x.rows(rows).columns(columns), axis=1)
    ties = np.count_nonzero(ordered[:, 1:] == ordered[:, :-1], axis=1)
    expected = min(count**2 * _ROWS_PER_LEVEL / len(x), count) / 2
    return columns[(ties >= _FEWEST_TIES * expected) & (count - ties >= fewest)]


def _factorised(values: Array) -> tuple[Array, Array]:
    """The distinct finite values, and each row's place among them, or after them."""
    low = values.min()
    span = float(values.max()) - float(low)
    if span < len(values) and ((steps := (values - low).astype(int)) == values - low).all():
        used = np.bincount(steps) > 0  # counting beats hashing, for whole numbers
        codes, levels = (used.cumsum() - 1).take(steps), np.empty(used.sum(), values.dtype)
        levels[codes] = values
        return levels, codes
    finite = np.isfinite(values)
    found, levels = pd.factorize(values[finite], sort=True)  # hashing beats sorting the rows
    codes = np.full(len(values), len(levels))
    codes[finite] = found
    return levels, codes
