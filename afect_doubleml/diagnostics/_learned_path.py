"""Learn a fold's basis, fit it to the rows at hand, and build its kernels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..kernels import (
    DampedKernels,
    Projection,
    Target,
    nested_basis,
)
from ..scores import Subspace, within
from ..search import BasisOnRows, Budget, Columns, LearnedBasis, estimated_errors
from ..tables import Array, group_sums
from ._folds import Fold
from ._kernel_path import KernelPath, Step

ROWS_PER_COLUMN = 4  # of a fold, or clusters per column, in a basis whose size is not given
_TERM_SHARE = 0.12  # of a fold's rows. Each column adds about 1 / n to the corrected variance.
# Rows, or clusters, where the learner does not plainly miss the terms. Little bias is then left
# beside its estimated error, which the regression on all folds takes out.
_SPARING_ROWS_PER_COLUMN = 8
_ENTRIES = 4.5e7  # numbers held in the bases of all folds together
_COMPACT_FROM = 2**23  # of those numbers, or 64 MiB, from which they are held in single precision
_ALWAYS_AFFORDABLE = 16  # terms, however many the rows


def learned_paths(fold: Fold) -> list[KernelPath]:
    basis, budgets = learn_basis(fold)
    return [learned_path(fold, index, basis, budget) for index, budget in enumerate(budgets)]


def learn_basis(fold: Fold) -> tuple[BasisOnRows, list[Budget]]:
    """The basis on the fold's rows, and how much of it each subspace can carry."""
    training = fold.training
    targets = np.empty((len(training.x), 0)) if training.targets is None else training.targets
    affordable = max(int(_ENTRIES / fold.total_rows / len(fold.subspaces)), _ALWAYS_AFFORDABLE)
    budgets = [
        Budget(
            int(_TERM_SHARE * _rows(fold, subspace)),
            min(column_limit(fold, subspace), affordable),
            fold.total_rows,
        )
        for subspace in fold.subspaces
    ]
    has_arms = any(subspace.arm for subspace in fold.subspaces)
    basis = LearnedBasis(training.x, targets, training.clusters, affordable, has_arms).on(fold.x)
    return basis, budgets


def is_truncated(basis: BasisOnRows, columns: Columns, held: int, *, reweighted: bool) -> bool:
    """Whether the learner misses something of which the first ``held`` columns have only a part.

    Terms that get no column do no harm in an arm whose new weights are fitted to them too.
    """
    partial = basis.basis.selection.unfinished or (columns.needed > held and not reweighted)
    return columns.lacks_levels or bool(partial and columns.missed)


def _rows(fold: Fold, subspace: Subspace) -> int:
    return len(fold.x) if subspace.weights is None else int(np.count_nonzero(subspace.weights))


def column_limit(fold: Fold, subspace: Subspace) -> int:
    return max(_rows(fold, subspace) // ROWS_PER_COLUMN, 1)


def doubling_sizes(top: int) -> list[int]:
    return [*(2**power for power in range((2 * top // 3).bit_length())), top]


def learned_path(
    fold: Fold,
    index: int,
    basis: BasisOnRows,
    budget: Budget,
    other_step: Callable[[Projection], Step] | None = None,
) -> KernelPath:
    """The kernels of one subspace. They are damped, unless ``other_step`` makes them."""
    subspace = fold.subspaces[index]
    weights, clusters = subspace.weights, fold.clusters
    columns = basis.columns(subspace, budget)
    errors = columns.errors
    if fold.borrowed is not None:  # the group's own few rows would blur them
        start, count = sum(len(s.targets) for s in fold.subspaces[:index]), len(subspace.targets)
        borrowed = fold.borrowed[:, start : start + count]
        errors = np.hstack([estimated_errors(subspace, borrowed, np.arange(count)), errors])
    if subspace.within and clusters is not None:
        errors = within(errors, clusters)
        columns.values[1:] = within(columns.values[1:].T, clusters).T
    white, kept = nested_basis(columns.values, weights)
    if _rows(fold, subspace) < 2:  # the fold has no pair of rows of this arm
        white, kept = np.zeros((len(white), 1)), np.arange(1)
    units = _units_per_column(white[:, : column_limit(fold, subspace)], weights, clusters)
    widest = _supported(units, ROWS_PER_COLUMN)
    sparing = other_step is None and not (columns.missed or columns.has_dummies)
    supported = _supported(units, _SPARING_ROWS_PER_COLUMN) if sparing else widest
    top = min(int(np.searchsorted(kept, columns.core)), supported)
    target, spans_v = _arm_outcome(fold, index), subspace.arm is None

    sizes = doubling_sizes(top)
    is_large = fold.total_rows * widest >= _COMPACT_FROM
    if is_large and clusters is None and other_step is None:
        white = white[:, :widest].astype(np.float32)
    kernels = DampedKernels(white, [*sizes, widest], weights, clusters, spans_v, target)

    def step(at: int, k: int) -> Step:
        if other_step is not None:
            return other_step(Projection(white[:, :k]))
        return Step(None, k, "damped", kernels[at])

    is_corrected = index in fold.corrected or not fold.corrected or other_step is not None
    steps = [step(at, k) for at, k in enumerate(sizes) if is_corrected or k == top]
    held = kept[top] if top < len(kept) else columns.core
    reweighted = subspace.arm is not None and other_step is None
    return KernelPath(
        tuple(steps),
        step(len(sizes), widest).kernel if widest > top else None,
        truncated=is_truncated(basis, columns, held, reweighted=reweighted),
        predictions=columns.predictions,
        has_dummies=columns.has_dummies,
        errors=errors,
    )


def _arm_outcome(fold: Fold, index: int) -> Target | None:
    """An arm's regression predicts the other arms' rows too, which can lie beyond all of its own.

    The outcome's variance is that of the learner's predictions on all rows, and of its residuals.
    """
    subspace, learners = fold.subspaces[index], fold.learners[index]
    mass = subspace.weights
    if subspace.arm is None or mass is None or not learners or not mass.any():
        return None
    residuals, used = learners[0].residual, mass > 0
    unexplained = np.var(residuals[used] / mass[used])
    return Target(float(subspace.predictions[:, 0].var() + unexplained), residuals[:, None])


def _units_per_column(white: Array, weights: Array | None, clusters: Array | None) -> Array:
    """For each count of leading columns, the rows or the clusters per column, whichever are fewer.

    A column counts against the clusters by the share of it that lies between them.
    """
    weights = np.ones(len(white)) if weights is None else weights
    rows = np.count_nonzero(weights) / np.arange(1, white.shape[1] + 1)
    if clusters is None or not weights.any():
        return rows
    codes = np.unique(clusters, return_inverse=True)[1]
    mass = group_sums(weights, codes)
    sums = group_sums(white * weights[:, None], codes)[mass > 0]
    between = np.cumsum((1 / mass[mass > 0]) @ sums**2)
    return np.minimum(rows, len(sums) / np.maximum(between, 1.0))


def _supported(units_per_column: Array, least: int) -> int:
    """How many leading columns have at ``least`` that many units each, up to rounding."""
    return max(int(np.count_nonzero(units_per_column >= least - 1e-6)), 1)
