"""A fit's score for an effect that varies: on one group's rows, or along some features."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..errors import AfectError
from ..tables import Array, group_sums
from ._record import HostResult
from ._residual import residual_model
from ._score import FinalStage, Model, Score, outer_rows, times_weights

_Z = 1.96  # DoubleML takes its standard error from the median 95% limit


def on_rows(model: Model, rows: Array) -> Model:
    """The same learners and score on some of the rows."""
    total = len(model.effect.constant)

    def cut(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return part[rows] if part.shape[:1] == (total,) else part
        if isinstance(part, tuple):
            return tuple(map(cut, part))
        if not is_dataclass(part) or isinstance(part, type):
            return part
        names = [field.name for field in fields(part) if field.name != "contrasts"]
        return replace(part, **{name: cut(getattr(part, name)) for name in names})

    return cut(model)  # type: ignore[no-any-return]


def with_features(model: Model, final: FinalStage) -> Model:
    """The effect of a model without a final stage, as a linear function of ``final.features``."""
    if model.weighted is not None:
        weighted = replace(model.weighted, final=final)
        return replace(model, effect=weighted.score(), weighted=weighted)
    score, features = model.effect, final.features
    (term,) = score.terms
    assert term.slope is not None
    effect = replace(
        score,
        constant=outer_rows(features, score.constant),
        left=outer_rows(features, score.left),
        right=outer_rows(features, score.right),
        contrasts=final.contrasts,
        terms=(replace(term, slope=outer_rows(features, term.slope), features=features),),
    )
    return replace(model, effect=effect, covariance=None, variance=None)


def final_features(model: Model) -> Array | None:
    """The features in which the model's effect is linear, if it has a final stage."""
    if model.weighted is not None:
        return None if model.weighted.final is None else model.weighted.final.features
    return next((term.features for term in model.effect.terms), None)


def without_features(model: Model, targets: Array) -> Model:
    """The constant effect of each treatment, from the learners of a model with a final stage."""
    if model.weighted is not None:
        weighted = replace(model.weighted, final=None)
        return replace(model, effect=weighted.score(), weighted=weighted)
    (subspace,) = model.subspaces
    weights, d_pred = subspace.weights, _treatment_predictions(model)
    z_pred = None
    if model.effect.instrumented:
        mass = 1.0 if weights is None else np.where(weights > 0, weights, np.inf)
        residuals = [e.residual / mass for e in model.learners if e.name.startswith("instrument")]
        z_pred = targets[:, 1 + d_pred.shape[1] :] - np.column_stack(residuals)
    y_pred = subspace.other_own[:, 0]
    return residual_model(targets, y_pred=y_pred, d_pred=d_pred, z_pred=z_pred, weights=weights)


def partialled_out(model: Model, theta: Array | None = None) -> Model:
    """An IV-type score as one that partials out θ̂ m̂ + ĝ. Other scores are returned as they are.

    ĝ predicts y − θ̂ d for the overall θ̂, so it is wrong by (θ − θ̂) m wherever the effect is
    another. ``theta`` is the host's θ̂, if that is not the score's plain solution.
    """
    score = model.effect
    if model.weighted is not None or len(score.terms) != 1 or score.terms[0].slope is None:
        return model
    d_res = [e.residual for e in model.learners if e.name.startswith("treatment")]
    if np.array_equal(score.terms[0].slope, np.column_stack(d_res)):
        return model
    if score.observed is not None:
        raise AfectError(
            "The IV-type score of a panel holds for one common effect only. Refit with "
            "score='partialling out' for effects by group."
        )
    (term,), (subspace,), d_pred = score.terms, model.subspaces, _treatment_predictions(model)
    explained = d_pred @ (solve(score)[0] if theta is None else theta)
    right, weights = score.right - d_pred, subspace.weights
    u, slope = term.u - times_weights(explained, weights), times_weights(right, weights)
    constant = score.constant - score.left * explained[:, None]
    terms = (replace(term, u=u, slope=slope),)
    return replace(model, effect=replace(score, constant=constant, right=right, terms=terms))


def _treatment_predictions(model: Model) -> Array:
    (subspace,) = model.subspaces
    if not model.effect.instrumented:
        return subspace.own
    return subspace.other_own[:, 1 - len(subspace.other) :]


def solve(score: Score) -> tuple[Array, Array]:
    """θ and each row's (rows, q) share of its error. Both are NaN if θ is not identified."""
    jacobian = score.left.T @ score.right
    units = np.outer(*(np.linalg.norm(side, axis=0) for side in (score.left, score.right)))
    if not units.all() or np.linalg.matrix_rank(jacobian / units, 1e-10) < len(units):
        return np.full(len(units), np.nan), np.full(score.constant.shape, np.nan)
    inverse = np.linalg.inv(jacobian / units) / units.T
    theta = inverse @ score.constant.sum(axis=0)
    return theta, (score.constant - score.left * (score.right @ theta)[:, None]) @ inverse.T


def first_order(models: list[Model], clusters: Array | None) -> HostResult:
    """The plain estimates of the effects, from a model per repetition."""
    values, ses = [], []
    for model in models:
        theta, shares = solve(model.effect)
        values.append(model.effect.contrasts @ theta)
        ses.append(np.linalg.norm(group_sums(shares, clusters) @ model.effect.contrasts.T, axis=0))
    return across_repetitions(np.array(values), np.array(ses))


def across_repetitions(values: Array, ses: Array) -> HostResult:
    """Combine (repetitions, effects) estimates as DoubleML does."""
    coef, upper = np.median(values, axis=0), np.median(values + _Z * ses, axis=0)
    return HostResult(coef, (upper - coef) / _Z, values.T)
