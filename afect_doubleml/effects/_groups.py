"""``by=``: the effect within each group, as a record per group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AfectError
from ..scores import (
    MIN_FOLD_ROWS,
    Derived,
    Model,
    Note,
    Record,
    Training,
    Untested,
    final_features,
    partialled_out,
    without_features,
)
from ..tables import Array, take
from ._averages import averaged
from ._group_records import group_record
from ._label_checks import check_column, check_labels
from ._labels import Labels, covariate_values, read_labels

_GROUPS = "the groups in `by`"
_MANY_GROUPS = 20  # beyond which tiny groups are taken for a continuous column
_BY_POSITION = Note(
    "The index of `by` is not sorted, and the fit keeps none to check it against. The labels were "
    "matched with the fit's rows by position."
)
_NO_TRAINING = Note(
    "The groups of the rows in `train` are not known, so they are not used. To use them, make the "
    "groups a covariate and pass its name as `by`."
)


def by_group(records: Sequence[Record | Untested], by: Any) -> Derived:
    """Each effect of ``records`` within each group. One that is untested stays whole."""
    tested = [record for record in records if isinstance(record, Record)]
    if not tested:
        return Derived(records)
    if tested[0].models[0].effect.nonlinear is not None:
        raise AfectError(
            "`by` does not serve quantile effects or the logistic model, whose learners are "
            "trained for the whole sample's effect. Fit the model on each group's rows, and "
            "diagnose those fits.",
            code="unsupported",
        )
    labels, table = read_labels(by, tested), tested[0].table
    shuffled = isinstance(by, pd.Series | pd.DataFrame) and not by.index.is_monotonic_increasing
    unchecked = (_BY_POSITION,) if shuffled and not (table and table.indexes) else ()
    checked = zip(labels.codes, _checked(labels, tested), strict=True)
    found: list[Record | Untested] = []
    for record in records:
        if isinstance(record, Untested):
            found.append(record)
            continue
        codes, notes = next(checked)
        whole = constant_effect(replace(record, notes=record.notes + notes + unchecked))
        groups = _groups(whole, codes, labels)
        if _has_averages(record):
            result = averaged(record, whole, codes, groups)
            groups = [result] if isinstance(result, Record) else _noted(groups, result)
        found += groups
    return Derived(found)


def _groups(whole: Record, codes: Array, labels: Labels) -> list[Record | Untested]:
    groups, whole = [], replace(whole, group_of=whole.names)
    for code in np.unique(codes[codes >= 0]):
        rows = np.flatnonzero(codes == code)
        names = tuple(f"{name} | {labels.names[code]}" for name in whole.names)
        group = group_record(whole, rows, names)
        if isinstance(group, Record) and whole.train is not None:
            group = _with_training(group, whole.train, labels.covariate)
        groups.append(group)
    return groups


def _with_training(group: Record, train: Training, covariate: Hashable) -> Record:
    """The group's share of a single split's training rows, which only a covariate can tell."""
    own, theirs = (covariate_values(x, covariate) for x in (group.x, train.x))
    if own is None or theirs is None:
        return replace(group, notes=(*group.notes, _NO_TRAINING))
    if len(rows := np.flatnonzero(theirs == own[0])) < MIN_FOLD_ROWS:
        return group
    return replace(group, train=Training(train.x.rows(rows), take(train.targets, rows)))


def _noted(groups: Sequence[Record | Untested], note: Note) -> list[Record | Untested]:
    return [replace(g, notes=(*g.notes, note)) if isinstance(g, Record) else g for g in groups]


def _has_averages(record: Record) -> bool:
    """Whether the fit has its own average for a group, from a linear final stage."""
    linear = final_features(record.models[0]) is not None and not record.stand_in
    return linear and record.conditional is not None and record.conditional.has_averages


def _checked(labels: Labels, records: Sequence[Record]) -> list[tuple[Note, ...]]:
    """Refuse labels that are no groups or no covariates, and give each record its notes."""
    sizes = np.bincount(np.concatenate(labels.codes) + 1)[1:] / len(records)
    if len(sizes) > _MANY_GROUPS and np.median(sizes) < MIN_FOLD_ROWS:
        values = pd.to_numeric(labels.values[0].astype(object), errors="coerce").to_numpy(float)
        if labels.covariate is None and np.isfinite(values).all():
            check_column(_GROUPS, records[0], values)
        raise AfectError(
            f"`by` has {len(sizes):,} different values, most of them in fewer than "
            f"{MIN_FOLD_ROWS} rows, so it is no set of groups. Cut a continuous column into a few "
            "ranges, as with pandas.qcut(column, 4), or pool the rare labels."
        )
    notes, unlabelled = [], {int(np.sum(codes < 0)) for codes in labels.codes}
    count = f"{max(unlabelled):,}" if len(unlabelled) == 1 else "Some"
    for record, codes in zip(records, labels.codes, strict=True):
        _check_panel(record, codes)
        found: tuple[Note, ...] = ()
        if labels.covariate is None:
            found = check_labels(_GROUPS, record, codes, labels.on_table)
        if max(unlabelled):
            found += (Note(f"{count} rows have no label in `by`, and are in no group."),)
        notes.append(found)
    return notes


def _check_panel(record: Record, codes: Array) -> None:
    if record.clusters is None or not any(s.within for s in record.models[0].subspaces):
        return
    if pd.Series(codes).groupby(record.clusters).nunique().max() > 1:
        raise AfectError(
            "Some units of the panel change their group in `by`, but its effect is estimated "
            "within units. Give all rows of a unit one label, such as that of its first period."
        )


def constant_effect(record: Record) -> Record:
    """The record with a score that holds for a constant effect of any size, and so in any group."""
    first, count = record.models[0], len(record.names) - record.coefficients
    record = replace(record, coefficients=0)
    if (features := final_features(first)) is None:
        models = tuple(_over_its_weights(partialled_out(model)) for model in record.models)
        return replace(record, models=models, host=None)
    models = tuple(without_features(model) for model in record.models)
    if first.weighted is not None:
        return replace(record, models=models, names=record.names[:1], host=None)
    steps = models[0].effect.contrasts
    if len(first.effect.terms) == 1:  # else each instrument has features of its own
        averages = first.effect.contrasts[:count]
        steps = _average_steps(averages, features, len(steps))
    models = tuple(replace(m, effect=replace(m.effect, contrasts=steps)) for m in models)
    return replace(record, models=models, names=record.names[: len(steps)], host=None)


def _over_its_weights(model: Model) -> Model:
    """A weighted mean of effects, although the host's may not be divided by the weights' mean."""
    weighted = model.weighted
    if weighted is None or weighted.share is None:
        return model
    if np.isclose(mean := weighted.arms[0].weight.mean(), weighted.share.mean()):
        return model
    weighted = replace(weighted, share=weighted.share * mean / weighted.share.mean())
    return replace(model, effect=weighted.score(), weighted=weighted)


def _average_steps(contrasts: Array, features: Array, treatments: int) -> Array:
    """The change in the treatments behind each of the leading effects that average over rows."""
    mean, steps = features.mean(axis=0), []
    for contrast in contrasts.reshape(len(contrasts), len(mean), treatments):
        step = mean @ contrast / (mean @ mean or np.inf)
        if not np.allclose(np.outer(mean, step), contrast, atol=1e-8 * np.abs(contrast).max()):
            break
        steps.append(step)
    if not steps:
        raise AfectError(
            "This estimate is no average effect over the fit's rows, so it has no groups. Estimate "
            "it with an intercept and for all units, and pass `by` again.",
            code="unsupported",
        )
    return np.array(steps)
