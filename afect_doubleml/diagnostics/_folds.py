"""Cut a record into folds, each with only the rows that its basis and Gram matrix may read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..scores import MIN_FOLD_CLUSTERS, MIN_FOLD_ROWS, Learner, Record, Subspace
from ..tables import Array, Covariates, take
from ._plan import Plan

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
    """``outside`` has the rows for a Gram matrix, and ``outside_weights`` each subspace's weights.

    ``learners`` lists those of each subspace. Kernels may read them, and no basis does.
    """

    x: Covariates
    subspaces: tuple[Subspace, ...]
    clusters: Array | None
    training: TrainingData
    outside: Covariates | None
    outside_weights: tuple[Array | None, ...]
    learners: tuple[list[Learner], ...]
    total_rows: int
    outside_clusters: Array | None = None


def fold_labels(record: Record, plan: Plan) -> Array:
    """The record's folds. One held-out sample is halved if a basis has nothing else to learn on."""
    trained = record.train is not None and record.train.targets is not None
    if record.folds.any() or trained or plan.basis is not None:
        return record.folds
    units = np.arange(len(record.x)) if record.clusters is None else record.clusters
    sides = np.random.default_rng(plan.seed).permutation(units.max() + 1) % 2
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


def thinned(rows: Array, total: int, seed: int) -> Array:
    """At most as many of ``rows`` as a basis learns from. The choice reads no data."""
    count = max(_LEARNING_ROWS, len(rows) // 16)
    if len(rows) <= count:
        return rows
    priority = np.random.default_rng(seed).random(total)[rows]
    return rows[priority <= np.partition(priority, count - 1)[count - 1]]


def cut(record: Record, labels: Array, plan: Plan, unlabeled: Covariates | None) -> Iterator[Fold]:
    """Every fold of every repetition, in order, made only when asked for."""
    for model, column in zip(record.models, labels.T, strict=True):
        for label, rows in enumerate(fold_rows(column)):
            others = np.flatnonzero(column != label)
            outside = unlabeled
            if plan.looks_outside and not plan.known:
                outside = record.x.rows(others) if record.train is None else record.train.x
            learners = tuple(
                [
                    replace(e, residual=e.residual[rows], target=None)
                    for e in model.learners
                    if e.subspace == index
                ]
                for index in range(len(model.subspaces))
            )
            weighted = () if outside is None else model.subspaces
            yield Fold(
                x=record.x.rows(rows),
                subspaces=tuple(_on_rows(subspace, rows) for subspace in model.subspaces),
                clusters=take(record.clusters, rows),
                training=_training_data(record, others, plan),
                outside=outside,
                outside_weights=tuple(take(subspace.weights, others) for subspace in weighted),
                learners=learners,
                total_rows=len(column),
                outside_clusters=take(record.clusters, others),
            )


def _training_data(record: Record, others: Array, plan: Plan) -> TrainingData:
    if len(others):
        x, targets, clusters, rows = record.x, record.targets, record.clusters, others
    elif record.train is not None:
        x, targets, clusters = record.train.x, record.train.targets, None  # type: ignore[assignment]
        rows = np.arange(len(x))
    else:
        return TrainingData(record.x, None, None)
    if plan.basis is None:
        rows = thinned(rows, len(x), plan.seed)
    return TrainingData(x.rows(rows), take(targets, rows), take(clusters, rows))


def _on_rows(subspace: Subspace, rows: Array) -> Subspace:
    own, other_predictions, weights = (
        subspace.predictions[rows],
        subspace.other_predictions[rows],
        take(subspace.weights, rows),
    )
    return replace(subspace, predictions=own, other_predictions=other_predictions, weights=weights)
