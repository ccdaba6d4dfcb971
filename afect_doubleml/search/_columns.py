"""Covariates on a common scale, whatever their units, origin, sign, gaps and outliers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..tables import Array, Covariates, dense, row_blocks, row_means, row_sds

MAX_COLUMNS = 400  # searched; the work of stepwise regression grows with their square
_SCREENED = 2 * MAX_COLUMNS  # of a sparse table, which leaves room for duplicates
BLOCK_ENTRIES = 2**22  # numbers scaled at a time, so that wide sparse data are never all dense
_TAIL = 0.01  # of the rows at each end, which may be outliers
_FENCE = 2  # ranges of the other rows, beyond which a value is clipped
_EXTRAPOLATION = 0.25  # and how far a new row may lie beyond every training row
RESOLUTION = 1e-15  # a variable that varies by less than this share of its size is constant
_DUPLICATE = 1e-11  # standardised columns whose products with a unit vector agree this well


@dataclass(frozen=True)
class Scaler:
    """Impute, clip and standardise the ``kept`` columns. The other fields are (kept, 1)."""

    kept: Array
    fill: Array
    low: Array
    high: Array
    center: Array
    scale: Array

    def __call__(self, x: Covariates) -> Array:
        """A (kept, rows) array."""
        return self._apply(x.columns(self.kept))

    def _apply(self, values: Array) -> Array:
        if not (finite := np.isfinite(values)).all():
            values = np.where(finite, values, self.fill)
        values.clip(self.low, self.high, out=values)
        values -= self.center
        values /= self.scale
        return values

    def _subset(self, index: Array) -> Scaler:
        return Scaler(*(field[index] for field in vars(self).values()))


def fit_scaler(x: Covariates, targets: Array) -> tuple[Scaler, Array]:
    """Scale the distinct, varying columns most related to ``targets`` (targets, rows)."""
    rows = len(x)
    probe = _probe(rows)
    scalers, marks, relevance = [], [], []
    candidates = _candidates(x, targets)
    for block in row_blocks(len(candidates), rows, BLOCK_ENTRIES):
        chosen = block if len(candidates) == x.width else candidates[block]
        scaler, values = _scale(candidates[block], x.columns(chosen))
        # The product with a fixed vector orients each column and exposes duplicates.
        mark = values @ probe
        sign = np.where(mark < 0, -1.0, 1.0)[:, None]
        scalers.append(replace(scaler, scale=scaler.scale * sign))
        marks.append(np.abs(mark))
        relevance.append(_relevance(values, targets) if x.width > MAX_COLUMNS else mark)
    if not scalers:
        return _scale(np.arange(0), np.empty((0, rows)))
    whole = Scaler(*map(np.concatenate, zip(*(vars(s).values() for s in scalers), strict=True)))
    kept = _distinct(np.concatenate(marks))
    if len(kept) > MAX_COLUMNS:
        order = np.argsort(-np.concatenate(relevance)[kept], kind="stable")
        kept = np.sort(kept[order[:MAX_COLUMNS]])
    scaler = whole._subset(kept)
    if len(scalers) > 1:
        return scaler, scaler(x)
    values *= sign
    return scaler, values if len(kept) == len(values) else values[kept]


@lru_cache(maxsize=4)
def _probe(rows: int) -> Array:
    return np.random.default_rng(0).standard_normal(rows) / rows**0.5


def _candidates(x: Covariates, targets: Array) -> Array:
    """The columns worth making dense. Wide sparse data are first screened on their stored values.

    Where values are mostly zero, their sizes stand in for the parabola of ``_relevance``.
    """
    if not sparse.issparse(x.values) or x.width <= _SCREENED:
        return np.arange(x.width)
    values = sparse.csr_matrix(x.values, copy=True)
    values.data[~np.isfinite(values.data)] = 0.0
    largest = np.ravel(dense(abs(values).max(axis=0)))
    values.data /= np.where(largest > 0, largest, 1.0)[values.indices]
    squares = np.ravel(values.power(2).sum(axis=0))
    relevance = np.zeros(x.width)
    for side in (values, abs(values)):
        spread = squares - np.ravel(side.sum(axis=0)) ** 2 / len(x)
        explained = np.sum((side.T @ targets.T) ** 2, axis=1)
        relevance = np.maximum(relevance, explained / np.where(spread > 0, spread, np.inf))
    relevance[values.getnnz(axis=0) > len(x) / 2] = np.inf  # only the dense rule suits these
    count = max(_SCREENED, np.count_nonzero(np.isinf(relevance)))
    return np.sort(np.argsort(-relevance, kind="stable")[:count])


def _scale(index: Array, values: Array) -> tuple[Scaler, Array]:
    finite = np.isfinite(values)
    last = np.full(len(values), values.shape[1] - 1)
    if finite.all():
        ordered = np.sort(values, axis=1)
    else:
        ordered = np.sort(np.where(finite, values, np.inf), axis=1)
        last = np.maximum(finite.sum(axis=1) - 1, 0)
        ordered[~finite.any(axis=1)] = 0.0
    tail, half = (_TAIL * last + 0.5).astype(int), last // 2
    ranks = np.array([0 * last, tail, half, last - half, last - tail, last])
    least, low, below, above, high, most = ordered[np.arange(len(values)), ranks, None]
    reach = np.where(high > low, high - low, most - least)
    low = np.maximum(low - _FENCE * reach, least - _EXTRAPOLATION * reach)
    high = np.minimum(high + _FENCE * reach, most + _EXTRAPOLATION * reach)
    fill = below / 2 + above / 2
    reach = np.where(reach > RESOLUTION * np.abs(fill), reach, np.inf)
    scaler = Scaler(index, fill, low, high, fill, reach)
    values = scaler._apply(values)
    values -= (mean := row_means(values))
    if not (sd := row_sds(values)).all():
        varies = np.flatnonzero(sd)
        scaler, mean, sd, values = scaler._subset(varies), mean[varies], sd[varies], values[varies]
    values *= 1 / sd
    return replace(
        scaler, center=scaler.fill + mean * scaler.scale, scale=scaler.scale * sd
    ), values


def _relevance(values: Array, targets: Array) -> Array:
    """How well a line, or else a parabola, in each column predicts the targets."""
    squares = values**2 - 1
    curved = np.sum((squares @ targets.T) ** 2, axis=1) / (np.mean(squares**2, axis=1) + 1)
    return np.maximum(np.sum((values @ targets.T) ** 2, axis=1), curved)


def _distinct(marks: Array) -> Array:
    """The first position of each distinct mark."""
    if not len(marks):
        return np.arange(0)
    order = np.argsort(marks, kind="stable")
    ordered = np.concatenate([[-1.0], marks[order]])
    starts = (ordered[1:] - ordered[:-1] > _DUPLICATE).nonzero()[0]
    return np.sort(np.minimum.reduceat(order, starts))
