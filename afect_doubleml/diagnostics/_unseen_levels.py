"""Find the held-out rows at a level of a covariate that their learners never saw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..scores import Record
from ..tables import Array, Covariates, dense, group_sums, row_blocks

_PLAIN = 3.0  # standard errors, by which rows of one level must agree in their residuals


@dataclass(frozen=True)
class UnseenLevels:
    """``codes`` numbers each row's unseen level from 1, with 0 for none. ``names`` are columns'."""

    codes: Array
    names: tuple[str, ...]

    @property
    def share(self) -> float:
        """Of the rows, that have an unseen level in common with another row."""
        counts = np.bincount(self.codes)[1:]
        return float(counts[counts > 1].sum() / len(self.codes))

    def matter_to(self, residuals: Array) -> bool:
        """Whether the levels have effects, so that the residuals of a level's rows agree."""
        scaled = residuals / (np.abs(residuals).max() or 1.0)
        sums, squares, fourths = (group_sums(scaled**p, self.codes)[1:] for p in (1, 2, 4))
        noise = np.sqrt(max(2 * np.sum(squares**2 - fourths), 0.0))
        return bool(np.sum(sums**2 - squares) > _PLAIN * noise)


def unseen_levels(record: Record) -> UnseenLevels:
    """Of the first repetition."""
    codes, names = np.zeros(len(record.x), dtype=int), []
    for name, rows, levels in _unseen(record):
        if (fresh := codes[rows] == 0).any():
            codes[rows[fresh]] = codes.max() + 1 + np.unique(levels[fresh], return_inverse=True)[1]
            names.append(name)
    return UnseenLevels(codes, tuple(dict.fromkeys(names)))


def _unseen(record: Record) -> Iterator[tuple[str, Array, Array]]:
    """A covariate's name, some rows at which it is new, and their levels."""
    x, folds = record.x, record.folds[:, 0]
    held_out = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
    training = [] if record.train is None else [record.train.x]
    if len(held_out) + len(training) < 2 or not x.width:
        return
    for position, name in enumerate(x.category_names):
        assert x.categories is not None
        labels = x.categories[:, position]
        given = [part.categories[:, position] for part in training if part.categories is not None]
        for rows in held_out:
            new = rows[~np.isin(labels[rows], np.concatenate([np.delete(labels, rows), *given]))]
            yield name, new, labels[new]
    ranges = np.array([*(_range(x.rows(rows)) for rows in held_out), *map(_range, training)])
    for fold, rows in enumerate(held_out):
        others = np.delete(ranges, fold, axis=0)
        seen = others[:, 0].min(axis=0)
        columns = np.flatnonzero((seen == others[:, 1].max(axis=0)) & (ranges[fold] != seen).any(0))
        if not len(columns):
            continue
        own = x.rows(rows)
        for block in row_blocks(len(columns), len(rows)):
            differs = own.columns(columns[block]) != seen[columns[block], None]
            new = differs.any(axis=0)
            yield x.names[columns[block][0]], rows[new], differs.argmax(axis=0)[new]


def _range(x: Covariates) -> Array:
    """The least and the greatest value of each column."""
    ends = x.values.min(axis=0), x.values.max(axis=0)
    return np.array([np.ravel(dense(end) if sparse.issparse(end) else end) for end in ends])
