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
from scipy import sparse

from ..tables import Array, Matrix, group_sums, scale_rows, side_by_side
from ._residual import residual_model
from ._score import Model


def within(values: Matrix, units: Array) -> Matrix:
    """Each row less its unit's mean. A column that no unit varies in becomes exactly zero."""
    _, first, codes, sizes = np.unique(
        units, return_index=True, return_inverse=True, return_counts=True
    )
    shifted = values - values[first[codes]]
    sums = group_sums(shifted, codes)
    means = scale_rows(sums, 1 / sizes) if sparse.issparse(sums) else (sums.T / sizes).T
    return shifted - means[codes]


def within_basis(columns: Matrix, units: Array | None) -> Matrix:
    """The constant, and the (rows, k) columns less their unit means. Sparse ones stay sparse."""
    assert units is not None
    form = sparse.csr_matrix if sparse.issparse(columns) else np.asarray
    return side_by_side(form(np.ones((len(units), 1))), within(form(columns), units))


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
