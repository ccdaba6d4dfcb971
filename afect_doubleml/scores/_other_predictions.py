"""A model whose scores are corrected by way of those that other predictions give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..tables import Array
from ._final_stage import final_features
from ._instruments import first_stage_fit
from ._residual import residual_model
from ._score import Model, Score, outer_rows, times_weights


def by_way_of(
    model: Model, predictions: Sequence[Array], partial_out: Callable[[Array], Array]
) -> Model:
    """``predictions`` has (rows, targets) for each subspace. The scores keep their own ψ.

    A partially linear model needs them of all its targets, and its outcome and regressors then
    pass through ``partial_out``. Inverse weights stay as they are.
    """
    if model.weighted is not None:
        return _with_arms(model, predictions)
    given, weights = model.predictions, model.subspaces[0].weights
    assert given is not None
    y, d, z = np.split(predictions[0], [1, 1 + given.d.shape[1]], axis=1)
    other = residual_model(
        given.targets, y_pred=y[:, 0], d_pred=d, z_pred=z if z.size else None, weights=weights
    )
    proxies = other.scores | {"effect": _residual_score(model, predictions[0], partial_out)}
    scores = {name: score.by_way_of(proxies[name]) for name, score in model.scores.items()}
    return replace(model, learners=other.learners, **scores)  # type: ignore[arg-type]


def _residual_score(
    model: Model, predictions: Array, partial_out: Callable[[Array], Array]
) -> Score:
    """It has the model's own final stage and combination of instruments."""
    given, (subspace,) = model.predictions, model.subspaces
    assert given is not None
    weights, spanned = subspace.weights, list(subspace.targets)
    residuals = given.targets - predictions
    own = given.d if given.z is None else given.z
    before = np.column_stack([np.ones(len(own)), given.targets[:, spanned] - own])
    change = times_weights(own - predictions[:, spanned], weights)
    right = outer_rows(final_features(model), residuals[:, 1 : 1 + given.d.shape[1]])
    u, right = partial_out(residuals[:, :1]), partial_out(right)
    terms = tuple(
        replace(
            term,
            u=times_weights(u[:, 0], weights),
            v=term.v + change @ first_stage_fit(times_weights(before, weights), term.v, None)[1:],
            slope=times_weights(right, weights),
        )
        for term in model.effect.terms
    )
    left = np.sum([outer_rows(term.features, term.v) for term in terms], axis=0)
    return replace(model.effect, constant=left * u, left=left, right=right, terms=terms, proxy=None)


def _with_arms(model: Model, predictions: Sequence[Array]) -> Model:
    """The predictions of a subspace are those of its learners that have a target, in order."""
    weighted = model.weighted
    assert weighted is not None
    arms = tuple(
        replace(arm, y_pred=found[:, 0], d_pred=None if arm.d_pred is None else found[:, 1])
        for arm, found in zip(weighted.arms, predictions, strict=False)
    )
    weighted, learners = replace(weighted, arms=arms), []
    columns = [iter(found.T) for found in predictions]
    for learner in model.learners:
        residual, weights = learner.residual, model.subspaces[learner.subspace].weights
        if learner.target is not None:
            residual = times_weights(learner.target - next(columns[learner.subspace]), weights)
        learners.append(replace(learner, residual=residual))
    effect = model.effect.by_way_of(weighted.score())
    return replace(model, learners=tuple(learners), effect=effect, weighted=weighted)
