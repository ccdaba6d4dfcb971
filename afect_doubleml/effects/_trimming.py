"""``trim=``: the effect among the rows whose propensity is not extreme."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..errors import AfectError, checked_number
from ..scores import (
    AT_CLIP,
    Combination,
    Derived,
    HostResult,
    Model,
    Record,
    Trimmed,
    Untested,
    final_features,
)
from ..tables import Array
from ._group_records import group_record
from ._groups import constant_effect

_REMEDY = "Pass a smaller `trim`."
_UNTRIMMED = "Its numbers are those of all rows, without the trim."


def checked_trim(trim: Any) -> float | Literal["auto"] | None:
    if trim is None or (isinstance(trim, str) and trim == "auto"):
        return trim  # type: ignore[return-value]
    wanted = "'auto', or a propensity of 0 or more and under 0.5, such as 0.1"
    return checked_number("trim", trim, lambda value: 0 <= value < 0.5, wanted)


def trimmed(
    derived: Derived, trim: float | Literal["auto"], *, averages: bool, keeps_training: bool
) -> tuple[Derived, float]:
    """The effects on the rows that are kept, and the threshold.

    With ``averages``, a final stage gives way to the average effect of those rows.
    """
    records = [record for record in derived.records if isinstance(record, Record)]
    if not records:
        return derived, 0.0
    if problem := next(filter(None, map(why_not_trimmed, records)), None):
        raise AfectError(problem, code="unsupported")
    each = _shared_by_levels(records, list(map(propensity_margins, records)))
    threshold = _crump(records, each) if isinstance(trim, str) else trim
    if threshold:  # a propensity at the clip stands for every smaller one
        threshold = max(threshold, *(record.clip or 0.0 for record in records))
    margins = iter(each)
    found: list[Record | Untested] = []
    for record in derived.records:
        if isinstance(record, Untested):
            found.append(replace(record, reason=f"{record.reason} {_UNTRIMMED}"))
            continue
        is_constant = averages or final_features(record.models[0]) is None
        whole = constant_effect(record) if is_constant else record
        found.append(_on_kept_rows(whole, next(margins), threshold, keeps_training))
    same_effects = [r.names for r in found] == [r.names for r in derived.records]
    combination = derived.combination and _without_host(derived.combination)
    order = derived.order if same_effects else ()
    return replace(derived, records=found, combination=combination, order=order), threshold


def why_not_trimmed(record: Record) -> str | None:
    model = record.models[0]
    if model.effect.nonlinear is not None:
        return (
            "`trim` does not serve quantile effects or the logistic model, whose learners are "
            "trained for the whole sample's effect. Drop the rows with extreme propensities from "
            "the data, and refit."
        )
    if model.weighted is None and not _has_one_binary_treatment(record):
        return (
            f"`trim` needs a propensity, and this model has none: {record.description}. It serves "
            "fits with inverse weights, and a partially linear model of one binary treatment. "
            "Leave it out."
        )
    return None


def propensity_margins(record: Record) -> Array:
    """How far each row's propensity is from an end that harms, averaged over the repetitions."""
    return np.mean([_chances(model) for model in record.models], axis=0).min(axis=0)


def kept_rows(record: Record, margins: Array, threshold: float) -> Array:
    at_clip = margins <= (record.clip or -1.0) * (1 + AT_CLIP)
    return np.flatnonzero(((margins >= threshold) & ~at_clip) | (not threshold))


def _has_one_binary_treatment(record: Record) -> bool:
    model = record.models[0]
    is_plain = model.predictions is not None and not model.subspaces[0].within
    return is_plain and record.targets.shape[1] == 2 and np.isin(record.targets[:, 1], (0, 1)).all()  # type: ignore[return-value]


def _is_on_treated(model: Model) -> bool:
    return model.weighted is not None and model.weighted.arms[0].population is not None


def _chances(model: Model) -> list[Array]:
    """Those of which none may be small."""
    if _is_on_treated(model):
        return [1 - model.propensity]
    if model.weighted is None:
        chances = [model.subspaces[0].predictions[:, 0]]
    else:
        chances = [model.chance(arm) for arm in model.weighted.compared]
    return chances if len(chances) > 1 else [chances[0], 1 - chances[0]]


def _shared_by_levels(records: Sequence[Record], margins: list[Array]) -> list[Array]:
    """The potential outcomes of one treatment can be compared only in one population."""
    arms = [record.models[0].weighted for record in records]
    are_levels = all(weighted is not None and len(weighted.compared) == 1 for weighted in arms)
    if are_levels and all(np.array_equal(r.row_units, records[0].row_units) for r in records):
        return [np.min(margins, axis=0)] * len(records)
    return margins


def _crump(records: Sequence[Record], margins: Sequence[Array]) -> float:
    """The threshold of least variance under equal noise (Crump, Hotz, Imbens and Mitnik, 2009).

    It keeps the rows whose share of the variance is at most twice the mean share of those kept.
    Where many are at a clip, that holds for several thresholds, so the variance itself decides.
    """
    on_treated, shares = _is_on_treated(records[0].models[0]), []
    for record, own in zip(records, margins, strict=True):
        own = np.maximum(own, np.finfo(float).eps)
        weighted = record.models[0].weighted
        treated = None if weighted is None else weighted.arms[0].population
        shares.append(1 / (own * (1 - own)) if treated is None else 1 / own[treated])
    ordered = np.sort(np.concatenate(shares))
    counts = np.arange(1, len(ordered) + 1)
    means = np.cumsum(ordered) / counts
    if (best := np.argmin(means / counts)) == len(ordered) - 1:
        return 0.0
    limit = 2 * means[best]
    return float(1 / limit if on_treated else 0.5 - np.sqrt(0.25 - 1 / limit))


def _on_kept_rows(
    record: Record, margins: Array, threshold: float, keeps_training: bool
) -> Record | Untested:
    rows = kept_rows(record, margins, threshold)
    if not len(rows):
        host = HostResult(*np.full((2, len(record.names)), np.nan))
        reason = f"The trim keeps no row. {_REMEDY}"
        return Untested(record.description, record.names, host, reason, 0, record.coordinates)
    found = group_record(record, rows, record.names, called="trimmed sample", remedy=_REMEDY)
    if isinstance(found, Untested):
        return replace(found, coordinates=record.coordinates)
    return replace(
        found,
        coordinates=record.coordinates,
        table=record.table,
        part_of=None,
        positions=rows if record.positions is None else record.positions[rows],
        train=record.train if keeps_training else None,
        trimmed=Trimmed(threshold, _is_on_treated(record.models[0]), len(rows), len(record.x)),
    )


def _without_host(combination: Combination) -> Combination:
    """The host's numbers are of all rows. They stay only where nothing else can be said."""
    if (host := combination.host) is None:
        return combination
    stays = np.array([name in combination.untested for name in combination.names])
    return replace(
        combination,
        host=HostResult(np.where(stays, host.coef, np.nan), np.where(stays, host.se, np.nan)),
        untested={name: f"{why} {_UNTRIMMED}" for name, why in combination.untested.items()},
    )
