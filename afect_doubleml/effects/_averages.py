"""A linear final stage's average effect over each group, where that stage fits the groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..scores import (
    ConditionalEffects,
    FirstOrder,
    HostResult,
    Model,
    Note,
    Record,
    Untested,
    final_features,
)
from ..tables import Array, dense, group_sums
from ._partitions import defining_columns

_MISFIT_LEVEL = 0.01  # of the test of the final stage's form, over all groups
_MOST_ROWS = 5_000  # in which to tell whether X gives the groups

_AVERAGED = Note(
    "Each group's effect is the final stage's average over its rows, as from EconML's "
    "ate_inference. That rests on the final stage's form, which the groups' residuals do not "
    "contradict. A small error in that form can go unseen."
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
    sample = slice(None, None, -(-len(codes) // _MOST_ROWS))
    if record.positions is not None:
        return Note(_NOT_AVERAGED.format("the fit trimmed some of them"))
    if record.models[0].weighted is None and len(record.models[0].effect.terms) > 1:
        return Note(_NOT_AVERAGED.format("it combines several instruments"))
    if not all(isinstance(group, Record) for group in groups):
        return Note(_NOT_AVERAGED.format("a group is too small to check the final stage's form"))
    modifiers = np.nan_to_num(dense(conditional.modifiers[sample]).astype(float))
    if not defining_columns(codes[sample] + 1, modifiers):
        return Note(_NOT_AVERAGED.format("the final stage's X does not tell the groups apart"))
    if _misfits(record, whole.models[0], rows):
        cause = (
            "the final stage misfits the groups: its averages differ from what their rows show. "
            "Add the groups to X before reporting its averages"
        )
        return Note(_NOT_AVERAGED.format(cause), warning="final_stage_misfit")
    means = [features[own].mean(axis=0) for own in rows]
    contrasts = np.array([np.kron(mean, step) for mean in means for step in steps])
    return replace(
        record,
        names=tuple(name for group in groups for name in group.names),
        models=tuple(_with_contrasts(model, contrasts) for model in record.models),
        host=_host_result(conditional, record, len(steps), rows),
        notes=(*whole.notes, _AVERAGED),
    )


def _misfits(record: Record, constant: Model, rows: Sequence[Array]) -> bool:
    """Whether a group's own equation is far from zero at the final stage's solution."""
    score, plain = record.models[0].effect, constant.effect
    first = FirstOrder(score, None)
    theta, inverse = first.theta, first.inverse / first.total
    shares = (score.constant - score.left * (score.right @ theta)[:, None]) @ inverse.T
    moments, scores = plain.constant - plain.left * (score.right @ theta)[:, None], []
    for own in rows:
        influence = -shares @ (score.right[own].T @ plain.left[own])
        influence[own] += moments[own]
        se = np.linalg.norm(group_sums(influence, record.clusters), axis=0)
        # Where the features span the group, its equation holds exactly.
        rounding = 1e-6 * np.linalg.norm(moments[own], axis=0)
        scores += list(np.abs(moments[own].sum(axis=0)) / (se + rounding + np.finfo(float).tiny))
    return not np.max(scores) < ndtri(1 - _MISFIT_LEVEL / 2 / len(scores))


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
