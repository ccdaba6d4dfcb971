"""Cut a record into folds, each with only the rows that its basis may read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..scores import MIN_FOLD_CLUSTERS, MIN_FOLD_ROWS, Learner, Model, Record, Subspace
from ..tables import Array, Covariates, rows_of, take

_COMPARED_REPETITIONS = 20  # enough to tell how many pairs of rows any two of them share
_LEARNING_ROWS = 20_000  # beyond this, a basis learns from a sixteenth of the training rows


@dataclass(frozen=True)
class TrainingData:
    """The rows from which a basis is learned or fitted."""

    x: Covariates
    targets: Array | None
    clusters: Array | None


@dataclass(frozen=True)
class Fold:
    """``learners`` lists those of each subspace. Kernels may read them, and no basis does.

    Only the subspaces that are ``corrected`` enter a score. The others serve the learners' errors.
    ``borrowed`` starts with the whole sample's predictions of each subspace's targets in turn.
    """

    x: Covariates
    subspaces: tuple[Subspace, ...]
    clusters: Array | None
    training: TrainingData
    learners: tuple[list[Learner], ...]
    total_rows: int
    corrected: frozenset[int]
    borrowed: Array | None = None


class Split(NamedTuple):
    """One repetition's model, the rows of one of its folds, and the other rows.

    ``borrowed`` are the predictions that join the covariates in this fold, on all rows.
    """

    model: Model
    rows: Array
    others: Array
    borrowed: Array | None = None


def fold_labels(record: Record, seed: int) -> Array:
    """The record's folds. One held-out sample is halved if a basis has nothing else to learn on."""
    trained = record.train is not None and record.train.targets is not None
    if record.folds.any() or trained:
        return record.folds
    units = np.arange(len(record.x)) if record.clusters is None else record.clusters
    sides = np.random.default_rng(seed).permutation(units.max() + 1) % 2
    halves = sides[units]
    if np.bincount(halves).min() < MIN_FOLD_ROWS or len(sides) < 2 * MIN_FOLD_CLUSTERS:
        return record.folds
    return np.repeat(halves[:, None], record.folds.shape[1], axis=1)


def fold_rows(labels: Array) -> list[Array]:
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def shared_pairs(labels: Array, clusters: Array | None) -> float:
    """The share of one repetition's pairs of units in a fold that another repetition has too.

    It is one over the number of folds if they are drawn afresh, and 1 if they are repeated.
    """
    folds = int(labels.max()) + 1
    if clusters is not None:
        labels = labels[np.unique(clusters, return_index=True)[1]]

    def pairs(codes: Array) -> float:
        sizes = np.bincount(codes)
        return float(sizes @ (sizes - 1.0))

    columns = labels[:_LEARNING_ROWS, :_COMPARED_REPETITIONS].T
    shares = [pairs(a * folds + b) / pairs(a) for a, b in combinations(columns, 2)]
    return max(float(np.mean(shares or 1.0)), 1 / folds)


def learning_rows(rows: int) -> int:
    """How many of so many training rows a basis learns from."""
    return min(rows, max(_LEARNING_ROWS, rows // 16))


def thinned(rows: Array, total: int, seed: int) -> Array:
    """At most as many of ``rows`` as a basis learns from. The choice reads no data."""
    if (count := learning_rows(len(rows))) == len(rows):
        return rows
    priority = np.random.default_rng(seed).random(total)[rows]
    return rows[priority <= np.partition(priority, count - 1)[count - 1]]


def splits(record: Record, labels: Array) -> Iterator[Split]:
    for at, (model, column) in enumerate(zip(record.models, labels.T, strict=True)):
        for label, rows in enumerate(fold_rows(column)):
            borrowed = None if record.borrowed is None else record.borrowed[at][label]
            yield Split(model, rows, np.flatnonzero(column != label), borrowed)


def fold_of(record: Record, split: Split, seed: int | None) -> Fold:
    """With a ``seed``, the training rows are thinned to as many as a basis learns from."""
    (model, rows, others, borrowed), x = split, record.x
    if borrowed is not None:
        x = x.widened(borrowed, ["prediction"] * borrowed.shape[1])
    learners = tuple(
        [
            replace(learner, residual=learner.residual[rows], target=None)
            for learner in model.learners
            if learner.subspace == index
        ]
        for index in range(len(model.subspaces))
    )
    return Fold(
        x=x.rows(rows),
        subspaces=tuple(_on_rows(subspace, rows) for subspace in model.subspaces),
        clusters=take(record.clusters, rows),
        training=_training_data(record, x, others, seed),
        learners=learners,
        total_rows=len(record.x),
        corrected=frozenset(t.subspace for s in model.scores.values() for t in s.terms),
        borrowed=take(borrowed, rows),
    )


def _training_data(record: Record, x: Covariates, others: Array, seed: int | None) -> TrainingData:
    if len(others):
        source, rows = TrainingData(x, record.targets, record.clusters), others
    elif (train := record.train) is not None:
        source, rows = TrainingData(train.x, train.targets, None), np.arange(len(train.x))
    else:
        return TrainingData(record.x, None, None)
    if seed is not None:
        rows = thinned(rows, len(source.x), seed)
    return TrainingData(
        source.x.rows(rows), take(source.targets, rows), take(source.clusters, rows)
    )


def _on_rows(subspace: Subspace, rows: Array) -> Subspace:
    return replace(
        subspace,
        predictions=rows_of(subspace.predictions, rows),
        other_predictions=rows_of(subspace.other_predictions, rows),
        weights=take(subspace.weights, rows),
    )
