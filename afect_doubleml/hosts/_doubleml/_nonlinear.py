"""Quantile effects and the logistic model, whose scores are not linear in the effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    Arm,
    Model,
    Note,
    Overlap,
    Record,
    Untested,
    check_residual_variance,
    logistic_model,
    overlap_of,
    quantile_model,
)
from ...tables import Array, as_covariates, inputs, without_noise
from ._checks import check_parts, same_values
from ._classes import host_class
from ._data import STALE, Treatment, treatments
from ._fit import check_fitted, clusters_of, fold_origin_notes, folds_of, host_result
from ._models import calibration_notes, clip_of

_Built = tuple[Array, list[Model], Overlap | None]
_STEEP = 0.25  # the change in a typical row's exponent over one standard error of θ


def nonlinear_records(fit: Any, folds: Any) -> list[Record | Untested]:
    check_fitted(fit)
    kind = host_class(fit)
    if kind == "DoubleMLLPLR" and fit.score != "nuisance_space":
        raise AfectError(
            f"DoubleMLLPLR with score={fit.score!r} is not supported: its bias holds the square of "
            "one learner's error, which this test cannot see. Refit with score='nuisance_space'.",
            code="unsupported",
        )
    if kind != "DoubleMLQTE":
        return [_record(fit, t.position, t.name, [t], folds) for t in treatments(fit)]
    if fit.score != "PQ":
        raise AfectError(
            f"DoubleMLQTE with score={fit.score!r} is not supported, because its bias is not one "
            "product of two errors. Without an instrument, quantile effects with score='PQ' are.",
            code="unsupported",
        )
    pairs = list(zip(fit.quantiles, fit.modellist_1, fit.modellist_0, strict=True))
    for position, (quantile, treated, untreated) in enumerate(pairs):
        check_parts(fit, position, f"the {quantile:g} quantile", [(1, treated), (-1, untreated)])
    return [
        _record(
            fit, position, str(without_noise(quantile)), [treatments(arm)[0] for arm in arms], folds
        )
        for position, (quantile, *arms) in enumerate(pairs)
    ]


def _record(
    fit: Any, position: int, name: str, parts: Sequence[Treatment], folds: Any
) -> Record | Untested:
    first, host = parts[0], host_result(fit, position)
    rows, description = len(first.targets), f"{host_class(fit)} ({fit.score})"
    for part in parts:
        _check_data(part)
    try:
        build = _logistic if host_class(fit) == "DoubleMLLPLR" else _quantiles
        targets, models, overlap = build(parts)
    except AfectError as problem:
        return Untested(description, (name,), host, str(problem), rows)
    for repetition, model in enumerate(models):
        _check_score(parts, repetition, model)
    notes = _about_origin(targets[:, 1], host.se[0]) if overlap is None else ()
    return Record(
        description=description,
        names=(name,),
        models=tuple(models),
        targets=targets,
        x=as_covariates(first.table, rows),
        folds=folds_of(first.fit) if folds is None else inputs.fold_codes(folds, rows),
        clusters=clusters_of(first.fit),
        host=host,
        overlap=overlap,
        clip=None if overlap is None else clip_of(first.fit),
        notes=notes + calibration_notes(first.fit) + fold_origin_notes(first, folds is not None),
        other_treatments=first.others,
    )


def _about_origin(d: Array, se: float) -> tuple[Note, ...]:
    """The logistic score holds exp(−θ d), which is steep in θ where d is far from zero."""
    if d.min() <= 0 <= d.max() or abs(d.mean()) * se < _STEEP:
        return ()
    text = (
        f"The treatment has a mean of {d.mean():.3g}, and the logistic score depends on its "
        "origin. So far from zero, both estimates can be unstable. Centre the treatment, and refit."
    )
    return (Note(text, warning="badly_scaled"),)


def _element(part: Treatment, name: str) -> Array:
    """One of the score's stored parts, as (repetitions, rows)."""
    return np.array(part.fit.psi_elements[name][:, :, part.position].T, dtype=float)


def _solution(parts: Sequence[Treatment], repetition: int) -> Array:
    return np.array([part.fit.all_coef[part.position, repetition] for part in parts], dtype=float)


def _check_data(part: Treatment) -> None:
    y, d = part.targets.T
    stored, ours = ("d", d) if "d" in part.fit.psi_elements else ("ind_d", d == part.fit.treatment)
    if not same_values(y, _element(part, "y")[0]) or not same_values(
        1.0 * ours, _element(part, stored)[0]
    ):
        raise AfectError(STALE, code="stale_fit")


def _check_score(parts: Sequence[Treatment], repetition: int, model: Model) -> None:
    """The quantiles' score is the host's with the other sign, so that it falls as θ rises."""
    theta, sign = _solution(parts, repetition), 1 if model.weighted is None else -1
    for part, loadings in zip(parts, np.eye(len(parts)), strict=True):
        theirs = part.fit.psi[:, repetition, part.position]
        if not same_values(sign * model.effect.rows(theta, loadings), theirs):
            raise AfectError(STALE, code="stale_fit")


def _logistic(parts: Sequence[Treatment]) -> _Built:
    (part,) = parts
    log_odds, d_pred = _element(part, "r_hat"), _element(part, "m_hat")
    check_residual_variance("treatment", part.targets[:, 1], d_pred.T)
    models = [
        logistic_model(part.targets, log_odds=r, d_pred=m, solution=_solution(parts, index))
        for index, (r, m) in enumerate(zip(log_odds, d_pred, strict=True))
    ]
    return part.targets, models, None


def _quantiles(parts: Sequence[Treatment]) -> _Built:
    """One potential quantile, or the treated one less the untreated one."""
    y, d = parts[0].targets.T
    cuts = [part.fit.coef[part.position] for part in parts]
    targets = np.column_stack([y > np.where(d == 1, cuts[0], cuts[-1]), d])
    propensities = [part.needed("ml_m")[0] for part in parts]
    models, overlaps = [], []
    for index, propensity in enumerate(propensities[0]):
        arms = [_arm(part, index, p[index]) for part, p in zip(parts, propensities, strict=True)]
        model = quantile_model(
            targets,
            y,
            arms,
            propensity=propensity if parts[0].fit.treatment == 1 else 1 - propensity,
            quantile=parts[0].fit.quantile,
            solution=_solution(parts, index),
            signs=np.array([1.0, -1.0][: len(parts)]),
        )
        models.append(model)
        overlaps.append(overlap_of(targets, arms, propensity))
    return targets, models, overlaps[0]


def _arm(part: Treatment, repetition: int, propensity: Array) -> Arm:
    level = float(part.fit.treatment)
    return Arm(
        name="treated" if level else "untreated",
        marker=(1, level),
        weight=np.ones(len(propensity)),
        riesz=1 / _element(part, "m")[repetition],
        y_pred=1 - _element(part, "g")[repetition],
        propensity=propensity,
    )
