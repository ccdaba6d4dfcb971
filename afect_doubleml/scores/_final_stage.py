"""Other scores from the same learners, for an effect that varies or one that does not."""

from __future__ import annotations

from dataclasses import replace

from ..errors import AfectError
from ..tables import Array
from ._residual import residual_model
from ._score import FinalStage, Model, outer_rows, times_weights
from ._solution import FirstOrder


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
    if model.predictions is not None and model.predictions.features is not None:
        return model.predictions.features
    return next((term.features for term in model.effect.terms), None)


def without_features(model: Model) -> Model:
    """The constant effect of each treatment, from the learners of a model with a final stage."""
    if model.weighted is not None:
        weighted = replace(model.weighted, final=None)
        return replace(model, effect=weighted.score(), weighted=weighted)
    given, weights = model.predictions, model.subspaces[0].weights
    assert given is not None
    return residual_model(
        given.targets, y_pred=given.y, d_pred=given.d, z_pred=given.z, weights=weights
    )


def partialled_out(model: Model, theta: Array | None = None) -> Model:
    """An IV-type score as one that partials out θ̂ m̂ + ĝ. Other scores are returned as they are.

    ĝ predicts y − θ̂ d for the overall θ̂, so it is wrong by (θ − θ̂) m wherever the effect is
    another. ``theta`` is the host's θ̂, if that is not the score's plain solution.
    """
    score, given = model.effect, model.predictions
    if given is None or given.g is None:
        return model
    if model.subspaces[0].within:
        raise AfectError(
            "The IV-type score of a panel holds for one common effect only. Refit with "
            "score='partialling out' for effects by group.",
            code="unsupported",
        )
    (term,), (subspace,), d_pred = score.terms, model.subspaces, given.d
    explained = d_pred @ (FirstOrder(score, None).theta if theta is None else theta)
    right, weights = score.right - d_pred, subspace.weights
    u, slope = term.u - times_weights(explained, weights), times_weights(right, weights)
    constant = score.constant - score.left * explained[:, None]
    terms = (replace(term, u=u, slope=slope),)
    return replace(model, effect=replace(score, constant=constant, right=right, terms=terms))
