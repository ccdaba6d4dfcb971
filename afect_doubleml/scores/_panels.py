"""Scores of panels, in which only the variation within a unit identifies the effect.

Each residual is its unit's mean plus a deviation from it, and over a unit the cross products of
the two parts sum to zero. The product of the deviations is a partially linear score, whose
learners' errors are deviations too: a basis spans them once its own unit means are removed. The
product of the means is zero for a treatment residual that is rid of the unit effects. So all of
it is bias, and its sample mean measures it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..tables import Array, Matrix, dense, group_sums
from ._residual import residual_model
from ._score import Model


def within(values: Array, units: Array) -> Array:
    """Each row less its unit's mean. A column that no unit varies in becomes exactly zero."""
    _, first, codes, sizes = np.unique(
        units, return_index=True, return_inverse=True, return_counts=True
    )
    shifted = values - values[first[codes]]
    return shifted - (group_sums(shifted, codes).T / sizes).T[codes]


def within_basis(columns: Matrix, units: Array | None) -> Array:
    """The constant, and the (rows, k) columns less their unit means."""
    assert units is not None
    return np.column_stack([np.ones(len(units)), within(dense(columns), units)])


def panel_model(pooled: Model, targets: Array, units: Array) -> Model:
    """``pooled`` is the partially linear model of ``targets`` that ignores the units."""
    given = pooled.predictions
    assert given is not None
    y_pred, g_pred = (None if p is None else within(p, units) for p in (given.y, given.g))
    model = residual_model(
        within(targets, units), y_pred=y_pred, d_pred=within(given.d, units), g_pred=g_pred
    )
    effect = pooled.effect.by_way_of(model.effect)
    return replace(model, subspaces=(replace(model.subspaces[0], within=True),), effect=effect)
