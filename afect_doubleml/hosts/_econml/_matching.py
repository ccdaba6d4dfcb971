"""Find each row's fold as the one whose model reproduces the row's cached nuisances."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...tables import Array, group_sums, inputs
from ._data import Data
from ._nuisances import predict, side_by_side, tolerances
from ._splits import Replay
from ._splitters import fold_count

# With several iterations the cache is a mean, and every choice of one fold from each is tried.
_MAX_CHOICES = 2**16
_MAX_COMPARISONS = 2**30
_BLOCK_ENTRIES = 2**18  # 2 MiB of floats, which stays in cache
_MARGIN = 4  # a match may be this many times as far off as the worst of the best matches
_LEAST_ROUNDING = (
    1e-7  # in tolerances, so that exact matches elsewhere do not rule out the last bit
)


def can_match(fit: Any, data: Data) -> bool:
    """Whether the fit has a cache, and few enough choices of folds to try them all."""
    iterations = len(fit.models_nuisance_)
    if data.cached is None or iterations == 1:
        return data.cached is not None
    choices = fold_count(fit) ** iterations
    is_mean = fit.mc_agg == "mean" or iterations == 2
    return bool(is_mean and choices <= min(_MAX_CHOICES, _MAX_COMPARISONS // len(data)))


def possible_folds(fit: Any, data: Data, replayed: Replay | None) -> Array:
    """Whether each fold could have held each row out, as (rows, iterations, folds)."""
    distances = _distances(fit, data)
    # The best matches show how much rounding there really is, far less than is tolerated.
    rounding = distances.min(axis=(1, 2)).max()
    possible = distances <= np.clip(_MARGIN * rounding, _LEAST_ROUNDING, 1)
    for iteration in range(possible.shape[1]):
        options = possible[:, iteration]
        if data.groups is not None and (options.sum(axis=1) > 1).any():
            _settle_by_groups(options, inputs.labels("groups", data.groups, len(data))[:, 0])
        if replayed is not None and replayed.strata is not None:
            for stratum in np.unique(replayed.strata):
                rows = replayed.strata == stratum
                sizes = np.bincount(replayed.folds[rows, iteration], minlength=options.shape[1])
                options[rows] = _settle_by_sizes(options[rows], sizes)
    return possible


def _distances(fit: Any, data: Data) -> Array:
    """The least distance from the cache, in tolerances, that each choice of a fold allows."""
    assert data.cached is not None
    cached, limits = side_by_side(data.cached), tolerances(data)
    gaps = np.array(
        [
            [
                (side_by_side(predict(model, data, slice(None))) - cached) / limits
                for model in models
            ]
            for models in fit.models_nuisance_
        ]
    )
    iterations, count, rows, _ = gaps.shape
    distances = np.empty((rows, iterations, count))
    step = max(_BLOCK_ENTRIES // count**iterations, 1)
    for start in range(0, rows, step):
        block = slice(start, start + step)
        total = gaps[0, :, block]
        for further in gaps[1:, :, block]:
            total = total[..., None, :, :] + further
        worst = np.abs(total).max(axis=-1) / iterations  # an axis per iteration, then the rows
        for iteration in range(iterations):
            others = tuple(axis for axis in range(iterations) if axis != iteration)
            distances[block, iteration] = worst.min(axis=others).T
    return np.nan_to_num(distances, nan=np.inf)


def _settle_by_groups(options: Array, groups: Array) -> None:
    """A group stays in one fold, so a fold that is ruled out for one row is for them all."""
    shared = (group_sums(1.0 * ~options, groups) == 0)[groups]
    if shared.any(axis=1).all():
        options &= shared


def _settle_by_sizes(options: Array, sizes: Array) -> Array:
    """Close the folds that are full, and fill those that need every row that they could take."""
    while (open_rows := options.sum(axis=1) > 1).any():
        before = options.sum()
        full = options[~open_rows].sum(axis=0) == sizes
        options[np.ix_(open_rows, full)] = False
        for fold in np.flatnonzero(options.sum(axis=0) == sizes):
            options[options[:, fold]] = np.arange(len(sizes)) == fold
        if options.sum() == before:
            break
    return options
