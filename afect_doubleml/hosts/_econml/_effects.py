"""The effects that a linear final stage reports: their names, contrasts and EconML's numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AfectError
from ...tables import Array, dense, distinct_names, without_noise
from ._classes import is_dr_learner
from ._data import Data

_SAME_VALUE = 1e-6  # the relative rounding of a mean over single-precision effects


@dataclass(frozen=True)
class Question:
    """DoWhy's question: the mean effect over ``X`` of going from ``control`` to each value."""

    X: Array | None
    control: Any
    values: tuple[Any, ...]
    answers: Array
    all_rows: bool  # whether ``X`` is the one that was fitted
    every_treatment: bool = False  # whether the user also sees the effects that DoWhy left out


@dataclass(frozen=True)
class TreatmentChange:
    """A change in the coded treatments. ``value`` is where DoWhy's change ends."""

    name: str
    treatments: Array
    value: Any = None


@dataclass(frozen=True)
class ReportedEffect:
    """A contrast of the coefficients: ``features`` ⊗ ``treatments``, with a result per outcome."""

    name: str
    features: Array
    treatments: Array
    coef: Array
    se: Array  # NaN where EconML has none
    is_average: bool = True


def treatment_names(fit: Any, data: Data) -> list[str]:
    return _names(fit.cate_treatment_names(), "T", data.t.size // len(data))


def row_names(fit: Any, data: Data, outcome: int, names: Sequence[str]) -> tuple[str, ...]:
    """The ``names`` of one outcome's effects, led by the outcome's own if there are several."""
    outcomes = _names(fit.cate_output_names(), "Y", data.y.size // len(data))
    return tuple(f"{outcomes[outcome]} | {name}" if len(outcomes) > 1 else name for name in names)


def final_features(fit: Any, X: Any, rows: int) -> Array:
    """The columns in which the effect is linear, with the intercept first."""
    if X is None:
        return np.ones((rows, 1))
    features = X if fit.featurizer_ is None else fit.featurizer_.transform(X)
    features = features.todense() if hasattr(features, "coords") else dense(features)
    features = np.asarray(features, dtype=float).reshape(X.shape[0], -1)
    if is_dr_learner(fit) and getattr(fit.model_final_, "fit_intercept", False):
        # Elsewhere the featurizer adds it.
        return np.column_stack([np.ones(len(features)), features])
    return features


def steps_of(fit: Any, data: Data, question: Question | None) -> list[TreatmentChange]:
    """A unit of each treatment, or else the changes that DoWhy was asked for."""
    names = treatment_names(fit, data)
    units = list(map(TreatmentChange, names, np.eye(len(names))))
    if question is None:
        return units
    X, control, steps = question.X, question.control, []
    for value in question.values:
        _, before, after = fit._expand_treatments(None, control, value)
        before, after = (np.asarray(dense(side), dtype=float) for side in (before, after))
        changes = np.reshape(after - before, (-1, len(names)))
        if np.ptp(changes, axis=0).any() or not changes.any():
            raise AfectError(
                "The DoWhy estimate does not compare one treatment value with another. Estimate "
                "it with one `control_value` and a different `treatment_value`."
            )
        moved = ", ".join(names[j] for j in np.flatnonzero(changes[0]))
        is_unit = np.count_nonzero(changes[0]) == 1 and changes[0].sum() == 1
        name = moved if is_unit else f"{moved} ({without_noise(control)} to {without_noise(value)})"
        steps.append(TreatmentChange(name, changes[0], value))
    found = np.concatenate([np.ravel(fit.ate(X, T0=control, T1=step.value)) for step in steps])
    if found.shape != question.answers.shape or not np.allclose(
        found, question.answers, rtol=_SAME_VALUE, atol=0
    ):
        raise AfectError(
            "The EconML estimator inside this DoWhy estimate no longer gives the estimate's value: "
            "it was refitted, or the data was edited. Call `estimate_effect` again.",
            code="stale_fit",
        )
    if question.every_treatment and len(names) > 1:
        steps += [unit for unit in units if all(unit.name != step.name for step in steps)]
    return steps


def reported_effects(
    fit: Any, data: Data, features: Array, question: Question | None
) -> list[ReportedEffect]:
    """The average effects, and then each treatment's coefficients if the class shows any."""
    effects = average_effects(fit, data, features, question)
    if data.X is None or not hasattr(type(fit), "coef_"):
        return effects
    return effects + _coefficients(fit, data, features.shape[1])


def average_effects(
    fit: Any, data: Data, features: Array, question: Question | None
) -> list[ReportedEffect]:
    """EconML's mean effect of each step, over the fitted X or over DoWhy's."""
    steps = steps_of(fit, data, question)
    if question is not None:
        mean = final_features(fit, question.X, 1).mean(axis=0)
        asked = [_answer(fit, question, step, mean) for step in steps if step.value is not None]
        further = {step.name for step in steps[len(asked) :]}
        units = average_effects(fit, data, features, None) if further else []
        return asked + [effect for effect in units if effect.name in further]
    # This is `const_marginal_ate` without its input check, which refuses NaN in older releases.
    coef = np.reshape(fit.ortho_learner_model_final_.predict(data.X).mean(axis=0), (-1, len(steps)))
    se = stderr(lambda: fit.const_marginal_ate_inference(data.X).stderr_mean, coef.shape)
    mean = features.mean(axis=0)
    return [
        ReportedEffect(s.name, mean, s.treatments, coef[:, j], se[:, j])
        for j, s in enumerate(steps)
    ]


def _answer(fit: Any, question: Question, step: TreatmentChange, mean: Array) -> ReportedEffect:
    asked = {"X": question.X, "T0": question.control, "T1": step.value}
    coef = np.ravel(fit.ate(**asked))
    se = stderr(lambda: fit.ate_inference(**asked).stderr_mean, coef.shape)
    return ReportedEffect(step.name, mean, step.treatments, coef, se)


def _coefficients(fit: Any, data: Data, width: int) -> list[ReportedEffect]:
    treatments, intercept = treatment_names(fit, data), bool(fit.fit_cate_intercept_)
    labels = _names(fit.cate_feature_names(), "feature ", width - intercept)
    labels = distinct_names(["intercept"] * intercept + labels)
    shape = (data.y.size // len(data), len(treatments), -1)
    parts = [_parameter(fit, name, shape) for name in ["intercept_"] * intercept + ["coef_"]]
    coef, se = (np.concatenate(numbers, axis=2) for numbers in zip(*parts, strict=True))
    features, units = np.eye(width), np.eye(len(treatments))
    return [
        ReportedEffect(
            f"{treatment}: {label}", features[k], units[j], coef[:, j, k], se[:, j, k], False
        )
        for j, treatment in enumerate(treatments)
        for k, label in enumerate(labels)
    ]


def _parameter(fit: Any, name: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """``coef_`` or ``intercept_`` with its standard error, as (outcomes, treatments, features)."""
    value, inference = getattr(fit, name), getattr(fit, f"{name}_inference")
    if not is_dr_learner(fit):
        coef = np.reshape(value, shape)
        return coef, stderr(lambda: inference().stderr, coef.shape)
    levels = fit.transformer.categories_[0][1:]
    coef = np.reshape([value(level) for level in levels], shape)
    return coef, stderr(lambda: [inference(level).stderr for level in levels], coef.shape)


def stderr(read: Callable[[], Any], shape: tuple[int, ...]) -> Array:
    try:
        se = read()
    except (AttributeError, ValueError):  # the fit has no inference, or none for an X with NaN
        se = None
    return np.full(shape, np.nan) if se is None else np.reshape(se, shape).astype(float)


def _names(names: Sequence[Any] | None, prefix: str, count: int) -> list[str]:
    # EconML names an unnamed Series "None".
    if names is None or len(names) != count or list(names) == ["None"]:
        return [f"{prefix}{j}" for j in range(count)]
    return distinct_names(list(names))
