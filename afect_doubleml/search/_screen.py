"""Cheap marginal scores for the whole dictionary, from sums of residuals within bins."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..tables import Array, row_dots
from ._shapes import BINS, SCREENED, Bins, Component, Product, bounded

_SHAPES = [(shape, at) for shape, parameters in SCREENED.items() for at in parameters]
_STARTS = np.cumsum([0, *map(len, SCREENED.values())]).tolist()
_STEPS = slice(*_STARTS[list(SCREENED).index("above") :][:2])

# Wide data are narrowed to the most promising columns, to bound the work of each round.
_PAIR_WORK = 4e7  # rows times the squared number of columns searched for products of two
_FEWEST_PAIRED = 32  # columns searched for products of two, however many the rows
_CURVE_COLUMNS = 48
_GROWTH_COLUMNS = 24
TRIPLE_COLUMNS = 12
_COARSE_BINS = 8  # for ranking columns by curvature: more would add more noise than signal

_NEW_SHARE = 1e-3  # of a shape's squares; less than this is single-precision rounding
_TINY = 1e-6  # stands for a zero divisor
_PREFERENCE = 1e-4  # by which each shape yields to the one before, so that equal ones cannot tie
_PREFERENCES = 1 - _PREFERENCE * np.arange(len(_SHAPES), dtype=np.float32)


class Children(NamedTuple):
    """The best products with their scores, and the best score of each parent."""

    best: list[tuple[Product, float]]
    scores: Array


def weighted_products(lines: Array, plain: Array, residuals: Array) -> Array:
    """Σ r x x′ for each residual, given Σ x x′. A symmetric product takes a third of the time."""
    moments = []
    for residual in residuals:
        scaled = lines * np.sqrt(residual - (least := residual.min()))
        moments.append(scaled @ scaled.T + least * plain)
    return np.array(moments)


class Screen:
    """Proposes products that may explain ``residuals``, a white (targets, rows) array.

    Each method returns its best products first, with rough chi-squared scores above ``least``.
    """

    def __init__(self, values: Array, bins: Bins, codes: Array, residuals: Array) -> None:
        self.rows = values.shape[1]
        self.codes = codes
        self.curved = self._most_curved(bins, residuals)
        self._members = self._bin_matrix(self.curved)
        self._tables = np.concatenate(
            [bins.table(shape, self.curved) for shape in SCREENED], axis=1, dtype=np.float32
        )
        self._squares = self._tables**2
        self._counts = bins.counts[self.curved, :, None].astype(np.float32)
        self._bends = self._without_lines(bins.centers[self.curved])
        lines = bounded(values)
        count = max(int(np.sqrt(_PAIR_WORK / self.rows)), _FEWEST_PAIRED)
        # A product with another covariate shows in the residuals' variance.
        squares = lines**2 - 1
        uneven = (squares @ np.sum(residuals**2, axis=0)) / (
            np.sqrt(row_dots(squares, squares) / self.rows) + 1
        )
        self.paired = np.sort(_top(uneven, count))
        self._tripled = np.sort(_top(uneven[self.paired], TRIPLE_COLUMNS))
        self._lines = lines[self.paired]
        squares = self._lines**2
        self._plain = self._lines @ self._lines.T
        self._pair_sizes = np.maximum(squares @ squares.T - self._plain**2 / self.rows, 1.0)
        self._interest = np.zeros(len(values))

    def curves(self, residuals: Array, count: int, least: float) -> list[tuple[Product, float]]:
        sums = self._sums(self._members, residuals)
        scores = np.add.reduce((sums.swapaxes(1, 2) @ self._bends) ** 2, 1)
        self._interest[:] = 0
        self._interest[self.curved] = scores.max(axis=1)
        found = _best_of_families(scores, count, least)
        return [((Component(int(self.curved[j]), *_SHAPES[s]),), score) for j, s, score in found]

    def pairs(self, residuals: Array, count: int, least: float) -> list[tuple[Product, float]]:
        lines = self._lines
        scores = np.add.reduce(weighted_products(lines, self._plain, residuals) ** 2, 0)
        scores = scores / self._pair_sizes * _pairs_of(len(lines))[0]
        best = np.maximum(scores, scores.T).max(axis=1)
        self._interest[self.paired] = np.maximum(self._interest[self.paired], best)
        found = [divmod(at, len(lines)) for at in _top(scores.ravel(), count, least).tolist()]
        columns = self.paired.tolist()
        return [
            ((Component(columns[i]), Component(columns[j])), scores.item(i, j)) for i, j in found
        ]

    def triples(self, residuals: Array, count: int, least: float) -> list[tuple[Product, float]]:
        lines, columns = self._lines[self._tripled], self.paired[self._tripled]
        _, first, second = _pairs_of(len(lines))
        pairs = lines[first] * lines[second]
        scores = sum((pairs @ (lines * residual).T) ** 2 for residual in residuals)
        scores = scores / np.maximum(pairs**2 @ (lines**2).T, 1.0)
        scores = scores * (np.arange(len(lines)) > second[:, None])
        found = [divmod(int(at), len(lines)) for at in _top(scores.ravel(), count, least)]
        return [
            (
                tuple(Component(int(c)) for c in columns[[first[i], second[i], j]]),
                float(scores[i, j]),
            )
            for i, j in found
        ]

    def children(
        self,
        residuals: Array,
        parents: Sequence[Product],
        values: Array,
        count: int,
        least: float,
        steps: bool = False,
    ) -> Children:
        """Each parent, whose ``values`` are given, times a shape of a further covariate."""
        members, columns = self._members, self.curved
        shapes = _STEPS if steps else slice(None)
        tables, squares = self._tables[:, shapes], self._squares[:, shapes]
        if len(columns) > _GROWTH_COLUMNS:
            interest = self._interest.copy()
            interest[[component.column for parent in parents for component in parent]] = np.inf
            chosen = np.sort(_top(interest[columns], _GROWTH_COLUMNS))
            tables, squares, columns = tables[chosen], squares[chosen], columns[chosen]
            members = self._bin_matrix(columns)
        weights = np.empty((1 + len(residuals), *values.shape), np.float32)
        np.square(values, out=weights[0])
        np.multiply(values, residuals[:, None], out=weights[1:])
        sums = self._sums(members, weights.reshape(-1, self.rows))
        by_weight = sums.swapaxes(1, 2)  # the shapes come last, so that the loops are long
        shape = (len(columns), len(weights), len(parents), -1)
        moments = (by_weight @ tables.swapaxes(1, 2)).reshape(shape)
        totals = np.add.reduce(sums, 1).reshape(shape)
        means = moments[:, 0] / np.maximum(totals[:, 0], _TINY)
        sizes = by_weight[:, : len(parents)] @ squares.swapaxes(1, 2)
        variation = sizes - means * moments[:, 0]
        variation[variation <= _NEW_SHARE * (sizes + 1)] = np.inf
        cross = moments[:, 1:] - means[:, None] * totals[:, 1:]
        scores = (np.add.reduce(cross * cross, 1) / variation).swapaxes(0, 1)
        place = {column: at for at, column in enumerate(columns.tolist())}
        for row, parent in enumerate(parents):
            for component in parent:
                if component.column in place:
                    scores[row, place[component.column]] = 0
        found, flat = [], scores.reshape(-1, scores.shape[2])
        for at, s, score in _best_of_families(flat, count, least, shapes):
            i, j = divmod(at, len(columns))
            added = Component(int(columns[j]), *_SHAPES[s])
            found.append((tuple(sorted((*parents[i], added))), score))
        return Children(found, flat.reshape(len(parents), -1).max(axis=1))

    def _most_curved(self, bins: Bins, residuals: Array) -> Array:
        everything = np.arange(len(self.codes))
        if len(everything) <= _CURVE_COLUMNS:
            return everything
        sums = self._sums(self._bin_matrix(everything), residuals)
        sums = sums.reshape(len(everything), _COARSE_BINS, -1, len(residuals)).sum(axis=2)
        counts = bins.counts.reshape(len(everything), _COARSE_BINS, -1).sum(axis=2)
        freedom = np.maximum(np.count_nonzero(counts, axis=1) - 1, 1) * len(residuals)
        statistic = np.sum(sums**2 / np.maximum(counts, 1)[..., None], axis=(1, 2))
        return np.sort(_top((statistic - freedom) / np.sqrt(freedom), _CURVE_COLUMNS))

    def _without_lines(self, centers: Array) -> Array:
        """The tables, made orthogonal to a constant and a line, with unit length, transposed."""
        tables, counts = self._tables, self._counts
        whole = self._squares @ counts
        tables = tables - tables @ counts / self.rows
        line = centers[:, None].astype(np.float32)
        slopes = (tables * line) @ counts / np.maximum(line**2 @ counts, _TINY)
        tables = tables - slopes * line
        left = tables**2 @ counts
        tables /= np.sqrt(np.where(left > _NEW_SHARE * (whole + 1), left, np.inf))
        return tables.swapaxes(1, 2)

    def _bin_matrix(self, columns: Array) -> sparse.csc_matrix:
        slots = np.ascontiguousarray(self.codes[columns].T).astype(np.int32)
        slots += BINS * np.arange(len(columns), dtype=np.int32)
        starts = len(columns) * np.arange(self.rows + 1, dtype=np.int32)
        entries = (np.ones(slots.size, dtype=np.float32), slots.ravel(), starts)
        return sparse.csc_matrix(entries, shape=(BINS * len(columns), self.rows))

    @staticmethod
    def _sums(members: sparse.csc_matrix, weights: Array) -> Array:
        """(columns, bins, weights)."""
        sums = members @ np.ascontiguousarray(weights.T, dtype=np.float32)
        return sums.reshape(-1, BINS, len(weights))


@lru_cache
def _pairs_of(count: int) -> tuple[Array, Array, Array]:
    """Each pair of so many columns once: as a mask, and as the first and the second of each."""
    first, second = np.triu_indices(count, 1)
    return np.tri(count, k=-1, dtype=bool).T.copy(), first, second


def _top(scores: Array, count: int, least: float = -np.inf) -> Array:
    """The positions of the highest scores above ``least``, the earliest first among equals."""
    near = (scores > least).nonzero()[0]
    return near[(-scores[near]).argsort(kind="stable")[:count]]


def _best_of_families(
    scores: Array, count: int, least: float, shapes: slice = slice(None)
) -> list[tuple[int, int, float]]:
    """The top (row, shape, score) entries, with at most one per row and family of shapes.

    ``scores`` has a column for each of the ``shapes``, which are all or one family.
    """
    scores, offset = scores * _PREFERENCES[shapes], shapes.start or 0
    starts = _STARTS if shapes.start is None else [0, scores.shape[1]]
    best, found = np.maximum.reduceat(scores, starts[:-1], axis=1).ravel(), []
    for at in _top(best, count, least).tolist():
        row, family = divmod(at, len(starts) - 1)
        shape = starts[family] + int(scores[row, starts[family] : starts[family + 1]].argmax())
        found.append((row, offset + shape, best.item(at)))
    return found
