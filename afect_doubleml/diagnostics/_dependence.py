"""Find the covariates of which a column is a function, without noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..kernels import dense_factor
from ..tables import Array, Covariates, is_function_of, midranks, row_blocks, whitening

_SAMPLED_ROWS = 2_000  # a function shows in these as well as in all rows
_MOST_COLUMNS = 500  # of a least-squares fit, and of a sparse table's densest
_ROWS_PER_COLUMN = 4  # so that no least-squares fit is exact by counting
_EXACT = 1e-6  # the relative residual that single precision leaves
_FAR_FROM_EXACT = 0.1  # more than the normal equations' rounding leaves
_FEW_COLUMNS = 10  # more can span any column that varies only between a few clusters
_CANDIDATES, _MOST_DIMENSIONS = 5, 3  # in more dimensions, no neighbour is near
_FAR = 16  # a function of three columns differs 2.8 times as much at this neighbour as at the first
_NOISELESS = 0.5  # the ratio of those differences; noise takes it to 1
_JITTER = 1e-3  # of the step between two ranks, so that it only orders ties
_FEWEST_ROWS = 8 * _FAR  # in each half, so that the far neighbour is still a neighbour


class Dependence:
    """How ``values`` depend on the covariates. Each method gives positions of columns, or none."""

    def __init__(self, x: Covariates, values: Array) -> None:
        self.x, self.values = x, values
        # In a random order, so that sorted rows do not break a covariate's ties.
        self.rows = np.random.default_rng(0).permutation(len(x))[:_SAMPLED_ROWS]
        self.sample = x.rows(self.rows)
        self.ranked = self._by_dependence() if np.ptp(values[self.rows]) else np.arange(0)

    def _by_dependence(self) -> Array:
        """The columns by Chatterjee's (2021) correlation, which sees any shape."""
        columns = np.arange(self.x.width)
        if sparse.issparse(self.sample.values):
            columns = np.argsort(-self.sample.values.getnnz(axis=0), kind="stable")[:_MOST_COLUMNS]
        ranks, jumps = midranks(self.values[self.rows]), np.empty(len(columns))
        for block in row_blocks(len(columns), len(self.rows)):
            order = np.argsort(self.sample.columns(columns[block]), kind="stable")
            jumps[block] = np.abs(np.diff(ranks[order])).sum(axis=1)
        return columns[np.argsort(jumps, kind="stable")]

    def exact(self, *, either_way: bool = False) -> list[int]:
        """One column of which the values are a smooth function, or several of which they are a sum.

        With ``either_way``, the one column may be a function of the values instead.
        """
        for column in self.ranked[:_CANDIDATES]:
            ours, theirs = self.values[self.rows], self.sample.columns(np.array([column]))[0]
            known = np.isfinite(theirs)
            if is_function_of(ours, theirs, smooth=True) or (
                either_way and is_function_of(theirs[known], ours[known], smooth=True)
            ):
                return [int(column)]
        most = min(len(self.rows) // _ROWS_PER_COLUMN, _MOST_COLUMNS)
        return self._linear(self.ranked[:most]) if len(self.ranked) else []

    def _linear(self, columns: Array) -> list[int]:
        design = self.sample.columns(columns)
        complete = np.isfinite(design).all(axis=1)
        columns, design = columns[complete], design[complete]
        if not len(used := np.flatnonzero(_exact_coefficients(design, self.values[self.rows]))):
            return []
        if len(used) > _FEW_COLUMNS and any(len(np.unique(c)) > 2 for c in design[used]):
            return []
        if len(self.rows) < len(self.x):  # the sample may lack the few rows that differ
            rows = np.random.default_rng(0).permutation(len(self.x))[: 50 * _SAMPLED_ROWS]
            design = self.x.rows(rows).columns(columns[used])
            if not np.isfinite(design).all():
                return []
            if not _exact_coefficients(design, self.values[rows]).any():
                return []
        return sorted(map(int, columns[used]))

    def noiseless(self, residuals: Array, units: Array) -> list[int]:
        """A few columns along which the values show no noise, although the ``residuals`` seem to.

        Between nearest neighbours a function's differences vanish, and those of noise do not
        (Devroye and others, 2003). Neighbours come from different ``units``.
        """
        half = units[self.rows] % 2 == 0
        sides = np.flatnonzero(half), np.flatnonzero(~half)
        if min(map(len, sides)) < _FEWEST_ROWS or not len(self.ranked):
            return []
        candidates = self.ranked[:_CANDIDATES]
        points = np.column_stack(
            [midranks(np.nan_to_num(c)) for c in self.sample.columns(candidates)]
        )
        # Rows that tie would all get the same neighbour, whose noise would then count many times.
        points += np.random.default_rng(0).uniform(0, _JITTER, points.shape)
        values, residuals = self.values[self.rows], residuals[self.rows]

        def neighbours(chosen: Sequence[int], ranks: Sequence[int] = (1,)) -> Array:
            """Each row's neighbours of those ranks in the other half."""
            found = np.empty((len(points), len(ranks)), int)
            for own, other in (sides, sides[::-1]):
                tree = KDTree(points[other][:, chosen], compact_nodes=False, balanced_tree=False)
                found[own] = other[tree.query(points[own][:, chosen], ranks)[1]]
            return found

        def gaps(column: Array, others: Array) -> Array:
            return np.abs(column[:, None] - column[others]).mean(axis=1)

        chosen, nearest = [0], neighbours([0])
        while len(chosen) < min(_MOST_DIMENSIONS, len(candidates)):
            tried = (
                (neighbours([*chosen, j]), j) for j in range(len(candidates)) if j not in chosen
            )
            nearer, added = min(tried, key=lambda pair: gaps(values, pair[0]).sum())
            if gaps(values, nearer).sum() >= gaps(values, nearest).sum():
                break
            chosen, nearest = [*chosen, added], nearer
        near, unrelated = gaps(values, nearest), np.abs(np.diff(residuals)).mean()
        if min(near.mean(), gaps(residuals, nearest).mean()) > _NOISELESS * unrelated:
            return []
        far = gaps(values, neighbours(chosen, range(_FAR, 2 * _FAR)))
        # A standard error is added, since a handful of treated rows can lie together by chance.
        if near.sum() + np.linalg.norm(near) > _NOISELESS * far.sum():
            return []
        return sorted(map(int, candidates[chosen]))


def _is_far_from_span(design: Array, values: Array) -> bool:
    """The normal equations settle most cases, at a fraction of the cost of full precision."""
    fitted = dense_factor(design.T @ design).project(design).apply(values[:, None])[:, 0]
    return bool(np.linalg.norm(values - fitted) > _FAR_FROM_EXACT * np.linalg.norm(values))


def _exact_coefficients(design: Array, values: Array) -> Array:
    """Which of the (columns, rows) ``design`` make up the values exactly. None may."""
    design = design / np.maximum(np.abs(design).max(axis=1, keepdims=True), np.finfo(float).tiny)
    design = (design - design.mean(axis=1, keepdims=True)).T
    values = values - values.mean()
    if not design.any() or _is_far_from_span(design, values):
        return np.zeros(design.shape[1], dtype=bool)
    whiten = whitening(design)
    coefficients = whiten @ (whiten.T @ (design.T @ values))
    rounding = _EXACT * np.linalg.norm(values)
    is_exact = np.linalg.norm(values - design @ coefficients) <= rounding
    return is_exact & (np.abs(coefficients) * np.linalg.norm(design, axis=0) > rounding)
