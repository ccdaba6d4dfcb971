"""Test the other treatments of a joint fit, where the covariates determine some."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..scores import (
    FinalStage,
    FirstOrder,
    Model,
    Record,
    final_features,
    instrumented_model,
    residual_model,
)
from ..tables import Array, take
from ._dependence import Dependence


def separated(record: Record) -> Iterator[Record]:
    """The record in parts, in the order of its effects. Some hold no determined treatment."""
    first = record.models[0]
    given = first.predictions
    if given is None or given.g is not None or given.d.shape[1] < 2:
        yield record
        return
    determined = np.array([bool(Dependence(record.x, d).exact()) for d in record.targets.T[1:]])
    count = given.d.shape[1]
    involved = [contrast[:, determined[:count]].any() for contrast in _contrasts(first, count)]
    if determined[count:].any() and not _can_spare(determined[:count], determined[count:]):
        yield record
        return
    for is_involved, run in groupby(range(len(involved)), involved.__getitem__):
        effects = np.array(list(run))
        kept = np.ones_like(determined) if is_involved else ~determined
        yield _part(record, effects, kept)


def _can_spare(treatments: Array, instruments: Array) -> bool:
    """Whether the estimates stay as they are without the determined instruments.

    With as many instruments as treatments, each instrument's equation holds by itself.
    """
    return len(treatments) == len(instruments) and instruments.sum() <= treatments.sum()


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
        part_of=None,  # whose targets are others
        coordinates=record.coordinates[effects[0] : effects[-1] + 1],
        group_of=record.group_of[effects[0] : effects[-1] + 1],
        coefficients=int(np.sum(effects >= len(record.names) - record.coefficients)),
    )


def _model(model: Model, effects: Array, kept: Array) -> Model:
    """A model of the ``kept`` treatments and instruments, which gives the same estimates.

    A determined treatment's residual is a function of the covariates. So its fitted term is one
    more part of the outcome's prediction.
    """
    given, features = model.predictions, final_features(model)
    assert given is not None
    if features is None:
        features = np.ones((len(given.d), 1))
    count = given.d.shape[1]
    own, targets = kept[:count], given.targets[:, np.r_[True, kept]]
    slopes = features @ FirstOrder(model.effect, None).theta.reshape(-1, count)
    terms = slopes * (given.targets[:, 1 : 1 + count] - given.d)
    contrasts = _contrasts(model, count)[effects][:, :, own]
    y, d = given.y + terms[:, ~own].sum(axis=1), given.d[:, own]
    weights = model.subspaces[0].weights
    final = FinalStage(features, contrasts.reshape(len(effects), -1))
    if given.z is None:
        return residual_model(targets, y_pred=y, d_pred=d, weights=weights, final=final)
    z = given.z[:, kept[count:]]
    return instrumented_model(targets, y_pred=y, d_pred=d, z_pred=z, weights=weights, final=final)


def _contrasts(model: Model, treatments: int) -> Array:
    """As (effects, features, treatments)."""
    return model.effect.contrasts.reshape(len(model.effect.contrasts), -1, treatments)
