"""Each supported class as a score, built from its stored predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    Arm,
    Model,
    Note,
    Overlap,
    arm_model,
    check_residual_variance,
    contrast_arms,
    overlap_of,
    residual_model,
)
from ...tables import Array, inputs
from ._data import Treatment

_ABOUT_ONE = 0.01  # weights whose mean is this close to 1 scale no estimate visibly

_IV_TYPE = Note(
    "Under score='IV-type', ml_g is trained on a target built from all folds, so it depends "
    "slightly on the rows that it predicts. The test treats it as out of sample."
)
_ONE_AT_A_TIME = Note(
    "DoubleMLPLIV fits one treatment at a time, and takes the others for exogenous controls or "
    "leaves them out. If they need instruments too, every estimate has a bias that this test "
    "cannot see. EconML's OrthoIV fits all treatments at once.",
    warning="endogenous_controls",
)


@dataclass(frozen=True)
class Built:
    targets: Array
    models: list[Model]
    overlap: Overlap | None = None
    notes: tuple[Note, ...] = ()
    clip: float | None = None


def partially_linear(treatment: Treatment) -> Built:
    targets, iv_type = treatment.targets, treatment.fit.score == "IV-type"
    notes: tuple[Note, ...] = (_IV_TYPE,) if iv_type else ()
    y_pred = treatment.predictions("ml_l")
    if treatment.fit.predictions is None and treatment.fit.sensitivity_elements is not None:
        d_pred, outcome, lost = _from_score(treatment)
        notes += lost
    else:
        d_pred, outcome = treatment.needed("ml_m", "ml_g" if iv_type else "ml_l")
    check_residual_variance("treatment", targets[:, 1], d_pred.T)
    models = [
        residual_model(
            targets,
            y_pred=(None if y_pred is None else y_pred[r]) if iv_type else outcome[r],
            d_pred=d_pred[r, :, None],
            g_pred=outcome[r] if iv_type else None,
        )
        for r in range(len(d_pred))
    ]
    return Built(targets, models, None, notes)


def _from_score(treatment: Treatment) -> tuple[Array, Array, tuple[Note, ...]]:
    """Without stored predictions, the sensitivity elements give the treatment's residual."""
    fit, at = treatment.fit, (slice(None), slice(None), treatment.position)
    y, d = treatment.targets[:, 0], treatment.targets[:, 1]
    elements = fit.sensitivity_elements
    d_res = (elements["riesz_rep"][at] / elements["nu2"][at]).T
    if not np.isfinite(d_res).all():
        check_residual_variance("treatment", d, d[:, None])
    y_res = fit.psi_elements["psi_b"][at].T / np.where(d_res != 0, d_res, np.inf)
    share = float(np.mean(d_res == 0))
    note = Note(
        f"The fit kept no predictions, and the outcome's residual cannot be recovered in the "
        f"{share:.1%} of rows whose treatment is predicted exactly. It is taken as zero there. "
        "Refit with store_predictions=True to use those rows.",
        warning="predictions_not_stored" if share > 0.05 else None,
    )
    return d - d_res, y - y_res, (note,) if share else ()


def instrumental(treatment: Treatment) -> Built:
    fit, targets = treatment.fit, treatment.targets
    if fit.partialZ:
        raise AfectError(
            "DoubleMLPLIV with partialZ is not supported, because its instrument is itself "
            "learned. Use the default DoubleMLPLIV, which partials out the covariates only.",
            code="unsupported",
        )
    names, iv_type = fit._dml_data.z_cols, fit.score == "IV-type"
    keys = ["ml_m"] if len(names) == 1 else [f"ml_m_{name}" for name in names]
    y_pred, d_pred, *z_preds = treatment.needed("ml_l", "ml_r", *keys)
    g_pred = treatment.needed("ml_g")[0] if iv_type else None
    check_residual_variance("treatment", targets[:, 1], d_pred.T)
    for j, z_pred in enumerate(z_preds):
        check_residual_variance("instrument", targets[:, 2 + j], z_pred.T)
    models = [
        residual_model(
            targets,
            y_pred=y_pred[r],
            d_pred=d_pred[r, :, None],
            z_pred=np.column_stack([z_pred[r] for z_pred in z_preds]),
            g_pred=None if g_pred is None else g_pred[r],
        )
        for r in range(len(d_pred))
    ]
    notes = (_IV_TYPE,) * iv_type + (_ONE_AT_A_TIME,) * bool(treatment.others)
    return Built(targets, models, None, notes)


def average_effect(treatment: Treatment) -> Built:
    y0, y1, propensity = treatment.needed("ml_g0", "ml_g1", "ml_m")
    fit, treated = treatment.fit, treatment.targets[:, 1]

    def arms(r: int, used: Array) -> tuple[Arm, ...]:
        weight, mean_weight = _weights(treatment, r)
        if fit.score == "ATTE":
            rate = np.mean(weight * treated)
            weight, mean_weight = weight * treated / rate, weight * used / rate
        among = treated if fit.score == "ATTE" else None
        return contrast_arms(
            1, used, (y0[r], y1[r]), weight=weight, mean_weight=mean_weight, treated=among
        )

    return _from_arms(treatment, treatment.targets, arms, propensity)


def potential_outcome(treatment: Treatment) -> Built:
    y_pred, propensity = treatment.needed("ml_g_d_lvl1", "ml_m")
    treated = 1.0 * (treatment.targets[:, 1] == treatment.fit.treatment_level)

    def arms(r: int, used: Array) -> tuple[Arm, ...]:
        weight, mean_weight = _weights(treatment, r)
        riesz = mean_weight / used
        return (Arm("this level", (1, 1.0), weight, riesz, y_pred[r], scale=mean_weight),)

    targets = np.column_stack([treatment.targets[:, 0], treated])
    return _from_arms(treatment, targets, arms, propensity)


def local_effect(treatment: Treatment) -> Built:
    if treatment.fit.normalize_ipw:
        raise AfectError(
            "DoubleMLIIVM with normalize_ipw=True is not supported: it normalises the instrument's "
            "propensity with the treatment, so its score is not the doubly robust one. Refit with "
            "normalize_ipw=False.",
            code="unsupported",
        )
    y0, y1, d0, d1, propensity = treatment.needed("ml_g0", "ml_g1", "ml_r0", "ml_r1", "ml_m")

    def arms(r: int, used: Array) -> tuple[Arm, ...]:
        return contrast_arms(2, used, (y0[r], y1[r]), d_preds=(d0[r], d1[r]))

    return _from_arms(treatment, treatment.targets, arms, propensity)


def _from_arms(
    treatment: Treatment,
    targets: Array,
    arms: Callable[[int, Array], tuple[Arm, ...]],
    propensity: Array,
) -> Built:
    inputs.check_propensity("ml_m", propensity)
    models = []
    for r, predicted in enumerate(propensity):
        found = arms(r, _normalised(treatment, predicted, targets[:, 1]))
        share = found[0].weight / found[0].weight.mean()
        models.append(arm_model(targets, found, propensity=predicted, share=share))
    overlap = overlap_of(targets, arms(0, propensity[0]), propensity[0])
    notes = calibration_notes(treatment.fit) + _about_weights(found[0].weight.mean())
    return Built(targets, models, overlap, notes, clip_of(treatment.fit))


def _about_weights(mean: float) -> tuple[Note, ...]:
    if abs(mean - 1) < _ABOUT_ONE:
        return ()
    text = (
        f"The weights have a mean of {mean:.3g}, and DoubleML does not divide by it, so its "
        "estimates are that multiple of a weighted mean effect. Groups in `by=` are weighted "
        "means. Divide the weights by their mean to make all of them so."
    )
    return (Note(text),)


def calibration_notes(fit: Any) -> tuple[Note, ...]:
    if not getattr(getattr(fit, "ps_processor_config", None), "calibration_method", None):
        return ()
    text = (
        "The propensities were calibrated across folds, so they depend slightly on the rows "
        "that they predict. The test treats them as out of sample."
    )
    return (Note(text),)


def clip_of(fit: Any) -> float | None:
    """The least propensity that the fit allows. Older releases call it a trimming threshold."""
    if (config := getattr(fit, "ps_processor_config", None)) is not None:
        return float(config.clipping_threshold)
    return getattr(fit, "trimming_threshold", None)


def _normalised(treatment: Treatment, propensity: Array, treated: Array) -> Array:
    """With ``normalize_ipw``, each arm's inverse weights are scaled to a mean of one."""
    if not treatment.fit.normalize_ipw:
        return propensity
    on, off = np.mean(treated / propensity), np.mean((1 - treated) / (1 - propensity))
    return np.where(treated == 1, propensity * on, 1 - (1 - propensity) * off)


def _weights(treatment: Treatment, repetition: int) -> tuple[Array, Array]:
    """The weights, and their mean given the covariates."""
    stored = treatment.fit._weights
    weight = inputs.vector("weights", stored["weights"])
    if "weights_bar" not in stored:
        return weight, weight
    return weight, inputs.vector("weights_bar", stored["weights_bar"][:, repetition])
