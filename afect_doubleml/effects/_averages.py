"""A linear final stage's average effect over each group, where it has a term for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..scores import (
    ConditionalEffects,
    HostResult,
    Model,
    Note,
    Record,
    Untested,
    final_features,
)
from ..tables import Array, whitening

_SPANNED = 1e-6  # the share of a group's dummy that the features leave, at single precision

_AVERAGED = Note(
    "Each group's effect is the final stage's average over its rows, as from EconML's "
    "ate_inference. The final stage has a term of its own for each group."
)
_NOT_AVERAGED = (
    "Each group's effect is estimated from its own rows, and is not EconML's ate on those rows, "
    "because {}."
)


def averaged(
    record: Record, whole: Record, codes: Array, groups: Sequence[Record | Untested]
) -> Record | Note:
    """The final stage's averages in place of the records in ``groups``, or why they do not serve.

    ``whole`` is ``record`` without its final stage, and its effects are those to average.
    """
    features, steps = final_features(record.models[0]), whole.models[0].effect.contrasts
    conditional = record.conditional
    assert features is not None
    assert conditional is not None
    rows = [np.flatnonzero(codes == code) for code in np.unique(codes[codes >= 0])]
    if record.positions is not None:
        return Note(_NOT_AVERAGED.format("the fit trimmed some of them"))
    if record.models[0].weighted is None and len(record.models[0].effect.terms) > 1:
        return Note(_NOT_AVERAGED.format("it combines several instruments"))
    if not _spans(features, rows):
        cause = "that rests on the final stage's form. With the groups' dummies in X, it does not"
        return Note(_NOT_AVERAGED.format(cause))
    if not all(isinstance(group, Record) for group in groups):
        return Note(_NOT_AVERAGED.format("a group is too small"))
    means = [features[own].mean(axis=0) for own in rows]
    contrasts = np.array([np.kron(mean, step) for mean in means for step in steps])
    return replace(
        record,
        names=tuple(name for group in groups for name in group.names),
        models=tuple(_with_contrasts(model, contrasts) for model in record.models),
        host=_host_result(conditional, record, len(steps), rows),
        notes=(*whole.notes, _AVERAGED),
        coefficients=0,
        group_of=whole.names * len(rows),
    )


def _spans(features: Array, rows: Sequence[Array]) -> bool:
    """Whether each group's own equation holds at the final stage's solution, whatever the data."""
    white = features @ whitening(features)
    return all(np.sum(white[own].sum(axis=0) ** 2) > (1 - _SPANNED) * len(own) for own in rows)


def _with_contrasts(model: Model, contrasts: Array) -> Model:
    weighted = model.weighted
    if weighted is not None and weighted.final is not None:
        weighted = replace(weighted, final=replace(weighted.final, contrasts=contrasts))
    effect = replace(model.effect, contrasts=contrasts)
    return replace(model, effect=effect, weighted=weighted, covariance=None, variance=None)


def _host_result(
    conditional: ConditionalEffects, record: Record, effects: int, rows: Sequence[Array]
) -> HostResult:
    """A record holds some of the fit's outcomes and treatments. Its overall effects tell which."""
    assert record.host is not None
    each = conditional.per_row
    own = np.abs(each.mean(axis=0) - record.host.coef[:effects, None]).argmin(axis=1)
    coefs = [each[group].mean(axis=0)[own] for group in rows]
    ses = [conditional.average_se(group)[own] for group in rows]
    return HostResult(np.concatenate(coefs), np.concatenate(ses), pooled=record.host.pooled)
