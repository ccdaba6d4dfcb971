"""The result for a weighted sum of effects, such as an average over cohorts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..inference import Doubt, ErrorPair, Estimate, Sample, Source, Subject, doubt, rounded_share
from ..scores import Combination, HostResult, Note, Untested
from ..tables import Array
from ._aggregate import Repetitions
from ._caveats import named, untested_notes
from ._linear_combination import Summand, combine
from ._repetition import Repetition, SizeResult
from ._results import Effect, effect_result, untested_effects

_MATERIAL_WEIGHT = 0.1  # a doubt about effects with a smaller share stays in the notes
_MAX_SOURCES = 8

_T = TypeVar("_T")


@dataclass(frozen=True)
class _Part:
    """A tested effect within a combination."""

    weight: float
    repetitions: Repetitions
    index: int
    units: Array


def combined_effects(
    combination: Combination, effects: Sequence[Effect]
) -> tuple[list[Effect], list[Note]]:
    found, shares = [], {}
    for row, (name, weights) in enumerate(zip(combination.names, combination.weights, strict=True)):
        members = [(float(w), e) for w, e in zip(weights, effects, strict=True) if w]
        found.append(_combined(combination, row, members))
        share = _share(members, [e.repetitions is None for _, e in members])
        if share and name not in combination.untested:
            shares[name] = share
    notes = [*combination.notes]
    notes += untested_notes([e.result for e in found if e.result.name in combination.untested])
    if shares:
        each = "; ".join(f"{rounded_share(share)} of {name}" for name, share in shares.items())
        notes.append(Note(f"This much of the weight went untested and uncorrected: {each}."))
    return found, notes


def _row(host: HostResult | None, row: int) -> HostResult | None:
    if host is None:
        return None
    by_repetition = None if host.by_repetition is None else host.by_repetition[[row]]
    return HostResult(host.coef[[row]], host.se[[row]], by_repetition, host.pooled)


def _combined(
    combination: Combination, row: int, members: Sequence[tuple[float, Effect]]
) -> Effect:
    host = _row(combination.host, row)
    parts = [
        _Part(weight, e.repetitions, e.index, e.units)
        for weight, e in members
        if e.repetitions is not None and e.units is not None
    ]
    untested = [(weight, e.result) for weight, e in members if e.repetitions is None]
    rest = Estimate(
        sum(weight * result.estimates["effect"].value for weight, result in untested),
        sum(abs(weight) * result.estimates["effect"].se for weight, result in untested),
    )
    reason = combination.untested.get(combination.names[row])
    if reason or not parts or math.isnan(rest.value):  # a trim can leave a part with no estimate
        whole = Untested(
            combination.description,
            combination.names[row : row + 1],
            host or HostResult(np.array([rest.value]), np.array([rest.se])),
            reason
            or f"It is made of {named([result for _, result in untested])}, which went untested.",
            max((effect.result.sample.rows for _, effect in members), default=0),
            combination.coordinates[row : row + 1],
        )
        return untested_effects(whole)[0]
    units = np.unique(np.concatenate([part.units for part in parts]))
    parts = [replace(part, units=np.searchsorted(units, part.units)) for part in parts]
    samples = [part.repetitions.sample for part in parts]
    sample = Sample(
        rows=max(len(units), *(s.rows for s in samples)),
        folds=min(s.folds for s in samples),
        repetitions=min(s.repetitions for s in samples),
        clusters=None if samples[0].clusters is None else len(units),
    )
    whole_se = math.nan if host is None else float(host.se[0])
    through_weights = np.zeros(len(units))
    if combination.weight_influence is not None:
        # Units of cross-sections that no cell holds move the shares too.
        others = np.setdiff1d(np.flatnonzero(combination.weight_influence[row]), units)
        units = np.append(units, others)
        through_weights = combination.weight_influence[row, units]
    each = [
        _repetition(parts, index, sample.folds, through_weights, rest, whole_se)
        for index in range(sample.repetitions)
    ]
    shared_pairs = max(part.repetitions.shared_pairs for part in parts)
    repetitions = Repetitions(each, host, sample, shared_pairs)
    results = [effect.result for _, effect in members]
    result = effect_result(
        combination,
        row,
        repetitions,
        0,
        # The fit's own folds, although those of small cells were pooled.
        sample=replace(sample, folds=max(r.sample.folds for r in results)),
        sources=_sources(members),
        doubts=tuple(_doubts(members)),
        blind_spots=tuple(_material(members, [r.blind_spots for r in results])),
        stand_in=any(r.stand_in for r in results),
        instrumented=any(r.instrumented for r in results),
        subject=_subject([r.subject for r in results if r.subject and not r.untested]),
        no_sensitivity=next(filter(None, (r.no_sensitivity for r in results)), None),
    )
    return Effect(result, repetitions, 0, units)


def _subject(parts: Sequence[Subject]) -> Subject:
    estimand = f"aggregated {parts[0].estimand}"
    trims = [part.trimmed for part in parts if part.trimmed]
    kept, rows = sum(trim.kept for trim in trims), sum(trim.rows for trim in trims)
    return Subject(estimand, trimmed=replace(trims[0], kept=kept, rows=rows) if trims else None)


def _repetition(
    parts: Sequence[_Part],
    index: int,
    folds: int,
    through_weights: Array,
    rest: Estimate,
    whole_se: float,
) -> Repetition:
    """``rest`` is the untested part of the sum, with a bound on its standard error."""
    own = [part.repetitions.each[index] for part in parts]
    sizes, estimate = [], rest
    for position in range(max(repetition.tested_position for repetition in own) + 1):
        found = [repetition.at(min(position, repetition.tested_position)) for repetition in own]
        if not all("effect" in size.measured for size in found):
            continue
        summands = [
            Summand(
                part.weight,
                repetition.estimates["effect"][part.index],
                size.measured["effect"][part.index],
                part.units,
            )
            for part, repetition, size in zip(parts, own, found, strict=True)
        ]
        estimate, measured = combine(summands, folds, through_weights)
        if rest.se:  # the untested part adds as much variance after the correction as before it
            whole = estimate.se + rest.se if math.isnan(whole_se) else max(whole_se, estimate.se)
            if (corrected := measured.corrected) is not None:
                se = math.sqrt(corrected.se**2 + whole**2 - estimate.se**2)
                measured = replace(measured, corrected=replace(corrected, se=se), bias_scale=None)
            estimate = Estimate(estimate.value + rest.value, whole)
        grams = frozenset().union(*(size.grams for size in found))
        k = float(np.mean([size.k for size in found]))
        sizes.append(SizeResult(k, None, grams, None, {"effect": [measured]}))
    error_pairs = tuple(
        ErrorPair(Estimate(part.weight**2 * pair.u.value, part.weight**2 * pair.u.se), pair.v)
        for part, repetition in zip(parts, own, strict=True)
        for pair in repetition.error_pairs[part.index]
    )
    return Repetition(
        estimates={"effect": [estimate]},
        size_results=sizes,
        tested_position=len(sizes) - 1,
        error_pairs=[error_pairs],
        fourth_order=[()],
        learners=(),
        theta=np.array([estimate.value]),
        loadings=np.eye(1),
        recalibrated=any(repetition.recalibrated for repetition in own),
    )


def _share(members: Sequence[tuple[float, Effect]], chosen: Sequence[bool]) -> float:
    weights = np.abs([weight for weight, _ in members])
    return float(weights @ chosen / weights.sum()) if members else 0.0


def _doubts(members: Sequence[tuple[float, Effect]]) -> Iterator[Doubt]:
    if (share := _share(members, [e.repetitions is None for _, e in members])) >= _MATERIAL_WEIGHT:
        yield doubt("partly_untested", share=share)
    yield from _material(members, [effect.result.doubts for _, effect in members])


def _material(
    members: Sequence[tuple[float, Effect]], held: Sequence[Sequence[_T]]
) -> Iterator[_T]:
    """What holds of members with a material share of the weight."""
    for found in dict.fromkeys(one for each in held for one in each):
        if _share(members, [found in each for each in held]) >= _MATERIAL_WEIGHT:
            yield found


def _sources(members: Sequence[tuple[float, Effect]]) -> tuple[Source, ...]:
    """The members' sources, weighted, and summed where their covariates and shapes agree."""
    alike = defaultdict(list)
    for weight, effect in members:
        for source in effect.result.sources:
            alike[source.covariates, source.shape].append(
                replace(source, bias=weight * source.bias)
            )
    merged = [
        replace(max(group, key=lambda s: abs(s.bias)), bias=sum(s.bias for s in group))
        for group in alike.values()
    ]
    direction = np.sign(sum(source.bias for source in merged))
    largest = sorted(merged, key=lambda source: -abs(source.bias))[:_MAX_SOURCES]
    return tuple(sorted(largest, key=lambda source: -direction * source.bias))
