"""Make sure that what was read is what the host estimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Model
from ...tables import Array
from .._learners import undisturbed
from ._data import STALE, Treatment

_PROBES = 20  # rows per fold that a stored model predicts again
_SINGLE, _HALF = 1e-4, 1e-2  # relative differences that rounding in each precision stays under
_NO_WEIGHT = 1e-8  # the relative size of the rounding in a sum of doubles, with room to spare


def check_score(treatment: Treatment, models: Sequence[Model]) -> None:
    elements, tolerance = treatment.fit.psi_elements, _tolerance(treatment.fit)
    if len(models) != elements["psi_a"].shape[1]:
        raise AfectError(STALE, code="stale_fit")
    for r, model in enumerate(models):
        score = model.effect
        rebuilt = {"psi_a": -score.left[:, 0] * score.right[:, 0], "psi_b": score.constant[:, 0]}
        for name, values in rebuilt.items():
            stored = elements[name][:, r, treatment.position]
            if not same_values(values, stored, tolerance, score.rounding * (name == "psi_b")):
                raise AfectError(STALE, code="stale_fit")


def _tolerance(fit: Any) -> float:
    """The host computes in the types that it was given, even in half precision."""
    data = fit._dml_data
    given = (data.y, data.d, *getattr(fit, "_weights", {}).values())
    return _HALF if any(values.dtype == np.float16 for values in given) else _SINGLE


def check_folds_with_models(treatment: Treatment, folds: Array) -> None:
    """Splits drawn again after the fit leave the score intact. Only stored models reveal them."""
    fit = treatment.fit
    for learner in ("ml_l", "ml_g0", "ml_g_d_lvl1", "ml_g_d0", "ml_g_d0_t0"):
        stored = treatment.stored_models(learner)
        if not stored or stored[0] is None or (expected := treatment.predictions(learner)) is None:
            continue
        if _from_an_earlier_fit(treatment, learner, stored, folds):
            continue
        for models, labels, values in zip(stored, folds.T, expected, strict=True):
            for fold, model in enumerate(models):
                rows = np.flatnonzero(labels == fold)[:_PROBES]
                x = treatment.table.iloc[rows].to_numpy()
                with undisturbed():
                    again = _predict(model, x, fit._predict_method.get(learner[:4]))
                if again is None or not same_values(again, values[rows], 1e-3):
                    raise AfectError(
                        "The fit's stored models do not reproduce its predictions on its folds. "
                        "Either the splits or the covariates changed after the fit, or the models "
                        "are left from an earlier one. Call fit(store_models=True) again.",
                        code="stale_fit",
                    )


def _from_an_earlier_fit(
    treatment: Treatment, learner: str, stored: Sequence[Any], folds: Array
) -> bool:
    """A refit without ``store_models`` keeps the old models, which then say nothing about it."""
    fit = treatment.fit
    if [len(models or ()) for models in stored] != list(folds.max(axis=0) + 1):
        return True
    if treatment.is_external(learner):
        return True
    by_fold = fit.params[learner][treatment.name][0] or [{}]
    fitted = stored[0][0].get_params()
    return any(repr(fitted.get(key)) != repr(value) for key, value in (by_fold[0] or {}).items())


def _predict(model: object, x: Array, method: str | None) -> Array | None:
    try:
        found = getattr(model, method or "predict")(x if x.dtype != object else x.astype(float))
    except ValueError:  # another number of covariates, or no rows
        return None
    return np.asarray(found[:, 1] if method == "predict_proba" else found, dtype=float).ravel()


def loadings_on(columns: Sequence[Array], values: Array) -> Array | None:
    """The weights with which the ``columns`` sum to ``values``, if there are any."""
    design = np.column_stack(columns)
    if len(design) != len(values):
        return None
    weights = np.linalg.lstsq(design, values, rcond=None)[0]
    weights[np.abs(weights) < _NO_WEIGHT * np.abs(weights).max()] = 0.0
    return weights if weights.any() and same_values(design @ weights, values, _NO_WEIGHT) else None


def check_parts(fit: Any, position: int, label: str, parts: Sequence[tuple[float, Any]]) -> None:
    """An effect of a fit is a signed sum of models of its own, each of which can be refitted."""
    theirs = fit.framework.scaled_psi[:, position]
    whole = all(m.framework is not None and np.isfinite(m.all_coef).all() for _, m in parts)
    found = [sign * model.framework.scaled_psi[:, 0] for sign, model in parts] if whole else []
    if {part.shape for part in found} != {theirs.shape} or not np.allclose(
        sum(found), theirs, rtol=0, atol=_NO_WEIGHT * np.abs(theirs).mean()
    ):
        raise AfectError(
            f"The model of {label} was changed or refitted on its own, so it no longer gives the "
            f"estimate that the {type(fit).__name__} reports. Call fit() on the whole.",
            code="stale_fit",
        )


def same_values(
    ours: Array, theirs: Array, tolerance: float = _SINGLE, rounding: float = 0.0
) -> bool:
    """The host may have worked in single precision. Differences under ``rounding`` do not count."""
    atol = tolerance * np.abs(theirs).mean() + rounding
    return bool(np.allclose(ours, theirs, rtol=tolerance, atol=atol))
