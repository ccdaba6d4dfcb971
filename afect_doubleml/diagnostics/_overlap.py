"""Whether each arm has rows wherever the estimand's population has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..scores import Model, Overlap, Record
from ._recalibration import Recalibration

# An arm's mean has a standard error of the outcome's noise over √(effective units). Extrapolation
# that misses by that noise may cost this many of them: a 95% interval then covers two in three.
_MOST_UNREACHED = 1.5
_FEWEST_EFFECTIVE_ROWS = 10  # with fewer, the arm's own variance is too uncertain to rest on
_AT_CLIP = 1e-6  # relative; hosts store a clipped propensity or its complement


@dataclass(frozen=True)
class Reach:
    """The share of the population that an arm's weights leave out, and their effective rows.

    ``design_effect`` rows make one independent unit.
    """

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
        if not (arm := model.weighted.arms[index]).weight.any():  # it is no part of the contrast
            continue
        riesz = fit.riesz if used else arm.riesz
        weights = np.abs(riesz) * model.weighted.mass(index)
        rows = weights.sum() ** 2 / (weights @ weights or np.inf)
        found.append(Reach(fit.unreached, float(rows), fit.design_effect))
    return tuple(found)


def worst_reach(by_repetition: Sequence[Sequence[Reach]]) -> Reach | None:
    """That of the worst arm, in the middle one of the repetitions."""
    worst = [max(arms, key=_shortfall) for arms in by_repetition if arms]
    return sorted(worst, key=_shortfall)[len(worst) // 2] if worst else None


def _shortfall(reach: Reach) -> float:
    return reach.shortfall


def overlap_found(record: Record, reach: Reach | None) -> Overlap | None:
    """The fit's overlap, with what the diagnosis found."""
    if record.overlap is None or reach is None:
        return record.overlap
    return replace(
        record.overlap,
        clipped_share=_clipped_share(record.models[0], record.clip),
        unreached_share=reach.unreached,
        corrected_rows=reach.effective_rows,
    )


def _clipped_share(model: Model, clip: float | None) -> float | None:
    """The share of the population whose chance of a weighted arm was raised to ``clip``."""
    if clip is None or model.weighted is None:
        return None
    arms, clipped = model.weighted.arms, np.zeros(len(model.weighted.targets), dtype=bool)
    for term in model.effect.terms:
        on_treated = arms[term.subspace].population is not None
        chance = 1 - model.propensity if on_treated else model.chance(term.subspace)
        clipped |= chance <= clip * (1 + _AT_CLIP)
    population = np.abs(arms[0].weight)
    return float(population @ clipped / (population.sum() or np.inf))
