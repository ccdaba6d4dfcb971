"""Kernels for a cell whose folds are too small to hold a basis, for use in a sum of cells.

Nothing can be learned from a few dozen rows, so the basis reads no outcome: it holds lines and
parabolas, those first in which the weights balance the arms worst. Its kernels pair all of the
cell's rows, across folds. Where the outcome learner is right, its residuals have mean zero given
all covariates and treatments, and so has the statistic, whichever rows are paired.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels import DampedKernels, nested_basis
from ..scores import MIN_FOLD_ROWS, Model, Note, Record
from ..tables import Array, Covariates
from ._kernel_path import KernelPath, Step
from ._learned_path import doubling_sizes
from ._plan import FoldTask, Plan

_ROWS_PER_COLUMN = 3  # of an arm, so that ten controls carry a constant, a line and a parabola

POOLED = Note(
    "Some cells are so small that their folds were pooled, and only lines and parabolas in the "
    "least balanced covariates were searched.",
    blind_spot="its cells are too small to search for more than lines and parabolas",
)


def has_small_folds(record: Record) -> bool:
    return any(np.bincount(folds).min() < MIN_FOLD_ROWS for folds in record.folds.T)


@dataclass(frozen=True)
class SmallCellPlan(Plan):
    @property
    def learned(self) -> bool:
        return False

    def tasks(self, record: Record, labels: Array) -> Iterator[FoldTask]:
        candidates = _candidates(record.x)
        for model in record.models:
            yield partial(_paths, candidates, model)


def _candidates(x: Covariates) -> Array:
    """The covariates and their squares as standardised (columns, rows), with gaps at the mean."""
    lines = _standardised(x.columns())
    return np.vstack([lines, _standardised(lines**2)])


def _standardised(columns: Array) -> Array:
    known = np.ma.masked_invalid(columns)
    known = known / np.abs(known).max(axis=1, keepdims=True)
    known = known - known.mean(axis=1, keepdims=True)
    sd = np.ma.masked_less(known.std(axis=1, keepdims=True), 1e-9)
    return np.asarray((known / sd).filled(0.0))


def _paths(candidates: Array, model: Model) -> list[KernelPath]:
    missed = {term.subspace: term.v[:, 0] for term in model.effect.terms}
    paths = []
    for index, subspace in enumerate(model.subspaces):
        rows, weights = candidates.shape[1], subspace.weights
        imbalance = np.abs(candidates @ missed.get(index, np.zeros(rows)))
        columns = np.vstack([np.ones(rows), candidates[np.argsort(-imbalance, kind="stable")]])
        own = rows if weights is None else np.count_nonzero(weights)
        white = nested_basis(columns[: max(own // _ROWS_PER_COLUMN, 1)], weights)[0]
        sizes = doubling_sizes(white.shape[1])
        kernels = DampedKernels(white, sizes, weights, None, subspace.arm is None)
        steps = (Step(None, k, "pooled", kernels[at]) for at, k in enumerate(sizes))
        paths.append(KernelPath(tuple(steps)))
    return paths
