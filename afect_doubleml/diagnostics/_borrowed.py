"""Lend a small group what the whole sample's training rows know.

A hundred rows cannot find a learner's error, though they can test for it once it is known. So each
fold's basis is learned once on all groups together, and its auxiliary predictions join the
covariates of every small group, and the learner's errors that its regression on all folds spans.
They read no target of the fold in which they are used.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..scores import GroupRows, Record
from ..tables import Array, Covariates
from ._folds import Fold, fold_of, learning_rows, splits
from ._learned_path import learn_basis
from ._workers import Workers

# Times the group's rows. With fewer, its own search finds nearly as much, and the borrowed
# predictions are fitted too closely to its own training rows.
_LENDING_ROWS = 8


def can_borrow(record: Record) -> bool:
    if (part := record.part_of) is None or not record.folds.any():
        return False
    return learning_rows(len(part.whole.x)) >= _LENDING_ROWS * len(part.rows)


def borrowed_predictions(
    parts: Sequence[GroupRows | None], seed: int, workers: Workers
) -> list[tuple[list[Array], ...] | None]:
    """For each part that is given, what its record holds as ``borrowed``."""
    found: list[tuple[list[Array], ...] | None] = [None] * len(parts)
    by_whole: dict[int, dict[int, GroupRows]] = {}
    for at, part in enumerate(parts):
        if part is not None:
            by_whole.setdefault(id(part.whole), {})[at] = part
    for members in by_whole.values():
        for at, own in zip(members, _lent(list(members.values()), seed, workers), strict=True):
            found[at] = own
    return found


def _lent(
    parts: Sequence[GroupRows], seed: int, workers: Workers
) -> Iterator[tuple[list[Array], ...]]:
    whole, ends = parts[0].whole, np.cumsum([len(part.rows) for part in parts]).tolist()
    x = whole.x.rows(np.concatenate([part.rows for part in parts]))
    folds = (fold_of(whole, split, seed) for split in splits(whole, whole.folds))
    with workers.results(partial(_predictions, fold, x) for fold in folds) as results:
        predictions = list(results)
    counts = whole.folds.max(axis=0) + 1
    for part, start, end in zip(parts, [0, *ends], ends, strict=False):
        # A group numbers only the folds in which it has rows.
        positions = whole.folds[part.rows] + counts.cumsum() - counts
        yield tuple([predictions[at][start:end] for at in np.unique(own)] for own in positions.T)


def _predictions(fold: Fold, x: Covariates) -> Array:
    return learn_basis(fold)[0].basis.on(x).predictions(fold.subspaces)
