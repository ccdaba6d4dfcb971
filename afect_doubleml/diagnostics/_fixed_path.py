"""Pair each size of a basis with the Gram estimator that the user chose."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from ..errors import AfectError
from ..kernels import (
    Kernel,
    adaptive,
    check_dense_width,
    check_fewer_columns,
    fixed_kernel,
    is_thin,
    outside_projection,
    sample_gram_name,
    sample_kernel,
    sample_projection,
    weighted_gram,
)
from ..scores import Record, within_basis
from ..tables import Array, Covariates, Matrix, dense, row_blocks, take
from ._folds import Fold
from ._kernel_path import KernelPath, Step
from ._plan import ROWS_PER_COLUMN, UNLABELED_PER_COLUMN, Plan

Transform = Callable[[Covariates, int], Matrix]

_EFFECTIVE_ROWS = 4
_QUASI_SAFE = 0.1  # columns per row up to which a fall in the path is noise, not a breakdown


def fixed_sizes(record: Record, plan: Plan, unlabeled: Covariates | None) -> tuple[int, ...]:
    """The sizes of a fixed basis, which are the same in every fold."""
    if plan.basis is None:
        return ()
    units = np.ones(len(record.x), dtype=bool)
    if record.clusters is not None:
        units[:] = False
        units[np.unique(record.clusters, return_index=True)[1]] = True
    masks = [units]
    for subspace in record.models[0].subspaces:
        if subspace.weights is not None:
            masks.append(subspace.weights > 0)
    fewest = min(
        np.bincount(folds[mask], minlength=folds.max() + 1).min()
        for folds in record.folds.T
        for mask in masks
    )
    limit = fewest // ROWS_PER_COLUMN
    if unlabeled is not None:
        limit = min(limit, len(unlabeled) // UNLABELED_PER_COLUMN)
    return plan.basis.path_sizes(record.x, max(int(limit), 1))


def fixed_paths(fold: Fold, plan: Plan, sizes: Sequence[int]) -> list[KernelPath]:
    assert plan.basis is not None
    fitted = plan.basis.fit(fold.training.x, fold.training.targets)
    return [
        kernel_path(fold, subspace, plan, fitted.transform, sizes)
        for subspace in range(len(fold.subspaces))
    ]


def kernel_path(
    fold: Fold, subspace: int, plan: Plan, transform: Transform, sizes: Sequence[int]
) -> KernelPath:
    weights, clustered = fold.subspaces[subspace].weights, fold.clusters is not None

    @cache
    def step(position: int, gram: str) -> Step:
        size = sizes[position]
        z = transform(fold.x, size)
        if fold.subspaces[subspace].within:
            z = within_basis(z, fold.clusters)
        try:
            kernel = _kernel(fold, subspace, z, gram, plan.order, lambda x: transform(x, size))
        except AfectError as problem:
            return Step(size, z.shape[1], None, None, str(problem))
        return Step(size, kernel.projection.rank, gram, kernel)

    if plan.gram == "adaptive":
        learners = fold.learners[subspace]
        steps = _adaptive_steps(step, len(sizes), [e.residual for e in learners])
        if not (treatment := [e.residual for e in learners if e.sole_treatment]):
            return KernelPath(steps)
        own = _adaptive_steps(step, len(sizes), treatment)
        # The corrected effect divides by the corrected variance, so it needs that estimate too.
        both = tuple(s if o.kernel else o for s, o in zip(steps, own, strict=True))
        return KernelPath(both, None, own)
    gram: str = "known" if plan.known else plan.gram
    if not plan.looks_outside:
        gram = sample_gram_name(gram, weights is not None, clustered, len(fold.x))
    return KernelPath(tuple(step(position, gram) for position in range(len(sizes))))


def _kernel(
    fold: Fold,
    subspace: int,
    z: Matrix,
    gram: str,
    order: int,
    transform: Callable[[Covariates], Matrix],
) -> Kernel:
    weights = fold.subspaces[subspace].weights
    if gram not in ("known", "train", "shrink"):
        return sample_kernel(gram, sample_projection(z, weights), weights, fold.clusters)
    outside, masses, width = fold.outside, fold.outside_weights[subspace], z.shape[1]
    assert outside is not None
    rows = len(outside) if masses is None else int(np.count_nonzero(masses))
    check_fewer_columns(width, rows, "unlabeled rows" if gram == "known" else "training rows")
    if gram == "shrink" or not is_thin(z):
        check_dense_width(width)
    blocks = list(row_blocks(len(outside), z.size // z.shape[0], 2**22))
    parts = (weighted_gram(transform(outside.rows(block)), take(masses, block)) for block in blocks)
    if fold.subspaces[subspace].within:  # a unit's rows must stay in one block
        parts = (
            weighted_gram(within_basis(transform(x), fold.outside_clusters)) for x in [outside]
        )
    moment = sum(map(sparse.csr_matrix if is_thin(z) else dense, parts)) / len(outside)
    try:
        projection = outside_projection(z, weights, moment, rows if gram == "shrink" else None)
    except AfectError:
        if gram != "known" or not is_thin(z):
            raise
        kept = sparse.diags(_well_seen(transform(outside.rows(block)) for block in blocks))
        projection = outside_projection(z, weights, kept @ moment @ kept, None)
    return fixed_kernel(projection, weights, fold.clusters, order)


def _well_seen(parts: Iterable[Matrix]) -> Array:
    """1 for columns with enough effective rows. In a covariate's tails local ones have few."""
    sums = [[np.asarray(z.power(p).sum(axis=0)).ravel() for p in (2, 4)] for z in parts]
    squares, fourths = np.sum(sums, axis=0)
    return 1.0 * (squares**2 > _EFFECTIVE_ROWS * fourths)


def _adaptive_steps(
    step: Callable[[int, str], Step], count: int, residuals: Sequence[Array]
) -> tuple[Step, ...]:
    quasi = [step(position, "quasi") for position in range(count)]
    usable = next((position for position, found in enumerate(quasi) if found.kernel is None), count)
    if not usable:
        return tuple(Step(s.size, s.k, None, None, quasi[0].problem) for s in quasi)
    columns = [residual[:, None] for residual in residuals]

    def se(found: Step) -> float | None:
        return None if found.kernel is None else found.kernel.statistic(columns[0], columns[-1]).se

    paths = [[s.kernel.statistic(c, c) for s in quasi[:usable] if s.kernel] for c in columns]
    safe = max(sum(s.k <= _QUASI_SAFE * len(columns[0]) for s in quasi[:usable]) - 1, 0)
    last = safe + adaptive.last_quasi([path[safe:] for path in paths])
    names = adaptive.choose(
        [s.k for s in quasi],
        last,
        se(quasi[last]) or 0.0,
        lambda position: se(step(position, "shrink")),
    )
    problem = "The adaptive rule finds no stable estimator at this size. Use a smaller basis."
    return tuple(
        step(position, name)
        if name
        else Step(quasi[position].size, quasi[position].k, None, None, problem)
        for position, name in enumerate(names)
    )
