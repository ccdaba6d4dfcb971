"""The difference of two potential outcomes, as a record with two arms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..scores import Arm, Difference, Model, Record, Untested, arm_model, overlap_of


def contrasted(difference: Difference) -> Record | Untested:
    description, name, host = difference.description, difference.name, difference.host
    labels, (level, reference) = list(difference.levels), difference.levels.values()
    for record in (level, reference):
        if isinstance(record, Untested):
            return Untested(description, (name,), host, record.reason, record.rows)
    assert isinstance(level, Record)
    assert isinstance(reference, Record)
    targets, models = np.column_stack([level.targets, reference.targets[:, 1]]), []
    for first, second in zip(level.models, reference.models, strict=True):
        arms = _arm(first, labels[0], 1, 1.0), _arm(second, labels[1], 2, -1.0)
        assert first.weighted is not None
        chance, share = first.propensity, first.weighted.share
        models.append(arm_model(targets, arms, propensity=chance, share=share))
    assert models[0].weighted is not None
    chances = np.concatenate([record.models[0].propensity for record in (level, reference)])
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
        propensity=model.propensity,
    )
