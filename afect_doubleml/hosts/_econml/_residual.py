"""Records of the estimators that regress residuals on residuals: the DML family and OrthoIV."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    FinalStage,
    HostResult,
    Model,
    Note,
    Record,
    check_residual_variance,
    outer_rows,
    residual_model,
)
from ...tables import Array, distinct_names, inputs
from ._data import Data
from ._effects import Question, final_features, reported_effects, row_names, steps_of
from ._final_stage import design_of, not_solved, solves
from ._instruments import first_stage_fit, instrumented_model
from ._notes import first_stage_notes, interval_notes, stand_in_notes
from ._nuisances import FirstStage, Outputs
from ._treatments import COLLINEAR, independent_treatments, redundant_features

_NOT_THE_AVERAGE = Note(
    "Do not publish this interval for `ate(X)`. It gives more weight to rows whose treatment "
    "varies more, so the two differ where the effect varies too. For an interval of the average "
    "effect, fit LinearDML with a `featurizer` that follows the effect, and diagnose that."
)


@dataclass(frozen=True)
class _Residuals:
    """One iteration's residuals, with a column per outcome, treatment and instrument."""

    y: Array
    t: Array
    z: Array | None


def linear_records(
    fit: Any, data: Data, stage: FirstStage, question: Question | None
) -> list[Record]:
    """The effects of a least-squares or two-stage least-squares final stage."""
    rows = _Rows(fit, data, stage)
    pooled, features = rows.pooled, final_features(fit, data.X, len(data))
    effects = [
        replace(effect, treatments=effect.treatments @ rows.treatments.loadings)
        for effect in reported_effects(fit, data, features, question)
    ]
    scales = np.linalg.norm(pooled.t, axis=0)
    mass = rows.mass * ((pooled.t / scales) ** 2).sum(axis=1)
    design = design_of(features, mass, effects, scales.max() / scales.min())
    steps = np.array([effect.treatments for effect in design.effects])
    final = None if data.X is None and _is_identity(steps) else design.stage
    right = outer_rows(design.stage.features, pooled.t)
    left = right
    if pooled.z is not None:
        instruments = outer_rows(design.stage.features, pooled.z)
        left = instruments @ first_stage_fit(instruments, right, rows.weights)
    # A final model with a constant of its own takes that constant out of the outcome's residual.
    constants = np.broadcast_to(getattr(fit.model_final_, "intercept_", 0.0), pooled.y.shape[1:])
    names = distinct_names([effect.name for effect in design.effects])
    description = "partially linear" + ("" if pooled.z is None else " IV")
    description += "" if data.X is None else ", varying effect"
    records = []
    for outcome, constant in enumerate(constants):
        host = design.host(outcome, pooled=len(stage.iterations) > 1)
        response = pooled.y[:, outcome] - constant
        if not solves(
            data, host, design.stage.contrasts, left * rows.mass[:, None], right, response
        ):
            raise redundant_features(fit) if rows.treatments.redundant else not_solved()
        notes = interval_notes(fit, data, host) + design.notes
        records.append(rows.record(description, names, outcome, host, notes, final, constant))
    coefficients = sum(not effect.is_average for effect in design.effects)
    return [replace(record, coefficients=coefficients) for record in records]


def variance_weighted_records(
    fit: Any, data: Data, stage: FirstStage, question: Question | None
) -> list[Record]:
    """The constant effect on the first-stage residuals, whatever the final stage made of them."""
    rows = _Rows(fit, data, stage)
    steps = [s for s in steps_of(fit, data, question) if rows.treatments.moves(s.treatments)]
    names = distinct_names([step.name for step in steps])
    contrasts = np.array([step.treatments for step in steps]) @ rows.treatments.loadings
    final = None if _is_identity(contrasts) else FinalStage(np.ones((len(data), 1)), contrasts)
    left = rows.pooled.t * rows.mass[:, None]
    coefs = contrasts @ np.linalg.solve(left.T @ rows.pooled.t, left.T @ rows.pooled.y)
    description = f"variance-weighted effect, not {type(fit).__name__}'s own"
    se, pooled = np.full(len(names), np.nan), len(stage.iterations) > 1
    tested = "the variance-weighted average effect on the fit's first-stage residuals"
    notes = (*stand_in_notes(fit, tested, question), *[_NOT_THE_AVERAGE] * (data.X is not None))
    records = [
        rows.record(description, names, outcome, HostResult(coef, se, pooled=pooled), notes, final)
        for outcome, coef in enumerate(coefs.T)
    ]
    return [replace(record, stand_in=True) for record in records]


class _Rows:
    """What the records of all outcomes share."""

    def __init__(self, fit: Any, data: Data, stage: FirstStage) -> None:
        self.fit, self.data, self.folds = fit, data, stage.folds
        self.y, t = _table(data.y), _table(data.t)
        self.treatments = independent_treatments(fit, t)
        self.t = t[:, self.treatments.kept]
        self.projected = data.z is not None and fit.models_nuisance_[0][0]._projection
        # A projected instrument is itself a prediction. Its raw target is the treatment.
        self.z = self.t if self.projected else None if data.z is None else _table(data.z)
        self.pooled = self._residuals(stage.pooled)
        self.iterations = [self._residuals(outputs) for outputs in stage.iterations]
        self.weights = inputs.sample_weights("sample_weight", data.weights, len(data))
        self.mass = np.ones(len(data)) if self.weights is None else self.weights
        self.clusters = inputs.cluster_codes(data.groups, len(data))
        for residuals in self.iterations:
            _check_identified("treatment", self.t, residuals.t)
            if self.z is not None and residuals.z is not None:
                _check_identified("instrument", self.z, residuals.z)

    def record(
        self,
        description: str,
        names: list[str],
        outcome: int,
        host: HostResult,
        notes: tuple[Note, ...],
        final: FinalStage | None = None,
        constant: float = 0.0,
    ) -> Record:
        """The record of one outcome. ``constant`` is the final model's own intercept."""
        instruments = [] if self.z is None else [self.z]
        targets = np.column_stack([self.y[:, outcome], self.t, *instruments])
        return Record(
            description=description,
            names=row_names(self.fit, self.data, outcome, names),
            models=tuple(
                self._model(targets, r, outcome, final, constant) for r in self.iterations
            ),
            targets=targets,
            x=self.data.covariates,
            folds=self.folds,
            clusters=self.clusters,
            host=host,
            notes=notes + self.treatments.notes + first_stage_notes(self.fit, self.data),
        )

    def _model(
        self,
        targets: Array,
        residuals: _Residuals,
        outcome: int,
        final: FinalStage | None,
        constant: float,
    ) -> Model:
        y_pred = targets[:, 0] - residuals.y[:, outcome] + constant
        d_pred = self.t - residuals.t
        if residuals.z is None:
            return residual_model(
                targets, y_pred=y_pred, d_pred=d_pred, weights=self.weights, final=final
            )
        z_pred = d_pred if self.projected else self.z - residuals.z
        return instrumented_model(
            np.column_stack([targets[:, 0], self.t, z_pred + residuals.z]),
            y_pred=y_pred,
            d_pred=d_pred,
            z_pred=z_pred,
            weights=self.weights,
            final=final,
        )

    def _residuals(self, outputs: Outputs) -> _Residuals:
        (y, t, *rest), kept = map(_table, outputs), self.treatments.kept
        z = None if not rest else rest[0][:, kept] if self.projected else rest[0]
        return _Residuals(y, t[:, kept], z)


def _is_identity(contrasts: Array) -> bool:
    return np.array_equal(contrasts, np.eye(len(contrasts)))


def _table(values: Array) -> Array:
    return np.array(values, dtype=float).reshape(len(values), -1)


def _check_identified(name: str, values: Array, residuals: Array) -> None:
    for at, (column, residual) in enumerate(zip(values.T, residuals.T, strict=True), 1):
        role = f"{name} in column {at}" if values.shape[1] > 1 else name
        check_residual_variance(role, column, (column - residual)[:, None])
    singular = np.linalg.svd(residuals / np.linalg.norm(residuals, axis=0), compute_uv=False)
    if name == "treatment" and singular[-1] < COLLINEAR:
        raise AfectError(
            "The treatments' residuals are collinear, so their effects are not identified. Drop a "
            "treatment that the others and the covariates determine.",
            code="not_identified",
        )
