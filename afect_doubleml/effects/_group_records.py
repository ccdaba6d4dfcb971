"""One group's rows of a record, as a record of their own."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..scores import (
    MIN_ARM_ROWS,
    GroupRows,
    HostResult,
    Model,
    Record,
    TooFewRows,
    Untested,
    first_order,
    overlap_of,
)
from ..tables import Array

_FEWEST_IN_SMALL_ARM = 2  # a part of a sum needs only a pair of rows


def group_record(
    record: Record,
    rows: Array,
    names: tuple[str, ...],
    host: HostResult | None = None,
    *,
    called: str = "group",
    remedy: str = "Merge it with another group.",
) -> Record | Untested:
    """``host`` holds the group's estimates as the user saw them, if the host has any."""
    models, targets = [on_rows(model, rows) for model in record.models], record.targets[rows]
    clusters = None if record.clusters is None else _recoded(record.clusters[rows])
    own = first_order(models, clusters)
    fewest = _FEWEST_IN_SMALL_ARM if record.is_small else MIN_ARM_ROWS
    if obstacle := _obstacle(models[0], targets, own, fewest):
        reason = f"The {called} {obstacle}. {remedy}"
    else:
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
                part_of=GroupRows(record, rows),
            )
        except TooFewRows as problem:
            other = remedy[0].lower() + remedy[1:]
            reason = f"The {called} has {len(rows):,} rows. {problem} Or {other}"
    if (len(rows) if clusters is None else clusters.max() + 1) < 2:  # its residuals sum to zero
        own = replace(own, se=np.full(len(names), np.nan))
    return Untested(record.description, names, host or own, reason, len(rows))


def _recoded(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


def _obstacle(model: Model, targets: Array, own: HostResult, fewest: int) -> str | None:
    if (weighted := model.weighted) is not None:
        for index, arm in enumerate(weighted.arms):
            if (count := np.count_nonzero(weighted.mass(index))) < fewest:
                return (
                    f"has {count} rows in one arm ({arm.name}), and the test needs at least "
                    f"{fewest} in each"
                )
    elif not np.ptp(targets[:, 1:], axis=0).all():
        return "has a treatment or an instrument that is constant"
    if not np.isfinite(own.coef).all():
        return "has no rows with weight, so its effect is not identified"
    return None


def on_rows(model: Model, rows: Array) -> Model:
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
