"""Test the other treatments of a joint fit, where the covariates determine some."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..scores import FinalStage, FirstOrder, Model, Record, final_features, residual_model
from ..tables import Array, take
from ._dependence import Dependence


def separated(record: Record) -> Iterator[Record]:
    """The record in parts, in the order of its effects. Some hold no determined treatment."""
    first = record.models[0]
    given = first.predictions
    if given is None or given.z is not None or given.g is not None or given.d.shape[1] < 2:
        yield record
        return
    determined = np.array([bool(Dependence(record.x, d).exact()) for d in record.targets.T[1:]])
    involved = [contrast[:, determined].any() for contrast in _contrasts(first, len(determined))]
    for is_involved, run in groupby(range(len(involved)), involved.__getitem__):
        effects = np.array(list(run))
        kept = np.ones_like(determined) if is_involved else ~determined
        yield _part(record, effects, kept)


def _part(record: Record, effects: Array, kept: Array) -> Record:
    if (host := record.host) is not None:
        each = take(host.by_repetition, effects)
        host = replace(host, coef=host.coef[effects], se=host.se[effects], by_repetition=each)
    return replace(
        record,
        names=tuple(record.names[at] for at in effects),
        models=tuple(_model(model, effects, kept) for model in record.models),
        targets=record.targets[:, np.r_[True, kept]],
        host=host,
        coordinates=record.coordinates[effects[0] : effects[-1] + 1],
        coefficients=int(np.sum(effects >= len(record.names) - record.coefficients)),
    )


def _model(model: Model, effects: Array, kept: Array) -> Model:
    """A model of the ``kept`` treatments, which gives them the same estimates.

    A determined treatment's residual is a function of the covariates. So its fitted term is one
    more part of the outcome's prediction.
    """
    given, features = model.predictions, final_features(model)
    assert given is not None
    if features is None:
        features = np.ones((len(given.d), 1))
    slopes = features @ FirstOrder(model.effect, None).theta.reshape(-1, len(kept))
    terms = slopes * (given.targets[:, 1:] - given.d)
    contrasts = _contrasts(model, len(kept))[effects][:, :, kept]
    return residual_model(
        given.targets[:, np.r_[True, kept]],
        y_pred=given.y + terms[:, ~kept].sum(axis=1),
        d_pred=given.d[:, kept],
        weights=model.subspaces[0].weights,
        final=FinalStage(features, contrasts.reshape(len(effects), -1)),
    )


def _contrasts(model: Model, treatments: int) -> Array:
    """As (effects, features, treatments)."""
    return model.effect.contrasts.reshape(len(model.effect.contrasts), -1, treatments)
