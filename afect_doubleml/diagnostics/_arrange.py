"""What relates the effects of one report: their order, names, correlations and curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..inference import EffectResult
from ..scores import Derived
from ..tables import distinct_names
from ._linear_combination import correlations
from ._results import Effect


def arranged(effects: Sequence[Effect], derived: Derived) -> tuple[EffectResult, ...]:
    """The rows of the report. The first carries the points of the curve, if there is one."""
    count = len(effects) - derived.curve_points
    rows = _correlated([effects[at] for at in derived.order or range(count)])
    curve = tuple(map(_point, _correlated(effects[count:])))
    names = distinct_names([row.name for row in rows])
    return tuple(
        replace(row, name=name, curve=() if at else curve)
        for at, (row, name) in enumerate(zip(rows, names, strict=True))
    )


def _correlated(effects: Sequence[Effect]) -> list[EffectResult]:
    if len(effects) < 2:
        return [effect.result for effect in effects]
    matrix = correlations([effect.influence for effect in effects]).tolist()
    return [replace(e.result, correlations=tuple(r)) for e, r in zip(effects, matrix, strict=True)]


def _point(result: EffectResult) -> EffectResult:
    """Only what its intervals and its test need."""
    return replace(
        result,
        path=(result.tested,),
        tested_position=0,
        learners=(),
        sources=(),
        profiles=(),
        bias_scales=(),
        arms=(),
        balance=None,
    )
