"""Candidates for a fit's folds: those that its tuned learners kept, and its splitter's replay."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

from ...tables import Array, dense, inputs
from ._data import Data, not_the_data
from ._remedies import FEWEST_FOLDS, SEED, USUAL_FOLDS, RefitNeeded
from ._splitters import (
    Splits,
    fold_count,
    is_count,
    is_seed,
    kept_splits,
    leaves_rows_out,
    rows_of,
    same_folds,
    was_seeded,
)


@dataclass(frozen=True)
class Replay:
    """Folds from the fit's splitter. Without its seed, only their sizes can be the fit's."""

    folds: Array
    seeded: bool
    strata: Array | None  # within which the sizes do not depend on the seed, if there are any


def kept_folds(fit: Any, data: Data) -> Array | None:
    """The folds that a learner kept, as (rows, iterations)."""
    kept = kept_splits(fit)
    return None if kept is None else np.column_stack([_labels(fit, data, s) for s in kept])


def replay(fit: Any, data: Data) -> Replay | None:
    """Split again as the fit did, on copies. None where its ``cv`` cannot be run twice."""
    count, iterations = fold_count(fit), len(fit.models_nuisance_)
    if isinstance(fit.cv, Iterator):
        return None
    if is_count(fit.cv):
        return default_replay(fit, data, count)
    if not hasattr(fit.cv, "split"):
        return Replay(np.tile(_labels(fit, data, list(fit.cv))[:, None], iterations), True, None)
    splitter = deepcopy(fit.cv)
    parts = [dense(a).reshape(len(data), -1) for a in (data.z, data.W, data.X) if a is not None]
    table = np.hstack(parts) if parts else np.ones((len(data), 1))
    calls = _split(splitter, table, data, count, max(iterations, 2))
    if calls is None:
        return None
    seeded = same_folds(*([test for _, test in splits] for splits in calls[:2]))
    return _replay_of(fit, data, splitter, calls[:iterations], seeded)


def default_replay(fit: Any, data: Data, count: int) -> Replay | None:
    """The folds that EconML draws for ``cv=count``."""
    stratified = fit.discrete_treatment or fit.discrete_instrument or fit.discrete_outcome
    if count < FEWEST_FOLDS:
        return None
    if data.groups is None:
        splitter = (StratifiedKFold if stratified else KFold)(count)
    else:
        splitter = (StratifiedGroupKFold if stratified else GroupKFold)(count)
    splitter.shuffle = True  # not an argument of GroupKFold before scikit-learn 1.6
    # One generator serves all iterations, so that each has folds of its own.
    seed = fit.random_state if is_seed(fit.random_state) else SEED
    splitter.random_state = np.random.RandomState(seed)
    calls = _split(splitter, np.empty((len(data), 1)), data, count, len(fit.models_nuisance_))
    return None if calls is None else _replay_of(fit, data, splitter, calls, was_seeded(fit))


def dropped_rows(fit: Any) -> RefitNeeded:
    name = type(fit.cv).__name__ if hasattr(fit.cv, "split") else "The list given as `cv`"
    return RefitNeeded(
        f"{name} drops rows: some are never held out, so the folds do not partition the data.",
        {"cv": int(np.clip(fold_count(fit), FEWEST_FOLDS, USUAL_FOLDS))},
    )


def _split(splitter: Any, table: Array, data: Data, count: int, calls: int) -> list[Splits] | None:
    groups = {} if data.groups is None else {"groups": data.groups}
    try:
        found: list[Splits] = [
            list(splitter.split(table, data.strata, **groups)) for _ in range(calls)
        ]
    except (IndexError, TypeError, ValueError):
        return None
    return found if all(len(splits) == count for splits in found) else None


def _replay_of(fit: Any, data: Data, splitter: Any, calls: list[Splits], seeded: bool) -> Replay:
    strata = {KFold: np.zeros(len(data), dtype=int), StratifiedKFold: np.ravel(data.strata)}
    folds = np.column_stack([_labels(fit, data, splits) for splits in calls])
    return Replay(folds, seeded, strata.get(type(splitter)))


def _labels(fit: Any, data: Data, splits: Splits) -> Array:
    pairs = [(np.asarray(train, dtype=int), np.asarray(test, dtype=int)) for train, test in splits]
    if leaves_rows_out(pairs):
        raise dropped_rows(fit)
    if (rows := rows_of(pairs)) != len(data):
        if data.cached is not None:  # which holds only the rows that were held out
            raise dropped_rows(fit)
        raise not_the_data(f"it has {len(data):,} rows where the fit's folds have {rows:,}")
    return inputs.folds_from_splits(pairs, len(data))
