"""Recover the folds that EconML does not store. A candidate must reproduce the fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AfectError
from ...scores import MIN_FOLD_CLUSTERS, MIN_FOLD_ROWS, TooFewRows, check_folds
from ...tables import Array, inputs
from ._data import Data, not_the_data
from ._matching import can_match, possible_folds
from ._nuisances import FirstStage, predicts_at_random, reproduces, run_first_stage, scores_match
from ._omitted_groups import check_groups_of_folds, check_groups_of_splitter
from ._remedies import (
    FEWEST_FOLDS,
    USUAL_FOLDS,
    FoldsLost,
    RefitNeeded,
    diagnose_call,
    keywords,
    with_code,
)
from ._splits import Replay, default_replay, dropped_rows, kept_folds, replay
from ._splitters import (
    can_split_again,
    drops_rows,
    fold_count,
    is_count,
    is_leave_one_out,
    kept_splits,
)

_LOST = "The folds of this fit cannot be recovered:"
_LEAVE_ONE_OUT = "Leave-one-out folds cannot be diagnosed: the test compares rows within a fold."


def check_cross_fitted(fit: Any) -> None:
    """Refuse the splits with which no data would help."""
    if fold_count(fit) == 1 and is_count(fit.cv):
        raise RefitNeeded(
            "With cv=1 the fit has no cross-fitting: its learners were trained on the rows that "
            "they predict.",
            {"cv": FEWEST_FOLDS},
        )
    if is_leave_one_out(fit.cv):
        raise RefitNeeded(_LEAVE_ONE_OUT)
    if drops_rows(fit):
        raise dropped_rows(fit)


def no_data(fit: Any, folds: Any) -> AfectError:
    """The refusal of a fit without a cache. It asks for the data only if that will be enough."""
    name = type(fit).__name__
    if folds is None and not can_split_again(fit) and kept_splits(fit) is None:
        return FoldsLost(f"This {name} kept neither its data nor its folds, and {_unseeded(fit)}.")
    call = diagnose_call(keywords(fit))
    return AfectError(
        f"This {name} was fitted without `cache_values=True`, so it did not keep its data. Pass "
        "that as `data=dict(...)`, with any weights and `groups` that you gave to `fit`"
        + with_code([call if folds is None else f"{call[:-1]}, folds=folds)"]),
        code="wrong_data",
    )


def recover_first_stage(fit: Any, data: Data, folds: Any) -> FirstStage:
    """The folds of every iteration, and the out-of-fold nuisances that they give."""
    _check_sizes(fit, data, (np.arange(len(data)) % fold_count(fit))[:, None], None)
    check_groups_of_splitter(fit, data)
    replayed = replay(fit, data)
    if folds is None:
        stage = _from_fit(fit, data, replayed)
    else:
        stage = _from_labels(fit, data, folds, replayed)
    check_groups_of_folds(fit, data, stage.folds, replayed)
    _check_sizes(fit, data, stage.folds, inputs.cluster_codes(data.groups, len(data)))
    return stage


def _from_fit(fit: Any, data: Data, replayed: Replay | None) -> FirstStage:
    tried = False
    for candidate in _stored_folds(fit, data, replayed):
        if (stage := _verified(fit, data, candidate)) is not None:
            return stage
        tried = True
    if can_match(fit, data):
        return _from_matching(fit, data, replayed)
    if tried or (replayed is None and can_split_again(fit)):
        raise _not_reproduced(fit, data)
    if data.cached is None:
        raise FoldsLost(f"{_LOST} EconML does not store them, and {_unseeded(fit)}.")
    raise FoldsLost(
        f"{_LOST} {_unseeded(fit)}, and its cache pools {len(fit.models_nuisance_)} iterations "
        "(`mc_iters`) beyond telling apart."
    )


def _unseeded(fit: Any) -> str:
    """Why the fit's ``cv`` cannot split again."""
    if is_count(fit.cv):
        return "it was fitted without an integer seed"
    if isinstance(fit.cv, Iterator):
        return "the generator given as `cv` is used up"
    return f"its {type(fit.cv).__name__} is not known to split the same way twice"


def _check_sizes(fit: Any, data: Data, folds: Array, clusters: Array | None) -> None:
    """Refuse folds that are too small, with a number that works on this very data."""
    if (error := _size_error(folds, clusters)) is None:
        return
    clusters = inputs.cluster_codes(data.groups, len(data))
    for count in range(USUAL_FOLDS, FEWEST_FOLDS - 1, -1):
        fewer = default_replay(fit, data, count)
        if fewer is not None and _size_error(fewer.folds, clusters) is None:
            groups = "" if clusters is None else f" and {MIN_FOLD_CLUSTERS} groups"
            cause = f"The folds are too small: the test needs {MIN_FOLD_ROWS} rows{groups} in each."
            cause = _LEAVE_ONE_OUT if fold_count(fit) == len(data) else cause
            raise RefitNeeded(f"{cause} {count} folds would do.", {"cv": count})
    raise error


def _size_error(folds: Array, clusters: Array | None) -> TooFewRows | None:
    try:
        for labels in folds.T:
            check_folds(labels, clusters)
    except TooFewRows as error:
        return error
    return None


def _stored_folds(fit: Any, data: Data, replayed: Replay | None) -> Iterator[Array]:
    if replayed is not None and replayed.seeded:
        yield replayed.folds
    if (kept := kept_folds(fit, data)) is not None:
        yield kept


def _verified(fit: Any, data: Data, folds: Array) -> FirstStage | None:
    count = fold_count(fit)
    if any(not np.array_equal(np.unique(labels), np.arange(count)) for labels in folds.T):
        return None
    stage = run_first_stage(fit, data, folds)
    return stage if reproduces(fit, data, stage) else None


def _from_matching(fit: Any, data: Data, replayed: Replay | None) -> FirstStage:
    possible = possible_folds(fit, data, replayed)
    options = possible.sum(axis=2)
    if options.min() == 0:
        raise _not_reproduced(fit, data)
    if ambiguous := int((options > 1).any(axis=1).sum()):
        raise FoldsLost(
            f"{_LOST} for {ambiguous:,} rows, the models of several folds make the same "
            "predictions."
        )
    if (stage := _verified(fit, data, possible.argmax(axis=2))) is None:
        raise _not_reproduced(fit, data)
    return stage


def _from_labels(fit: Any, data: Data, folds: Any, replayed: Replay | None) -> FirstStage:
    """The user's labels say which rows go together, but not which model held them out."""
    codes = inputs.fold_codes(folds, len(data))
    iterations, count = len(fit.models_nuisance_), fold_count(fit)
    if codes.shape[1] != iterations or (codes.max(axis=0) != count - 1).any():
        raise AfectError(
            f"`folds` has {codes.shape[1]} columns and {codes.max() + 1} labels, but the fit has "
            f"{iterations} iterations of {count} folds. Pass one column of labels per iteration."
        )
    given = np.asarray(folds, dtype=object).reshape(codes.shape)
    in_order = np.column_stack([pd.factorize(labels, sort=True)[0] for labels in given.T])
    stage = _verified(fit, data, in_order) or _verified(fit, data, _by_scores(fit, data, codes))
    if stage is None:
        _check_learners(fit, data)
        raise AfectError(
            "With these `folds`, the fit's fold models do not reproduce its residuals. Pass the "
            "labels of the folds that it used"
            + (", and the data that was fitted." if data.cached is None else ".")
            + (
                " Its own can be replayed: leave `folds` out."
                if replayed and replayed.seeded
                else ""
            )
        )
    return stage


def _by_scores(fit: Any, data: Data, codes: Array) -> Array:
    """Give each label the model whose score it reproduces, or -1."""
    folds = np.full(codes.shape, -1)
    for iteration, labels in enumerate(codes.T):
        free = list(range(labels.max() + 1))
        for label in range(len(free)):
            rows = np.flatnonzero(labels == label)
            fold = next((f for f in free if scores_match(fit, data, iteration, f, rows)), None)
            if fold is not None:
                folds[rows, iteration] = fold
                free.remove(fold)
    return folds


def _check_learners(fit: Any, data: Data) -> None:
    if predicts_at_random(fit, data):
        raise AfectError(
            "A learner of this fit predicts at random, so its residuals cannot be reproduced. "
            "Refit with one that predicts the same on every call.",
            code="refit_needed",
        )


def _not_reproduced(fit: Any, data: Data) -> AfectError:
    _check_learners(fit, data)
    if data.cached is None:
        return not_the_data(
            "the fit's fold models do not reproduce its scores from it (nor would they if `cv` or "
            "`random_state` was changed after the fit)"
        )
    return RefitNeeded(
        "The fit's fold models do not reproduce its cached residuals: its learners, its settings "
        "or its groups were changed after the fit."
    )
