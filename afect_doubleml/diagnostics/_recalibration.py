"""Repair the inverse weights of a doubly robust score.

Each arm's weights are tilted until it resembles the population in a handful of out-of-fold
predictions. The fit's own weights are where the tilt starts, so weights that were right stay
right. No outcome of the rows that are weighted is read.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..scores import Model, Score, WeightedScore
from ..tables import Array, midranks
from ._calibration import calibrate, design_effect

_KNOTS = 4  # of the spline in the learner's propensity
_UNITS_PER_COEFFICIENT = 10  # in the rarer class: the usual rule for a logistic regression
# Weights cut at a multiple of √rows times their mean have a finite variance and a vanishing bias
# (Ionides, 2008). Beyond the first multiple, a weight may be no larger than the learner's own.
_NEW_WEIGHT, _ANY_WEIGHT = 0.25, 1.0
_LEAST_CUT = 2.0  # times the mean weight, so that a tiny arm keeps some variation
_ROUNDING = 1e-9  # the share of a column's size below which it does not vary


@dataclass(frozen=True)
class ArmFit:
    """An arm's new weights, and what the cut took from each.

    ``gradient`` is that of each row's weight in the regression's coefficients, and ``influence``
    is each row's on those coefficients. ``unreached`` is the share of the population that the
    weights leave unrepresented.
    """

    riesz: Array
    cut: Array
    gradient: Array
    influence: Array
    unreached: float
    design_effect: float


@dataclass(frozen=True)
class Recalibration:
    """The score with new weights, and the regression of each arm that has one."""

    score: Score
    weighted: WeightedScore
    fits: dict[int, ArmFit]


def recalibrate(
    model: Model, predictions: Sequence[Array], clusters: Array | None
) -> Recalibration | None:
    """``predictions`` holds the auxiliary predictions of each subspace's targets.

    The last subspace is the propensity's.
    """
    if (weighted := model.weighted) is None:
        return None
    fits = {}
    for index in sorted({term.subspace for term in model.effect.terms}):
        subspace = model.subspaces[index]
        line, bends = _spline(subspace.other_predictions[:, 0])
        # In order of importance, since an arm with few units takes only the first.
        columns = [
            line,
            predictions[-1],
            subspace.predictions,
            predictions[index],
            bends,
            weighted.features,
        ]
        if (fit := _fit_arm(model, weighted, index, np.hstack(columns), clusters)) is not None:
            fits[index] = fit
    if not fits:
        return None
    arms = tuple(
        replace(arm, riesz=fits[index].riesz) if index in fits else arm
        for index, arm in enumerate(weighted.arms)
    )
    weighted = replace(weighted, arms=arms)
    return Recalibration(weighted.score(), weighted, fits)


def _spline(propensity: Array) -> tuple[Array, Array]:
    """A line and its bends, in the mean of the propensity and its rank.

    The rank spreads out propensities that crowd near 0 or 1, and gives no row great leverage.
    """
    index = ((propensity + (midranks(propensity) - 0.5) / len(propensity)) / 2)[:, None]
    knots = np.quantile(index, np.linspace(0, 1, _KNOTS + 2)[1:-1])
    return index, np.maximum(index - knots, 0)


def _fit_arm(
    model: Model, weighted: WeightedScore, index: int, columns: Array, clusters: Array | None
) -> ArmFit | None:
    """Fit the odds of "in the population but not in the arm" against "in the arm"."""
    arm, rows = weighted.arms[index], len(columns)
    weights = np.ones(rows) if weighted.weights is None else weighted.weights
    inside = arm.rows(weighted.targets)
    population = np.ones(rows, dtype=bool) if arm.population is None else arm.population
    own, other = weights * inside, weights * (population & ~inside)
    if not (fewest := min(np.count_nonzero(own), np.count_nonzero(other))):
        return None
    contained, count = float(population[inside].all()), np.count_nonzero(own)
    mean_odds = other.sum() / own.sum()
    # A large pool of controls adds rows that resemble no treated row, and must not lower the cut.
    root = np.sqrt(min(count, np.count_nonzero(weights * population)))
    new_cut, any_cut = (
        (contained + mean_odds) * max(multiple * count / root, _LEAST_CUT)
        for multiple in (_NEW_WEIGHT, _ANY_WEIGHT)
    )

    def given_log_odds(chance: Array) -> Array:
        """At the lower limit, all of the arm's rows together weigh as much as a usual one."""
        within = 1.0 if arm.population is None else model.propensity
        odds = within / np.maximum(chance, np.finfo(float).eps) - contained
        return np.log(np.clip(odds, mean_odds / count, any_cut))

    chance = model.chance(index)
    given = given_log_odds(chance)
    offset = given if arm.own_chance is None else given_log_odds(arm.own_chance)
    rows_per_unit = design_effect(own, other, clusters)
    design = _design(given, columns, round(fewest / rows_per_unit) // _UNITS_PER_COEFFICIENT)
    fit = calibrate(design, offset, own, other, clusters)

    most = np.maximum(offset, np.log(new_cut))
    odds, uncut = np.exp(np.minimum(fit.log_odds, most)), np.exp(fit.log_odds)
    scale = arm.weight if arm.scale is None else arm.scale
    gradient = design * (scale * odds * (fit.log_odds < most))[:, None]
    size = np.abs(scale)
    beyond = other @ (size * (fit.log_odds > fit.log_odds[own > 0].max()))
    whole = (weights * population) @ size or np.inf
    unreached = min(max(beyond, own @ (size * (uncut - odds))) / whole, 1.0)
    riesz, cut = scale * (odds + contained), scale * (uncut - odds) * inside
    return ArmFit(riesz, cut, gradient, fit.influence, float(unreached), rows_per_unit)


def _design(given: Array, columns: Array, most: int) -> Array:
    """A constant, and the first ``most`` columns that vary, with the given log odds first.

    The columns are standardised. Log odds that hardly vary keep their own units, so that a
    difference between the folds' constant propensities is not magnified.
    """
    columns = np.column_stack([given, columns])
    sd = columns.std(axis=0)
    kept = np.flatnonzero(sd > _ROUNDING * np.abs(columns).max(axis=0))[:most]
    sd[0] = max(sd[0], 1.0)
    columns = columns[:, kept]
    return np.column_stack([np.ones(len(columns)), (columns - columns.mean(axis=0)) / sd[kept]])
