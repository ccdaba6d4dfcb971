"""Whether each arm has rows wherever the estimand's population has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..effects import kept_rows, on_rows, propensity_margins, why_not_trimmed
from ..inference import ArmOverlap
from ..scores import AT_CLIP, Model, Overlap, Record, arm_size
from ..tables import Array, take
from ._recalibration import Recalibration, recalibrate

# An arm's mean has a standard error of the outcome's noise over √(effective units). Extrapolation
# that misses by that noise may cost this many of them: a 95% interval then covers two in three.
_MOST_UNREACHED = 1.5
_FEWEST_EFFECTIVE_ROWS = 10  # with fewer, the arm's own variance is too uncertain to rest on
_BINS = 30  # of the propensities that a report stores for its plot
_USUAL_TRIMS = (0.05, 0.1, 0.15, 0.2, 0.3)
_WELL_WITHIN = 0.6  # a shortfall that stays under 1 when the basis is learned again after a trim


@dataclass(frozen=True)
class Reach:
    """The share of the population that an arm's weights leave out, and their effective rows.

    ``design_effect`` rows make one independent unit.
    """

    arm: int
    unreached: float
    effective_rows: float
    design_effect: float

    @property
    def shortfall(self) -> float:
        """Over 1 where overlap is poor."""
        if not self.effective_rows:
            return math.inf
        return max(self.extrapolation, _FEWEST_EFFECTIVE_ROWS / self.effective_rows)

    @property
    def extrapolation(self) -> float:
        """Over 1 where too much is unreached. Only this counts for a small part of a sum."""
        units = self.effective_rows / self.design_effect
        return self.unreached * math.sqrt(units) / _MOST_UNREACHED


def arm_reach(model: Model, calibrated: Recalibration | None, used: bool) -> tuple[Reach, ...]:
    """Calibrated weights show the overlap that a clip or a poor learner hides.

    The effective rows are those of the corrected estimate, which has those weights if ``used``.
    """
    if calibrated is None or model.weighted is None:
        return ()
    found = []
    for index, fit in calibrated.fits.items():
        if index not in model.weighted.compared:
            continue
        riesz = fit.riesz if used else model.weighted.arms[index].riesz
        weights = np.abs(riesz) * model.weighted.mass(index)
        rows = weights.sum() ** 2 / (weights @ weights or np.inf)
        found.append(Reach(index, fit.unreached, float(rows), fit.design_effect))
    return tuple(found)


def middle_reach(by_repetition: Sequence[Sequence[Reach]]) -> Sequence[Reach]:
    """Each arm's, in the repetition whose worst arm is the middle one."""
    ordered = sorted(filter(None, by_repetition), key=lambda arms: max(map(_shortfall, arms)))
    return ordered[len(ordered) // 2] if ordered else ()


def worst_reach(arms: Sequence[Reach]) -> Reach | None:
    return max(arms, key=_shortfall, default=None)


def _shortfall(reach: Reach) -> float:
    return reach.shortfall


def overlap_found(record: Record, reach: Reach | None) -> Overlap | None:
    """The fit's overlap, with what the diagnosis found."""
    if record.overlap is None or reach is None:
        return record.overlap
    model = record.models[0]
    return replace(
        record.overlap,
        clipped_share=_clipped_share(model, record.clip, [t.subspace for t in model.effect.terms]),
        unreached_share=reach.unreached,
        corrected_rows=reach.effective_rows,
    )


def arm_overlaps(record: Record, reaches: Sequence[Reach]) -> tuple[ArmOverlap, ...]:
    """An arm that is its own population keeps its weights, and reaches all of it."""
    model, overlap = record.models[0], record.overlap
    if (weighted := model.weighted) is None or overlap is None:
        return ()
    by_arm, found = {reach.arm: reach for reach in reaches}, []
    edges = np.linspace(overlap.min_propensity, overlap.max_propensity, _BINS + 1)
    bins = np.searchsorted(edges[1:-1], model.propensity, side="right")
    for index in weighted.compared:
        arm = weighted.arms[index]
        effective, rows = arm_size(weighted.targets, arm)
        reach = by_arm.get(index, Reach(index, 0.0, effective, 1.0))
        is_weighted = any(term.subspace == index for term in model.effect.terms)
        clipped = _clipped_share(model, record.clip, [index] * is_weighted)
        counts = tuple(np.bincount(bins[weighted.mass(index) > 0], minlength=_BINS).tolist())
        found.append(
            ArmOverlap(
                arm.name, rows, effective, reach.effective_rows, clipped, reach.unreached, counts
            )
        )
    return tuple(found)


def answering_trim(record: Record, model: Model, predictions: Sequence[Array]) -> float | None:
    """The least of the usual trims after which recalibrated weights easily reach the population.

    Failing that, it is the best of those after which they just do.
    """
    if why_not_trimmed(record):
        return None
    margins, count = propensity_margins(record), len(record.x)
    best, least = None, 1.0
    for threshold in _USUAL_TRIMS:
        if len(rows := kept_rows(record, margins, threshold)) == count:
            continue
        kept, count = on_rows(model, rows), len(rows)
        assert kept.weighted is not None
        sizes = [np.count_nonzero(kept.weighted.mass(arm)) for arm in kept.weighted.compared]
        if min(sizes, default=0) < _FEWEST_EFFECTIVE_ROWS:
            break
        clusters = take(record.clusters, rows)
        clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]
        calibrated = recalibrate(kept, [part[rows] for part in predictions], clusters)
        if (left := max(map(_shortfall, arm_reach(kept, calibrated, True)), default=0.0)) < least:
            best, least = threshold, left
        if least < _WELL_WITHIN:
            break
    return best


def _clipped_share(model: Model, clip: float | None, weighted: Sequence[int]) -> float | None:
    """The share of the population whose chance of a ``weighted`` arm was raised to ``clip``."""
    if clip is None or model.weighted is None:
        return None
    arms, clipped = model.weighted.arms, np.zeros(len(model.weighted.targets), dtype=bool)
    for index in weighted:
        on_treated = arms[index].population is not None
        chance = 1 - model.propensity if on_treated else model.chance(index)
        clipped |= chance <= clip * (1 + AT_CLIP)
    population = np.abs(arms[0].weight)
    return float(population @ clipped / (population.sum() or np.inf))
