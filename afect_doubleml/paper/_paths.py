"""Pair each size of a basis with the Gram estimator that the user chose."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from ..bases import FixedBasis
from ..diagnostics import (
    Fold,
    KernelPath,
    Step,
    column_limit,
    doubling_sizes,
    is_truncated,
    learn_basis,
    learned_path,
)
from ..errors import AfectError
from ..kernels import (
    Kernel,
    Projection,
    check_dense_width,
    check_fewer_columns,
    is_thin,
    sample_projection,
    weighted_gram,
)
from ..scores import within_basis
from ..search import BasisOnRows, Budget
from ..tables import Array, Covariates, Matrix, dense, row_blocks, take
from ._adaptive import adaptive_steps
from ._choice import fixed_kernel, outside_projection, sample_gram_name, sample_kernel

Transform = Callable[[Covariates, int], Matrix]

_EFFECTIVE_ROWS = 4  # of the unlabeled ones, under which a column's own moment is mostly noise


@dataclass(frozen=True)
class GramOptions:
    """The estimator's ``name``, and the rows ``outside`` the fold if it comes from such rows.

    ``weights`` has those rows' weights in each subspace.
    """

    name: str
    order: int
    outside: Covariates | None
    weights: tuple[Array | None, ...]
    clusters: Array | None


def fixed_paths(
    fold: Fold, options: GramOptions, basis: FixedBasis, sizes: Sequence[int]
) -> list[KernelPath]:
    fitted = basis.fit(fold.training.x, fold.training.targets)
    return [
        _kernel_path(fold, subspace, options, fitted.transform, sizes)
        for subspace in range(len(fold.subspaces))
    ]


def named_paths(fold: Fold, options: GramOptions) -> list[KernelPath]:
    """The learned basis with a named estimator."""
    basis, budgets = learn_basis(fold)
    return [
        learned_path(fold, index, basis, budget, partial(_sample_step, fold, index, options.name))
        if options.outside is None
        else _outside_path(fold, index, options, basis, budget)
        for index, budget in enumerate(budgets)
    ]


def _sample_step(fold: Fold, index: int, gram: str, projection: Projection) -> Step:
    weights, clusters = fold.subspaces[index].weights, fold.clusters
    name = sample_gram_name(gram, weights is not None, clusters is not None, projection.rows)
    # An arm without a pair of rows has a column of zeros, which only the damped kernel takes.
    used = name if projection.z.any() else "damped"
    try:
        return Step(None, projection.rank, name, sample_kernel(used, projection, weights, clusters))
    except AfectError as problem:
        return Step(None, projection.rank, None, None, str(problem))


def _outside_path(
    fold: Fold, index: int, options: GramOptions, basis: BasisOnRows, budget: Budget
) -> KernelPath:
    """The learners' own predictions are not known outside the fold, so the basis lacks them."""

    def transform(x: Covariates, size: int | None) -> Array:
        none = np.empty((len(x), 0))
        subspace = replace(fold.subspaces[index], predictions=none, other_predictions=none)
        columns = basis.basis.on(x).columns(subspace, budget)
        return columns.values[: columns.core][:size].T

    limit = column_limit(fold, fold.subspaces[index])
    path = _kernel_path(
        fold, index, options, transform, doubling_sizes(transform(fold.x, limit).shape[1])
    )
    steps, for_variance = (
        tuple(replace(step, size=None) for step in found or ())
        for found in (path.steps, path.for_variance)
    )
    columns = basis.columns(fold.subspaces[index], budget)
    return KernelPath(
        steps,
        for_variance=for_variance or None,
        truncated=is_truncated(basis, columns, limit, reweighted=False),
        predictions=columns.predictions,
        has_dummies=columns.has_dummies,
    )


def _kernel_path(
    fold: Fold, subspace: int, options: GramOptions, transform: Transform, sizes: Sequence[int]
) -> KernelPath:
    weights, clustered = fold.subspaces[subspace].weights, fold.clusters is not None

    @cache
    def step(position: int, gram: str) -> Step:
        size = sizes[position]
        z = transform(fold.x, size)
        if fold.subspaces[subspace].within:
            z = within_basis(z, fold.clusters)
        try:
            kernel = _kernel(fold, subspace, z, gram, options, lambda x: transform(x, size))
        except AfectError as problem:
            return Step(size, z.shape[1], None, None, str(problem))
        return Step(size, kernel.projection.rank, gram, kernel)

    if options.name == "adaptive":
        learners = fold.learners[subspace]
        steps = adaptive_steps(step, len(sizes), [e.residual for e in learners])
        if not (treatment := [e.residual for e in learners if e.sole_treatment]):
            return KernelPath(steps)
        own = adaptive_steps(step, len(sizes), treatment)
        # The corrected effect divides by the corrected variance, so it needs that estimate too.
        both = tuple(s if o.kernel else o for s, o in zip(steps, own, strict=True))
        return KernelPath(both, None, own)
    gram = options.name
    if options.outside is None:
        gram = sample_gram_name(gram, weights is not None, clustered, len(fold.x))
    return KernelPath(tuple(step(position, gram) for position in range(len(sizes))))


def _kernel(
    fold: Fold,
    subspace: int,
    z: Matrix,
    gram: str,
    options: GramOptions,
    transform: Callable[[Covariates], Matrix],
) -> Kernel:
    weights = fold.subspaces[subspace].weights
    if gram not in ("known", "train", "shrink"):
        return sample_kernel(gram, sample_projection(z, weights), weights, fold.clusters)
    outside, masses, width = options.outside, options.weights[subspace], z.shape[1]
    assert outside is not None
    rows = len(outside) if masses is None else int(np.count_nonzero(masses))
    check_fewer_columns(width, rows, "unlabeled rows" if gram == "known" else "training rows")
    if gram == "shrink" or not is_thin(z):
        check_dense_width(width)
    blocks = list(row_blocks(len(outside), z.size // z.shape[0], 2**22))
    parts = (weighted_gram(transform(outside.rows(block)), take(masses, block)) for block in blocks)
    if fold.subspaces[subspace].within:  # a unit's rows must stay in one block
        parts = (weighted_gram(within_basis(transform(x), options.clusters)) for x in [outside])
    moment = sum(map(sparse.csr_matrix if is_thin(z) else dense, parts)) / len(outside)
    try:
        projection = outside_projection(z, weights, moment, rows if gram == "shrink" else None)
    except AfectError:
        if gram != "known" or not is_thin(z):
            raise
        kept = sparse.diags(_well_seen(transform(outside.rows(block)) for block in blocks))
        projection = outside_projection(z, weights, kept @ moment @ kept, None)
    return fixed_kernel(projection, weights, fold.clusters, options.order)


def _well_seen(parts: Iterable[Matrix]) -> Array:
    """1 for columns with enough effective rows. In a covariate's tails local ones have few."""
    sums = [[np.asarray(z.power(p).sum(axis=0)).ravel() for p in (2, 4)] for z in parts]
    squares, fourths = np.sum(sums, axis=0)
    return 1.0 * (squares**2 > _EFFECTIVE_ROWS * fourths)
