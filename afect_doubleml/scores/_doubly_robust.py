"""Doubly robust scores, which are sums over arms with inverse weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..tables import Array
from ._score import (
    Arm,
    FinalStage,
    Learner,
    Model,
    Subspace,
    WeightedScore,
    times_weights,
)


def arm_model(
    targets: Array,
    arms: Sequence[Arm],
    *,
    propensity: Array,
    share: Array | None = None,
    weights: Array | None = None,
    final: FinalStage | None = None,
) -> Model:
    """A doubly robust mean, or a ratio of two when the arms have ``d_pred``.

    ``propensity`` predicts the first arm, and ``share`` is each row's multiple of θ in the score.
    """
    subspaces, learners, y = [], [], targets[:, 0]
    for index, arm in enumerate(arms):
        mass, own = times_weights(1.0 * arm.rows(targets), weights), arm.y_pred[:, None]
        learners.append(Learner(f"outcome ({arm.name})", mass * (y - arm.y_pred), index, y))
        if arm.d_pred is not None:
            own, d_res = np.column_stack([arm.y_pred, arm.d_pred]), targets[:, 1] - arm.d_pred
            learners.append(Learner(f"treatment ({arm.name})", mass * d_res, index, targets[:, 1]))
        chance = propensity if arm.propensity is None else arm.propensity
        spanned = tuple(range(own.shape[1]))
        subspaces.append(
            Subspace(spanned, own, (arm.marker[0],), chance[:, None], mass, arm.marker)
        )
    first = 1.0 * arms[0].rows(targets)
    missed = times_weights(first - propensity, weights)
    learners.append(Learner("propensity", missed, len(subspaces), first))
    none = np.empty((len(targets), 0))
    subspaces.append(Subspace((arms[0].marker[0],), propensity[:, None], (), none, weights))
    weighted = WeightedScore(targets, tuple(arms), share, weights, final)
    return Model(tuple(subspaces), tuple(learners), weighted.score(), weighted=weighted)


def contrast_arms(
    column: int,
    propensity: Array,
    y_preds: tuple[Array, Array],
    *,
    weight: Array | float = 1.0,
    mean_weight: Array | float = 1.0,
    d_preds: tuple[Array, Array] | tuple[None, None] = (None, None),
    treated: Array | None = None,
) -> tuple[Arm, Arm]:
    """The two arms of a difference, averaged with ``weight``, whose mean given x is the other.

    ``treated`` marks the treated rows of an effect on the treated. Predictions come as
    (untreated, treated), and the arms are returned treated first.
    """
    weight = np.broadcast_to(weight, propensity.shape)
    names = ("untreated", "treated") if d_preds[0] is None else ("instrument 0", "instrument 1")
    on, off = mean_weight / propensity, -mean_weight / (1 - propensity)
    scale = np.broadcast_to(mean_weight, propensity.shape) if treated is None else on
    population = None if treated is None else treated > 0
    return (
        Arm(names[1], (column, 1.0), weight, on, y_preds[1], d_preds[1], scale, population),
        Arm(names[0], (column, 0.0), -weight, off, y_preds[0], d_preds[0], -scale, population),
    )
