"""Build each effect's result. ``_arrange`` adds only what relates it to the report's others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..inference import EffectResult, Sample, Subject
from ..scores import Combination, Note, Record, Untested, estimand_of
from ..tables import Array
from ._aggregate import Repetitions
from ._balance import balance_of
from ._confounding import why_no_sensitivity
from ._doubts import doubts_about
from ._overlap import arm_overlaps, middle_reach, overlap_found, worst_reach
from ._plan import Plan
from ._sources import find_sources


@dataclass(frozen=True)
class Effect:
    """``index`` is its place within ``repetitions``, which an untested effect lacks.

    ``units`` gives the independent unit of each row of its influence.
    """

    result: EffectResult
    repetitions: Repetitions | None = None
    index: int = 0
    units: Array | None = None
    refusal: str = "untested"  # the error's code, if it is untested and nothing else is tested

    @property
    def influence(self) -> tuple[Array, Array] | None:
        """The units, and each row's influence on the first repetition's corrected estimate."""
        if self.repetitions is None or self.units is None:
            return None
        found = self.repetitions.each[0].tested[self.index].influence
        return None if found is None else (self.units, found.corrected)


def effect_result(
    source: Record | Untested | Combination,
    row: int,
    repetitions: Repetitions,
    index: int,
    **described: Any,
) -> EffectResult:
    """The source's effect in ``row``, which is at ``index`` among those of the ``repetitions``.

    ``described`` has the fields that the repetitions do not give.
    """
    path, tested = repetitions.path(index)
    described = {
        "sources": (),
        "profiles": (),
        "overlap": None,
        "subject": Subject("effect"),
    } | described
    described.setdefault("sample", repetitions.sample)
    return EffectResult(
        name=source.names[row],
        model=source.description,
        coordinate=source.coordinates[row] if source.coordinates else None,
        estimates=repetitions.estimates(index),
        path=path,
        tested_position=tested,
        weak=bool(repetitions.each) and not path[tested].corrections["effect"].corrected,
        error_pairs=repetitions.error_pairs(index),
        fourth_order=repetitions.fourth_order(index),
        learners=repetitions.learners,
        bias_scales=repetitions.bias_scales(index),
        recalibrated=any(repetition.recalibrated for repetition in repetitions.each),
        **described,
    )


def record_effects(
    record: Record, plan: Plan, repetitions: Repetitions, notes: Sequence[Note], crowded: bool
) -> list[Effect]:
    """``notes`` are those on the record, which can cast doubts and name blind spots.

    It is ``crowded`` if its covariates are too many for the basis that it got.
    """
    first, reaches = repetitions.each[0], middle_reach([each.reach for each in repetitions.each])
    reach, arms = worst_reach(reaches), arm_overlaps(record, reaches)
    balance = balance_of(record, first.riesz)
    leads = find_sources(record, first, plan.seed)
    overlap, units, effects = overlap_found(record, reach), record.row_units, []
    for index, (sources, profiles) in enumerate(leads):
        result = effect_result(
            record,
            index,
            repetitions,
            index,
            # The user's own folds, although one held-out sample may have been halved.
            sample=replace(repetitions.sample, folds=int(record.folds.max()) + 1),
            sources=sources,
            profiles=profiles,
            overlap=overlap,
            doubts=doubts_about(record, plan, repetitions, index, notes, reach, crowded),
            blind_spots=tuple(note.blind_spot for note in notes if note.blind_spot),
            stand_in=record.stand_in,
            of_copy=record.of_copy,
            instrumented=record.models[0].effect.instrumented,
            subject=Subject(
                estimand_of(record, index),
                group_of=record.group_of[index] if record.group_of else None,
                trimmed=record.trimmed,
            ),
            no_sensitivity=why_no_sensitivity(record),
            arms=arms,
            balance=balance,
        )
        effects.append(Effect(result, repetitions, index, units))
    return effects


def untested_effects(record: Untested) -> list[Effect]:
    none = Repetitions((), record.host, Sample(max(record.rows, 1), 1, 1, None), 1.0)
    return [
        Effect(effect_result(record, row, none, row, untested=record.reason), refusal=record.code)
        for row in range(len(record.names))
    ]
