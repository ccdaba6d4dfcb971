"""Run a fit's fold models again, and check their output against what the fit kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...tables import Array
from ._data import Data, not_the_data
from ._remedies import RefitNeeded

Outputs = tuple[Array, ...]

_ROUNDINGS = 100  # how many machine epsilons a learner's arithmetic may lose between two calls
_CACHE_TOLERANCE = 1e-5  # of a nuisance's size; another fold's model is further off than this
_SCORE_TOLERANCE = 1e-7  # threads sum in any order, and one row in a wrong fold moves a score more


@dataclass(frozen=True)
class FirstStage:
    """Out-of-fold nuisances as EconML defines them: residuals, or doubly robust outcomes."""

    folds: Array  # (rows, iterations); the position of the model that held each row out
    iterations: tuple[Outputs, ...]
    pooled: Outputs  # what the final stage was fitted on


def run_first_stage(fit: Any, data: Data, folds: Array) -> FirstStage:
    """Let each fold's model predict the rows that ``folds`` gives it."""
    iterations = tuple(
        out_of_fold(models, labels, lambda model, rows: predict(model, data, rows))
        for models, labels in zip(fit.models_nuisance_, folds.T, strict=True)
    )
    pool: Any = np.median if fit.mc_agg == "median" else np.mean
    pooled = tuple(pool(parts, axis=0) for parts in zip(*iterations, strict=True))
    return FirstStage(folds, iterations, pooled)


def out_of_fold(
    models: Sequence[Any], labels: Array, compute: Callable[[Any, Array], Outputs]
) -> Outputs:
    """``compute(model, rows)`` for each fold's model and rows, put back in the data's order."""
    results: Outputs = ()
    for fold, model in enumerate(models):
        rows = np.flatnonzero(labels == fold)
        parts = compute(model, rows)
        results = results or tuple(np.empty((len(labels), *part.shape[1:])) for part in parts)
        for result, part in zip(results, parts, strict=True):
            result[rows] = part
    return results


def predict(model: Any, data: Data, rows: Array | slice) -> Outputs:
    """The nuisances of ``rows`` under one fold's model."""
    try:
        return tuple(
            np.asarray(part, dtype=float) for part in model.predict(**data.arguments(rows))
        )
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        if data.cached is None:
            raise not_the_data(f"the fit's learners cannot predict from it ({error})") from error
        raise RefitNeeded(
            f"The fit's learners cannot predict from its cached data ({error})."
        ) from error


def predicts_at_random(fit: Any, data: Data) -> bool:
    """Whether a fold's model answers the same question in two ways."""
    model = fit.models_nuisance_[0][0]
    first, second = (side_by_side(predict(model, data, slice(None))) for _ in range(2))
    limit = _score_tolerance(data) * np.abs(first).max(axis=0)
    return bool((np.abs(first - second) > limit).any())


def side_by_side(outputs: Outputs) -> Array:
    return np.hstack([np.reshape(part, (len(part), -1)) for part in outputs])


def tolerances(data: Data) -> Array:
    """How far rounding can move each column of the cached nuisances."""
    assert data.cached is not None
    precision = _precision(data)
    targets = [data.y, data.t] + ([] if data.z is None else [data.z])
    limits = []
    for position, part in enumerate(data.cached):
        # A residual is rounded to the size of its target, which can be far larger than itself.
        size = np.abs(targets[min(position, len(targets) - 1)].astype(float)).max()
        rms = np.sqrt((np.reshape(part, (len(part), -1)) ** 2).mean(axis=0))
        limits.append(_CACHE_TOLERANCE * rms + _ROUNDINGS * precision * size + np.finfo(float).tiny)
    return np.concatenate(limits)


def reproduces(fit: Any, data: Data, stage: FirstStage) -> bool:
    """Whether ``stage`` is the fit's own, by its cached nuisances or else by its scores."""
    if data.cached is not None:
        found, cached = side_by_side(stage.pooled), side_by_side(data.cached)
        if found.shape != cached.shape or not (np.abs(found - cached) <= tolerances(data)).all():
            return False
        if len(stage.iterations) == 1:
            return True
    for iteration, labels in enumerate(stage.folds.T):
        for fold in range(labels.max() + 1):
            if not scores_match(fit, data, iteration, fold, np.flatnonzero(labels == fold)):
                return False
    # OrthoIV scores itself by a moment that its solution sets to zero, which shows nothing.
    return data.cached is not None or data.z is not None or _final_score_matches(fit, data, stage)


def scores_match(fit: Any, data: Data, iteration: int, fold: int, rows: Array) -> bool:
    """Whether a fold's model scores on ``rows`` as it did on the rows that it held out."""
    try:
        found = fit.models_nuisance_[iteration][fold].score(**data.arguments(rows))
    except (IndexError, TypeError, ValueError):
        return False
    kept = [scores[iteration][fold] for scores in fit.nuisance_scores_]
    limit = _score_tolerance(data)
    return all(
        old is None or np.allclose(new, old, rtol=limit, atol=limit, equal_nan=True)
        for new, old in zip(found, kept, strict=True)
    )


def _final_score_matches(fit: Any, data: Data, stage: FirstStage) -> bool:
    try:
        score = fit.ortho_learner_model_final_.score(
            data.y, data.t, X=data.X, nuisances=stage.pooled, sample_weight=data.sample_weight
        )
    except (IndexError, TypeError, ValueError):
        return False
    rounding = (_ROUNDINGS * _precision(data) * np.abs(data.y.astype(float)).max()) ** 2
    return bool(np.isclose(score, fit.score_, rtol=_score_tolerance(data), atol=rounding))


def _score_tolerance(data: Data) -> float:
    return max(_SCORE_TOLERANCE, _ROUNDINGS * _precision(data))


def _precision(data: Data) -> float:
    """The machine epsilon of the coarsest floats among the inputs."""
    dtypes = [a.dtype for a in (data.y, data.t, data.z, data.X, data.W) if a is not None]
    single = any(dtype.kind == "f" and dtype.itemsize < 8 for dtype in dtypes)
    return float(np.finfo(np.float32 if single else np.float64).eps)
