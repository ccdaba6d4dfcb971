"""Learn a fold's basis, fit it to the rows at hand, and build its kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, group_sums
from ..bases._learned import LearnedBasis
from ..covariates import Covariates
from ..errors import AfectError
from ..scores import Space
from ..ustats._api import sample_gram_name, sample_kernel
from ..ustats._damped import damped_kernel
from ..ustats._projection import Projection
from .folds import Fold
from .gram_ladder import climb
from .plan import ROWS_PER_COLUMN, Plan
from .steps import Ladder, Step
from .whitening import whiten

_TERM_SHARE = 0.12  # of a fold's rows. Each column adds about 1 / n to the corrected variance.
_ENTRIES = 4.5e7  # numbers held in the bases of all folds together


def learned_ladders(fold: Fold, plan: Plan) -> list[Ladder]:
    lessons = fold.lessons
    targets = np.empty((len(lessons.x), 0)) if lessons.targets is None else lessons.targets
    rooms = [int(_TERM_SHARE * _rows(fold, space)) for space in fold.spaces]
    affordable = max(int(_ENTRIES / fold.total_rows / len(fold.spaces)), 16)
    basis = LearnedBasis(lessons.x, targets, lessons.clusters, min(2 * max(rooms), affordable))
    build = _outside_ladder if plan.looks_outside else _inside_ladder
    return [build(fold, space, plan, basis, room) for space, room in enumerate(rooms)]


def _rows(fold: Fold, space: Space) -> int:
    return len(fold.x) if space.weights is None else int(np.count_nonzero(space.weights))


def _most_columns(fold: Fold, space: Space) -> int:
    return max(_rows(fold, space) // ROWS_PER_COLUMN, 1)


def _doubling(top: int) -> list[int]:
    return [*(2**power for power in range((2 * top // 3).bit_length())), top]


def _inside_ladder(fold: Fold, index: int, plan: Plan, basis: LearnedBasis, room: int) -> Ladder:
    space = fold.spaces[index]
    weights, clusters = space.weights, fold.clusters
    columns = basis.columns(fold.x, space, room)
    white, kept = whiten(columns.values, weights)
    if empty := _rows(fold, space) < 2:  # the fold has no pair of rows of this arm
        white, kept = np.zeros((len(white), 1)), np.arange(1)
    widest = min(len(kept), _most_columns(fold, space))
    if clusters is not None:
        widest = _cluster_limit(white[:, :widest], weights, clusters)
    top = min(int(np.searchsorted(kept, columns.core)), widest)
    name = sample_gram_name(plan.gram, weights is not None, clusters is not None, len(white))

    def step(k: int) -> Step:
        projection = Projection(white[:, :k])
        if plan.gram == "auto" or empty:
            kernel = damped_kernel(projection, weights, clusters, spans_v=space.arm is None)
            return Step(None, k, "loo" if plan.gram == "auto" else name, kernel)
        try:
            return Step(None, k, name, sample_kernel(name, projection, weights, clusters))
        except AfectError as problem:
            return Step(None, k, None, None, str(problem))

    return Ladder(tuple(map(step, _doubling(top))), step(widest).kernel if widest > top else None)


def _cluster_limit(white: Array, weights: Array | None, clusters: Array) -> int:
    """A column counts against the clusters by the share of it that lies between them."""
    weights = np.ones(len(white)) if weights is None else weights
    codes = np.unique(clusters, return_inverse=True)[1]
    mass = group_sums(weights, codes)
    sums = group_sums(white * weights[:, None], codes)[mass > 0]
    between = np.cumsum((1 / mass[mass > 0]) @ sums**2)
    return max(int(np.sum(between <= len(sums) / ROWS_PER_COLUMN + 1e-6)), 1)


def _outside_ladder(fold: Fold, index: int, plan: Plan, basis: LearnedBasis, room: int) -> Ladder:
    """The learners' own predictions are not known outside the fold, so the basis lacks them."""

    def transform(x: Covariates, size: int | None) -> Array:
        none = np.empty((len(x), 0))
        columns = basis.columns(x, replace(fold.spaces[index], own=none, other_own=none), room)
        return columns.values[: columns.core][:size].T

    limit = _most_columns(fold, fold.spaces[index])
    ladder = climb(fold, index, plan, transform, _doubling(transform(fold.x, limit).shape[1]))
    steps, for_variance = (
        tuple(replace(step, size=None) for step in found or ())
        for found in (ladder.steps, ladder.for_variance)
    )
    return Ladder(steps, None, for_variance or None)
