"""Learn a fold's basis, fit it to the rows at hand, and build its kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import AfectError
from ..kernels import (
    Kernel,
    Projection,
    Target,
    damped_kernel,
    nested_basis,
    sample_gram_name,
    sample_kernel,
)
from ..scores import Subspace, within
from ..search import BasisOnRows, Budget, Columns, LearnedBasis
from ..tables import Array, Covariates, group_sums
from ._fixed_path import kernel_path
from ._folds import Fold
from ._kernel_path import KernelPath, Step
from ._plan import ROWS_PER_COLUMN, Plan

_TERM_SHARE = 0.12  # of a fold's rows. Each column adds about 1 / n to the corrected variance.
# Rows, or clusters, where the learner does not plainly miss the terms. Little bias is then left
# beside its estimated error, which the regression on all folds takes out.
_SPARING_ROWS_PER_COLUMN = 8
_ENTRIES = 4.5e7  # numbers held in the bases of all folds together
_ALWAYS_AFFORDABLE = 16  # terms, however many the rows


def learned_paths(fold: Fold, plan: Plan) -> list[KernelPath]:
    training = fold.training
    targets = np.empty((len(training.x), 0)) if training.targets is None else training.targets
    affordable = max(int(_ENTRIES / fold.total_rows / len(fold.subspaces)), _ALWAYS_AFFORDABLE)
    budgets = [
        Budget(
            int(_TERM_SHARE * _rows(fold, subspace)),
            min(_most_columns(fold, subspace), affordable),
            fold.total_rows,
        )
        for subspace in fold.subspaces
    ]
    has_arms = any(subspace.arm for subspace in fold.subspaces)
    basis = LearnedBasis(training.x, targets, training.clusters, affordable, has_arms).on(fold.x)
    build = _outside_path if plan.looks_outside else _inside_path
    return [build(fold, subspace, plan, basis, budget) for subspace, budget in enumerate(budgets)]


def _truncated(
    basis: BasisOnRows, subspace: Subspace, columns: Columns, held: int, plan: Plan
) -> bool:
    """Whether the learner misses something of which the first ``held`` columns have only a part.

    Terms that get no column do no harm in an arm whose new weights are fitted to them too.
    """
    reweighted = subspace.arm is not None and plan.default_estimator
    partial = basis.basis.selection.unfinished or (columns.needed > held and not reweighted)
    return columns.lacks_levels or bool(partial and columns.missed)


def _rows(fold: Fold, subspace: Subspace) -> int:
    return len(fold.x) if subspace.weights is None else int(np.count_nonzero(subspace.weights))


def _most_columns(fold: Fold, subspace: Subspace) -> int:
    return max(_rows(fold, subspace) // ROWS_PER_COLUMN, 1)


def _doubling(top: int) -> list[int]:
    return [*(2**power for power in range((2 * top // 3).bit_length())), top]


def _inside_path(
    fold: Fold, index: int, plan: Plan, basis: BasisOnRows, budget: Budget
) -> KernelPath:
    subspace = fold.subspaces[index]
    weights, clusters = subspace.weights, fold.clusters
    columns = basis.columns(subspace, budget)
    errors = columns.errors
    if subspace.within and clusters is not None:
        errors = within(errors, clusters)
        columns.values[1:] = within(columns.values[1:].T, clusters).T
    white, kept = nested_basis(columns.values, weights)
    if empty := _rows(fold, subspace) < 2:  # the fold has no pair of rows of this arm
        white, kept = np.zeros((len(white), 1)), np.arange(1)
    units = _units_per_column(white[:, : _most_columns(fold, subspace)], weights, clusters)
    widest = _supported(units, ROWS_PER_COLUMN)
    sparing = plan.default_estimator and not (columns.missed or columns.has_dummies)
    supported = _supported(units, _SPARING_ROWS_PER_COLUMN) if sparing else widest
    top = min(int(np.searchsorted(kept, columns.core)), supported)
    name = "damped"
    if plan.gram not in ("auto", "damped"):
        name = sample_gram_name(plan.gram, weights is not None, clusters is not None, len(white))

    target = _arm_outcome(fold, index)

    def step(k: int, smaller: Kernel | None) -> Step:
        projection = Projection(white[:, :k])
        if name == "damped" or empty:
            spans_v = subspace.arm is None
            kernel = damped_kernel(projection, weights, clusters, spans_v, target, smaller)
            return Step(None, k, name, kernel)
        try:
            return Step(None, k, name, sample_kernel(name, projection, weights, clusters))
        except AfectError as problem:
            return Step(None, k, None, None, str(problem))

    steps: list[Step] = []
    for k in _doubling(top):
        steps.append(step(k, steps[-1].kernel if steps else None))
    held = kept[top] if top < len(kept) else columns.core
    return KernelPath(
        tuple(steps),
        step(widest, steps[-1].kernel).kernel if widest > top else None,
        truncated=_truncated(basis, subspace, columns, held, plan),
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
    return max(int(np.sum(units_per_column >= least - 1e-6)), 1)


def _outside_path(
    fold: Fold, index: int, plan: Plan, basis: BasisOnRows, budget: Budget
) -> KernelPath:
    """The learners' own predictions are not known outside the fold, so the basis lacks them."""

    def transform(x: Covariates, size: int | None) -> Array:
        none = np.empty((len(x), 0))
        subspace = replace(fold.subspaces[index], predictions=none, other_predictions=none)
        columns = basis.basis.on(x).columns(subspace, budget)
        return columns.values[: columns.core][:size].T

    limit = _most_columns(fold, fold.subspaces[index])
    path = kernel_path(fold, index, plan, transform, _doubling(transform(fold.x, limit).shape[1]))
    steps, for_variance = (
        tuple(replace(step, size=None) for step in found or ())
        for found in (path.steps, path.for_variance)
    )
    subspace = fold.subspaces[index]
    columns = basis.columns(subspace, budget)
    return KernelPath(
        steps,
        for_variance=for_variance or None,
        truncated=_truncated(basis, subspace, columns, limit, plan),
        predictions=columns.predictions,
        has_dummies=columns.has_dummies,
    )
