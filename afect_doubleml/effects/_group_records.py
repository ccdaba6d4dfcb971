"""One group's rows of a record, as a record of their own."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..scores import (
    MIN_ARM_ROWS,
    HostResult,
    Model,
    Record,
    TooFewRows,
    Untested,
    first_order,
    overlap_of,
)
from ..tables import Array

_REMEDY = "Merge it with another group."


def group_record(
    record: Record, rows: Array, names: tuple[str, ...], host: HostResult | None = None
) -> Record | Untested:
    """``host`` holds the group's estimates as the user saw them, if the host has any."""
    models, targets = [_on_rows(model, rows) for model in record.models], record.targets[rows]
    clusters = None if record.clusters is None else _recoded(record.clusters[rows])
    own = first_order(models, clusters)
    if (reason := _obstacle(models[0], targets, own)) is None:
        overlap, weighted = None, models[0].weighted
        if weighted is not None:
            overlap = overlap_of(targets, weighted.arms, models[0].propensity)
        try:
            return replace(
                record,
                names=names,
                models=tuple(models),
                targets=targets,
                x=record.x.rows(rows),
                folds=np.column_stack([_recoded(folds) for folds in record.folds[rows].T]),
                clusters=clusters,
                host=host,
                train=None,  # those of all groups would give the wrong Gram matrix
                overlap=overlap,
                units=record.row_units[rows],
                positions=None,
                table=None,
                conditional=None,
                coordinates=(),
            )
        except TooFewRows as problem:
            reason = f"The group has {len(rows):,} rows. {problem} Or merge it with another group."
    if (len(rows) if clusters is None else clusters.max() + 1) < 2:  # its residuals sum to zero
        own = replace(own, se=np.full(len(names), np.nan))
    return Untested(record.description, names, host or own, reason, len(rows))


def _recoded(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


def _obstacle(model: Model, targets: Array, own: HostResult) -> str | None:
    if (weighted := model.weighted) is not None:
        for index, arm in enumerate(weighted.arms):
            if (count := np.count_nonzero(weighted.mass(index))) < MIN_ARM_ROWS:
                return (
                    f"The group has {count} rows in one arm ({arm.name}), and the test needs at "
                    f"least {MIN_ARM_ROWS} in each. {_REMEDY}"
                )
    elif not np.ptp(targets[:, 1:], axis=0).all():
        return f"The treatment or an instrument is constant in the group. {_REMEDY}"
    if not np.isfinite(own.coef).all():
        return f"The effect is not identified in the group, whose rows have no weight. {_REMEDY}"
    return None


def _on_rows(model: Model, rows: Array) -> Model:
    """The same learners and score on some of the rows."""
    total = len(model.effect.constant)

    def cut(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return part[rows] if part.shape[:1] == (total,) else part
        if isinstance(part, tuple):
            return tuple(map(cut, part))
        if not is_dataclass(part) or isinstance(part, type):
            return part
        names = [field.name for field in fields(part) if field.name != "contrasts"]
        return replace(part, **{name: cut(getattr(part, name)) for name in names})

    return cut(model)  # type: ignore[no-any-return]
