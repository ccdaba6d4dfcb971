"""Put results into the order in which they are reported, and set a curve's points apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..inference import EffectResult
from ..scores import Derived


def arranged(results: Sequence[EffectResult], derived: Derived) -> list[EffectResult]:
    """The rows of the report. The first carries the points of the curve, if there is one."""
    count = len(results) - derived.curve_points
    rows = _selected(results, derived.order or range(count))
    points = _selected(results, range(count, len(results)))
    rows[0] = replace(rows[0], curve=tuple(map(_point, points)))
    return rows


def _selected(results: Sequence[EffectResult], positions: Sequence[int]) -> list[EffectResult]:
    def correlations(result: EffectResult) -> tuple[float, ...]:
        return tuple(result.correlations[at] for at in positions) if result.correlations else ()

    return [replace(results[at], correlations=correlations(results[at])) for at in positions]


def _point(result: EffectResult) -> EffectResult:
    """Only what its intervals and its test need."""
    return replace(
        result, path=(result.tested,), tested_position=0, learners=(), sources=(), profiles=()
    )
