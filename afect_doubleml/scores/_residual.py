"""Partially linear scores, with or without instruments."""

from __future__ import annotations

import numpy as np

from ..tables import Array, row_dots
from ._score import (
    FinalStage,
    Learner,
    Model,
    Predictions,
    Score,
    Subspace,
    Term,
    outer_rows,
    rounding_of,
    times_weights,
)


def residual_model(
    targets: Array,
    *,
    y_pred: Array | None,
    d_pred: Array,
    z_pred: Array | None = None,
    g_pred: Array | None = None,
    weights: Array | None = None,
    final: FinalStage | None = None,
) -> Model:
    """A partially linear model, with instruments if ``z_pred`` is given.

    ``d_pred`` and ``z_pred`` have a column per treatment and instrument. ``g_pred`` selects the
    IV-type score, and ``y_pred`` may then be None.
    """
    rows, count = d_pred.shape
    y, d, z = targets[:, 0], targets[:, 1 : 1 + count], targets[:, 1 + count :]
    d_res = d - d_pred
    named = {} if y_pred is None else {"outcome": y - y_pred}
    named |= numbered("treatment", d_res)
    outcomes = np.column_stack([p for p in (y_pred, g_pred) if p is not None])
    treatments = tuple(range(1, 1 + count))
    if z_pred is None:
        v, subspace = d_res, Subspace(treatments, d_pred, (0,), outcomes, weights)
    else:
        v, own = z - z_pred, z_pred
        named |= numbered("instrument", v)
        if z.shape[1] > count:
            v, own = _instrument_index(v, z_pred, d_res, weights)
        instruments = tuple(range(1 + count, targets.shape[1]))
        subspace = Subspace(
            instruments, own, (0, *treatments), np.hstack([outcomes, d_pred]), weights
        )

    u, slope = (named["outcome"], d_res) if g_pred is None else (y - g_pred, d)
    features = None if final is None else final.features
    right, v_weighted = outer_rows(features, slope), times_weights(v, weights)
    left = outer_rows(features, v_weighted)
    term = Term(0, times_weights(u, weights), v_weighted, times_weights(right, weights), features)
    contrasts = np.eye(count) if final is None else final.contrasts
    effect = Score(
        left * u[:, None],
        left,
        right,
        contrasts,
        (term,),
        z_pred is not None,
        rounding_of(y),
        instruments=z.shape[1] if z.shape[1] > count else 1,
    )

    def mean_product(a: Array, rounding: float = 0.0) -> Score:
        ones = np.broadcast_to(1.0, (rows, 1))
        pair = Term(0, times_weights(a, weights), v_weighted)
        left = times_weights(ones, weights)
        return Score(a[:, None] * v_weighted, left, ones, np.eye(1), (pair,), rounding=rounding)

    single = count == 1 and z_pred is None
    return Model(
        subspaces=(subspace,),
        learners=tuple(
            Learner(name, times_weights(r, weights), 0, targets[:, j], j == count == 1)
            for j, (name, r) in enumerate(named.items(), int(y_pred is None))
        ),
        effect=effect,
        covariance=mean_product(named["outcome"], effect.rounding)
        if single and y_pred is not None
        else None,
        variance=mean_product(d_res[:, 0]) if single else None,
        predictions=Predictions(targets, y_pred, d_pred, z_pred, g_pred),
    )


def numbered(name: str, residuals: Array) -> dict[str, Array]:
    """Each column of ``residuals`` under its learner's name."""
    if residuals.shape[1] == 1:
        return {name: residuals[:, 0]}
    return {f"{name} {j + 1}": column for j, column in enumerate(residuals.T)}


def _instrument_index(
    z_res: Array, z_pred: Array, d_res: Array, weights: Array | None
) -> tuple[Array, Array]:
    """Several instruments as their least-squares index: its residual and its prediction."""
    design = np.column_stack([np.ones(len(z_res)), z_res])
    design = design / (scale := np.sqrt(row_dots(design.T, design.T)))
    root = None if weights is None else np.sqrt(weights)
    coefficients = np.linalg.lstsq(
        times_weights(design, root), times_weights(d_res, root), rcond=None
    )[0]
    return design @ coefficients, z_pred @ (coefficients[1:] / scale[1:, None])
