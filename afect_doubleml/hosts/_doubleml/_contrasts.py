"""The result of ``DoubleMLAPOS.causal_contrast``, as a record with two arms per contrast."""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    Arm,
    Derived,
    HostResult,
    Model,
    Record,
    Untested,
    arm_model,
    overlap_of,
)
from ...tables import Array
from ._classes import host_class
from ._records import adapt


def contrasted(fit: Any, effects: Any, folds: Any) -> Derived:
    levels = adapt(fit, folds, None)
    if effects is fit.framework:
        return Derived(levels)
    if host_class(fit) != "DoubleMLAPOS":
        raise AfectError(
            f"`effects` is a DoubleMLFramework, and a {type(fit).__name__} has no causal_contrast "
            "to make one. Pass the DoubleMLAPOS that it came from, or for "
            "difference-in-differences the whole result of aggregate."
        )
    records = []
    for position, coef in enumerate(effects.thetas):
        pair = _levels_of(fit, effects, position)
        labels = [str(fit.treatment_levels[level]) for level in pair]
        names = effects.treatment_names
        name = " vs ".join(labels) if names is None else str(names[position])
        se, by_repetition = effects.ses[[position]], effects.all_thetas[[position]]
        host = HostResult(np.array([coef]), np.array(se), np.array(by_repetition))
        records.append(_difference(levels[pair[0]], levels[pair[1]], labels, name, host))
    return Derived(records)


def _levels_of(fit: Any, effects: Any, position: int) -> tuple[int, int]:
    """The contrast has no link to its fit, and its name can be changed, so its score tells."""
    theirs = effects.scaled_psi[:, position], effects.all_thetas[position]
    own = [(m.framework.scaled_psi[:, 0], m.framework.all_thetas[0]) for m in fit.modellist]
    for level, reference in permutations(range(len(own)), 2):
        parts = zip(own[level], own[reference], theirs, strict=True)
        if all(_is_difference(*part) for part in parts):
            return level, reference
    raise AfectError(
        "`effects` does not come from this fit: it is no difference between two of its levels. It "
        "belongs to another model, or to this one before a refit. Pass "
        "`effects=fit.causal_contrast(reference_levels)` again."
    )


def _is_difference(first: Array, second: Array, difference: Array) -> bool:
    rounding = 1e-10 * (np.abs(first) + np.abs(second))
    return first.shape == difference.shape and bool(
        (np.abs(first - second - difference) <= rounding).all()
    )


def _difference(
    level: Record | Untested,
    reference: Record | Untested,
    labels: list[str],
    name: str,
    host: HostResult,
) -> Record | Untested:
    description = "DoubleMLAPOS, causal contrast"
    for record in (level, reference):
        if isinstance(record, Untested):
            return Untested(description, (name,), host, record.reason, record.rows)
    assert isinstance(level, Record)
    assert isinstance(reference, Record)
    if not np.array_equal(level.folds, reference.folds):
        raise AfectError(
            f"The two levels of {name} have different folds, because one was fitted again on its "
            "own. Call fit() on the DoubleMLAPOS, and take the contrast again."
        )
    targets, models = np.column_stack([level.targets, reference.targets[:, 1]]), []
    for first, second in zip(level.models, reference.models, strict=True):
        arms = _arm(first, labels[0], 1, 1.0), _arm(second, labels[1], 2, -1.0)
        assert first.weighted is not None
        chance, share = _propensity(first), first.weighted.share
        models.append(arm_model(targets, arms, propensity=chance, share=share))
    assert models[0].weighted is not None
    chances = np.concatenate([_propensity(record.models[0]) for record in (level, reference)])
    return replace(
        level,
        description=description,
        names=(name,),
        models=tuple(models),
        targets=targets,
        host=host,
        overlap=overlap_of(targets, models[0].weighted.arms, chances),
        notes=tuple(dict.fromkeys(level.notes + reference.notes)),
    )


def _arm(model: Model, label: str, column: int, sign: float) -> Arm:
    """A level's own arm, marked by ``column`` of the contrast's targets."""
    assert model.weighted is not None
    (arm,) = model.weighted.arms
    return replace(
        arm,
        name=f"level {label}",
        marker=(column, 1.0),
        weight=sign * arm.weight,
        riesz=sign * arm.riesz,
        scale=None if arm.scale is None else sign * arm.scale,
        propensity=_propensity(model),
    )


def _propensity(model: Model) -> Array:
    return model.propensity
