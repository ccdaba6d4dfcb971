"""Two-stage least squares on residuals, as in EconML's OrthoIV."""

from __future__ import annotations

import numpy as np

from ..tables import Array, whitening
from ._residual import numbered, residual_model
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
)

_REDUNDANT = 1e-10  # the relative singular value below which an instrument is a copy of others


def first_stage_fit(instruments: Array, regressors: Array, weights: Array | None) -> Array:
    """Least-squares coefficients without a constant, which is how EconML combines instruments."""
    root = 1.0 if weights is None else np.sqrt(weights)[:, None]
    scale = np.linalg.norm(instruments, axis=0)
    solution = np.linalg.lstsq(instruments / scale * root, regressors * root, rcond=None)[0]
    return solution / scale[:, None]


def instrumented_model(
    targets: Array,
    *,
    y_pred: Array,
    d_pred: Array,
    z_pred: Array,
    weights: Array | None,
    final: FinalStage | None,
) -> Model:
    """The score of one iteration. Further instruments are combined by least squares."""
    count = d_pred.shape[1]
    if z_pred.shape[1] == count:
        return residual_model(
            targets, y_pred=y_pred, d_pred=d_pred, z_pred=z_pred, weights=weights, final=final
        )
    mass = np.ones((len(targets), 1)) if weights is None else weights[:, None]
    y_res, d_res = targets[:, 0] - y_pred, targets[:, 1 : 1 + count] - d_pred
    z_res = targets[:, 1 + count :] - z_pred
    features = None if final is None else final.features
    # The variances of terms are added, so their instruments must be uncorrelated.
    uncorrelated = z_res @ whitening(mass * z_res, _REDUNDANT)
    right, instruments = outer_rows(features, d_res), outer_rows(features, uncorrelated)
    projection = first_stage_fit(instruments, right, weights)
    u, slope, left = mass[:, 0] * y_res, mass * right, mass * instruments @ projection
    if features is None:
        terms = [Term(0, u, left, slope)]
    else:  # each instrument enters the score times functions of X of its own
        shares = projection.reshape(features.shape[1], uncorrelated.shape[1], -1)
        terms = [
            Term(0, u, mass * uncorrelated[:, [j]], slope, features @ shares[:, j])
            for j in range(uncorrelated.shape[1])
        ]
    contrasts = np.eye(count) if final is None else final.contrasts
    constant, rounding = left * y_res[:, None], rounding_of(targets[:, 0])
    effect = Score(
        constant, left, right, contrasts, tuple(terms), instrumented=True, rounding=rounding
    )
    subspace = Subspace(
        targets=tuple(range(1 + count, targets.shape[1])),
        predictions=z_pred,
        other_targets=tuple(range(1 + count)),
        other_predictions=np.column_stack([y_pred, d_pred]),
        weights=weights,
    )
    named = {"outcome": u} | numbered("treatment", mass * d_res)
    named |= numbered("instrument", mass * z_res)
    learners = tuple(Learner(name, r, 0) for name, r in named.items())
    given = Predictions(targets, y_pred, d_pred, z_pred, features=features)
    return Model((subspace,), learners, effect, predictions=given)
