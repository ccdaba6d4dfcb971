"""Records of CausalForestDML's doubly robust average effect, ``ate_``.

With the out-of-bag effect τ and the residuals of the outcome and of each level's indicator, the
score of level k is τₖ + (y_res − τ · t_res) t_resₖ / (mₖ (1 − mₖ)). That is a sum over arms, in
which level a predicts ŷ + τₐ − τ · m. With more than two levels it is not doubly robust: the
residuals of the levels that are not compared enter too, and so get arms of their own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...scores import HostResult, Note, Record, Untested
from ...tables import Array
from ._arms import ArmRows, Levels, with_baseline
from ._data import Data
from ._effects import Question, steps_of
from ._notes import stand_in_notes
from ._nuisances import FirstStage
from ._remedies import RefitNeeded

_LEAST_VARIANCE = 0.01  # EconML's floor under m (1 − m), which in effect clips m as well
_TOLERANCE = 1e-3  # standard errors between EconML's estimate and ours

_ONLY_ATE = Note(
    "The effect tested is the forest's `ate_`, the mean of its doubly robust scores. Its `ate(X)`, "
    "`effect(X)` and `att_` are other estimates, and are not tested."
)
_UNWEIGHTED = Note(
    "The forest's `ate_` ignores `sample_weight` in its average, and so does the test."
)
_SEVERAL_LEVELS = Note(
    "With more than two levels, `ate_` is not doubly robust: the forest's error for one level "
    "enters the effects of the others. The test counts that as bias."
)


def has_doubly_robust_ate(fit: Any) -> bool:
    """It takes a discrete treatment and ``drate=True``."""
    return hasattr(fit, "ate_")


def forest_records(
    fit: Any, data: Data, stage: FirstStage, question: Question | None
) -> list[Record | Untested]:
    """A record for each outcome and each level, or each change that DoWhy was asked for."""
    features = data.X if fit.featurizer_ is None else fit.featurizer_.transform(data.X)
    effects = fit.model_final_.oob_predict(features)  # (rows, outcomes, levels but the baseline)
    coefs, ses = (np.reshape(a, effects.shape[1:]) for a in (fit.ate_, fit.ate_stderr_))
    y, t = (np.reshape(part, (len(data), -1)).astype(float) for part in (data.y, data.t))
    steps, records = steps_of(fit, data, question), []
    for outcome, (coef, se) in enumerate(zip(coefs, ses, strict=True)):
        tau = effects[:, outcome]
        kept = ~np.isnan(tau).any(axis=1)
        *iterations, pooled = (
            (y[:, outcome] - np.reshape(y_res, y.shape)[:, outcome], t - np.reshape(t_res, t.shape))
            for y_res, t_res in (*stage.iterations, stage.pooled)
        )
        _check_average(y[:, outcome], t, *pooled, tau, coef, se)
        rows = ArmRows(fit, data, stage.folds, kept, None, outcome)
        notes = _notes(fit, data, kept, question)
        for step in steps:
            change = step.treatments
            known = np.abs(change) @ se if np.count_nonzero(change) == 1 else np.nan
            records.append(
                rows.record(
                    _description(fit, question),
                    [step.name],
                    change,
                    [_levels(y_pred, t_pred, tau, change) for y_pred, t_pred in iterations],
                    HostResult(
                        np.array([change @ coef]), np.array([known]), pooled=len(iterations) > 1
                    ),
                    notes,
                    stand_in=question is not None,
                )
            )
    return records


def _variance(t_pred: Array) -> Array:
    return np.maximum(t_pred * (1 - t_pred), _LEAST_VARIANCE)


def _levels(y_pred: Array, t_pred: Array, tau: Array, step: Array) -> Levels:
    baseline = y_pred - (tau * t_pred).sum(axis=1)
    scaled = step / _variance(t_pred)
    zeros, unclipped = np.zeros(len(tau)), with_baseline(t_pred)
    return Levels(
        y_pred=baseline[:, None] + np.column_stack([zeros, tau]),
        riesz=np.column_stack([zeros, scaled]) - (scaled * t_pred).sum(axis=1, keepdims=True),
        propensity=np.clip(unclipped, _LEAST_VARIANCE, 1 - _LEAST_VARIANCE),
        unclipped=unclipped,
    )


def _check_average(
    y: Array, t: Array, y_pred: Array, t_pred: Array, tau: Array, coef: Array, se: Array
) -> None:
    residual = y - y_pred - (tau * (t - t_pred)).sum(axis=1)
    scores = tau + residual[:, None] * (t - t_pred) / _variance(t_pred)
    if not np.allclose(np.nanmean(scores, axis=0), coef, atol=_TOLERANCE * se.min()):
        raise RefitNeeded(
            "The forest's out-of-bag predictions no longer give its `ate_`: it was changed after "
            "the fit, or its `featurizer` gives other features on each call."
        )


def _description(fit: Any, question: Question | None) -> str:
    if question is None:
        return "doubly robust average effect"
    return f"doubly robust ate_ of {type(fit).__name__}, not DoWhy's own"


def _notes(fit: Any, data: Data, kept: Array, question: Question | None) -> tuple[Note, ...]:
    tested = "the forest's `ate_`, the mean of its doubly robust scores"
    notes = [_ONLY_ATE] if question is None else list(stand_in_notes(fit, tested, question))
    notes += [_UNWEIGHTED] * (data.weights is not None) + [_SEVERAL_LEVELS] * (data.t.shape[1] > 1)
    if not kept.all():
        notes.append(
            Note(
                f"Every tree saw {np.count_nonzero(~kept):,} of the rows, which have no out-of-bag "
                "effect. `ate_` leaves them out, and so does the test. More trees avoid this."
            )
        )
    return tuple(notes)
