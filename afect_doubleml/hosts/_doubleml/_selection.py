"""``DoubleMLSSM``: with outcomes missing at random, each arm is a level's selected rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import Ridge
from sklearn.preprocessing import scale

from ...errors import AfectError
from ...scores import Arm, Learner, Model, Note, arm_model, overlap_of
from ...tables import Array, as_covariates, dense, inputs
from ._data import STALE, Treatment
from ._models import Built, calibration_notes

_CERTAIN = 1e-3  # the host does not clip selection chances, and trees predict 0 and 1

_NORMALISED = Note(
    "With normalize_ipw=True, DoubleMLSSM scales each arm's weights to the arm's share of the rows "
    "instead of to one. Its estimate is then biased whenever ml_g is wrong, however good the "
    "propensities are. Refit with normalize_ipw=False.",
    warning="not_doubly_robust",
)


def sample_selection(treatment: Treatment) -> Built:
    fit = treatment.fit
    if fit.score != "missing-at-random":
        raise AfectError(
            f"DoubleMLSSM with score={fit.score!r} is not supported: its selection chance is an "
            "input of the other learners, so its bias is no product of two errors. If outcomes "
            "are missing at random given the covariates, refit with score='missing-at-random'.",
            code="unsupported",
        )
    if fit._dml_data.s is None:
        raise AfectError(STALE, code="stale_fit")
    predictions = treatment.needed("ml_g_d0", "ml_g_d1", "ml_m", "ml_pi")
    inputs.check_propensity("ml_m", predictions[2])
    y, d = treatment.targets[:, 0], inputs.binary(treatment.name, treatment.targets[:, 1])
    selected = inputs.binary("s", fit._dml_data.s, len(y))
    y = np.where(selected == 1, y, y[selected == 1].mean())  # in place of the user's placeholder
    targets = np.column_stack([y, d * selected, (1 - d) * selected])
    x = dense(as_covariates(treatment.table, len(y)).values)
    x = np.nan_to_num(x, posinf=0.0, neginf=0.0)
    models = [
        _model(targets, d, x, y0, y1, m, pi, fit.normalize_ipw)
        for y0, y1, m, pi in zip(*predictions, strict=True)
    ]
    assert models[0].weighted is not None
    overlap = overlap_of(targets, models[0].weighted.arms, predictions[2][0])
    notes = calibration_notes(fit) + ((_NORMALISED,) if fit.normalize_ipw else ())
    return Built(targets, models, overlap, notes)


def _model(
    targets: Array, d: Array, x: Array, y0: Array, y1: Array, m: Array, pi: Array, normalised: bool
) -> Model:
    arms, chances = [], []
    features = np.column_stack([x, logit(m)])
    for name, column, sign, level, treated, y_pred in (
        ("treated", 1, 1.0, d == 1, m, y1),
        ("untreated", 2, -1.0, d == 0, 1 - m, y0),
    ):
        inside = targets[:, column] == 1
        chances.append(treated * _selection_at_level(pi, level, features))
        own = np.where(inside, treated * pi, chances[-1])
        riesz = sign / own
        if normalised:
            riesz *= level.sum() / np.abs(riesz[inside]).sum()
        weight = np.full(len(d), sign)
        arms.append(
            Arm(name, (column, 1.0), weight, riesz, y_pred, propensity=chances[-1], own_chance=own)
        )
    model = arm_model(targets, arms, propensity=chances[0])
    # The fit's own two classifiers are reported, in a subspace that serves both arms.
    both = replace(model.subspaces[-1], targets=(1, 2), predictions=np.column_stack(chances))
    classifiers = (
        Learner("propensity", d - m, len(arms)),
        Learner("selection", targets[:, 1:].sum(axis=1) - pi, len(arms)),
    )
    return replace(
        model,
        subspaces=(*model.subspaces[:-1], both),
        learners=(*model.learners[:-1], *classifiers),
    )


def _selection_at_level(pi: Array, level: Array, features: Array) -> Array:
    """Every row's chance of selection at one level of the treatment, as a function of x alone.

    The host predicts it only at a row's own level. Used as it is, it would give away that level
    to any regression that reads it. The line found here is exact for a logistic learner.
    """
    odds = logit(np.clip(pi[level], _CERTAIN, 1 - _CERTAIN))
    standard = scale(features)
    fitted = Ridge().fit(standard[level], odds).predict(standard)
    return expit(np.clip(fitted, odds.min(), odds.max()))  # type: ignore[no-any-return]
