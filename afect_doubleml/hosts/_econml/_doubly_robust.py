"""Records of DRLearner and its subclasses: one for each level, against the baseline."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import HostResult, Note, Record, Untested
from ...tables import Array, distinct_names, inputs, take
from ._arms import ArmRows, Levels, indicators, level_signs
from ._classes import is_least_squares
from ._data import Data
from ._effects import (
    Question,
    ReportedEffect,
    TreatmentChange,
    average_effects,
    final_features,
    reported_effects,
    steps_of,
)
from ._final_stage import design_of, not_solved, solves
from ._notes import interval_notes, stand_in_notes
from ._nuisances import FirstStage, Outputs, out_of_fold

_TOLERANCE = 1e-4  # the relative rounding of doubly robust outcomes from single-precision data
_SAME_MEAN = 1e-6  # in standard deviations of the scores, which only rounding stays within


def doubly_robust_records(
    fit: Any, data: Data, stage: FirstStage, question: Question | None
) -> list[Record | Untested]:
    """The fit's own effects where its final stage is linear, else the mean of its scores."""
    scores = _Scores(fit, data, stage, question)
    if not is_least_squares(fit):
        steps, own = steps_of(fit, data, question), _own_averages(fit, data, question)
        return [scores.mean_record(step, own.get(step.name)) for step in steps]
    features = final_features(fit, data.X, len(data))
    effects = reported_effects(fit, data, features, question)
    return [
        scores.linear_record(features, [average, *_coefficients_of(average, effects)])
        for average in effects
        if average.is_average
    ]


def _coefficients_of(
    average: ReportedEffect, effects: list[ReportedEffect]
) -> list[ReportedEffect]:
    same = (e for e in effects if np.array_equal(e.treatments, average.treatments))
    return [effect for effect in same if not effect.is_average]


def _own_averages(fit: Any, data: Data, question: Question | None) -> dict[str, ReportedEffect]:
    """Those of a penalised linear final stage. An intercept makes them the scores' means."""
    final = fit.ortho_learner_model_final_
    model = final.model_cate if final._multitask_model_final else final.models_cate[0]
    if not hasattr(model, "coef_"):
        return {}
    effects = average_effects(fit, data, np.ones((1, 1)), question)
    return {effect.name: effect for effect in effects}


class _Scores:
    """The doubly robust outcomes of a fit, and the predictions that they are made of."""

    def __init__(self, fit: Any, data: Data, stage: FirstStage, question: Question | None) -> None:
        self.fit, self.data, self.question = fit, data, question
        kept, self.notes = _untrimmed(fit, stage)
        weights = inputs.sample_weights("sample_weight", take(data.weights, kept), int(kept.sum()))
        self.rows = ArmRows(fit, data, stage.folds, kept, weights)
        self.mass = np.ones(int(kept.sum())) if weights is None else weights
        self.outcomes = stage.pooled[0].reshape(len(data), -1)[kept]
        self.pooled = len(stage.iterations) > 1
        self.predictions = [
            _predictions(models, labels, outputs, data, indicators(data))
            for models, labels, outputs in zip(
                fit.models_nuisance_, stage.folds.T, stage.iterations, strict=True
            )
        ]

    def linear_record(self, features: Array, effects: list[ReportedEffect]) -> Record | Untested:
        """The least-squares ``effects`` of one change of level."""
        step = TreatmentChange(effects[0].name, effects[0].treatments)
        single = [replace(effect, treatments=np.ones(1)) for effect in effects]
        design = design_of(features[self.rows.kept], self.mass, single)
        if not design.effects:
            return self.mean_record(step, None)
        host, right = design.host(0, self.pooled), design.stage.features
        left, response = right * self.mass[:, None], self.outcomes @ level_signs(step.treatments)
        if not solves(self.data, host, design.stage.contrasts, left, right, response):
            raise not_solved()
        varying = self.data.X is not None
        record = self.rows.record(
            "average effect" + (", varying effect" if varying else ""),
            distinct_names([effect.name for effect in design.effects]),
            step.treatments,
            self._levels(step),
            host,
            interval_notes(self.fit, self.data, host) + design.notes + self.notes,
            final=design.stage if varying else None,
        )
        coefficients = sum(not effect.is_average for effect in design.effects)
        return replace(record, coefficients=coefficients) if isinstance(record, Record) else record

    def mean_record(self, step: TreatmentChange, own: ReportedEffect | None) -> Record | Untested:
        """The mean of the scores, which stands in unless it is the fit's ``own`` average."""
        response = self.outcomes @ level_signs(step.treatments)
        mean = np.average(response, weights=self.mass, keepdims=True)
        stand_in = own is None or abs(own.coef[0] - mean[0]) > _SAME_MEAN * response.std()
        if own is None or stand_in:
            host = HostResult(mean, np.full(1, np.nan), pooled=self.pooled)
            description = f"mean of the doubly robust scores, not {type(self.fit).__name__}'s own"
            tested = "the mean of the doubly robust scores that the final stage was fitted to"
            notes = stand_in_notes(self.fit, tested, self.question)
        else:
            host, description = HostResult(own.coef, own.se, pooled=self.pooled), "average effect"
            notes = interval_notes(self.fit, self.data, host)
        return self.rows.record(
            description,
            [step.name],
            step.treatments,
            self._levels(step),
            host,
            notes + self.notes,
            stand_in=bool(stand_in),
        )

    def _levels(self, step: TreatmentChange) -> list[Levels]:
        signs = level_signs(step.treatments)
        return [
            Levels(y_pred, signs / propensity, propensity, unclipped)
            for y_pred, propensity, unclipped in self.predictions
        ]


def _predictions(
    models: list[Any], labels: Array, outputs: Outputs, data: Data, inside: Array
) -> Outputs:
    """Each arm's outcome, propensity and unclipped propensity. EconML returns them mixed."""
    table = np.hstack([part for part in (data.X, data.W) if part is not None])
    units = np.eye(inside.shape[1])[:, 1:]

    def compute(model: Any, rows: Array) -> Outputs:
        learner, arms = model._model_regression, []
        for unit in units:
            given = np.hstack([table[rows], np.tile(unit, (len(rows), 1))])
            classifies = hasattr(learner, "predict_proba")
            arms.append(
                learner.predict_proba(given)[:, 1] if classifies else learner.predict(given)
            )
        y_pred = np.column_stack([np.ravel(arm) for arm in arms])
        if len(outputs) == 3:
            return y_pred, outputs[1][rows], outputs[2][rows]
        # Older releases return no unclipped propensities, and the oldest only the observed arm's.
        unclipped = model._model_propensity.predict_proba(table[rows])
        if outputs[1].ndim == 2:
            return y_pred, outputs[1][rows], unclipped
        return y_pred, np.maximum(unclipped, model._min_propensity), unclipped

    y_pred, propensity, unclipped = out_of_fold(models, labels, compute)
    y = data.y.astype(float).reshape(-1, 1)
    rebuilt, kept = y_pred + inside * (y - y_pred) / propensity, outputs[0].reshape(y_pred.shape)
    if not np.allclose(rebuilt, kept, rtol=_TOLERANCE, atol=_TOLERANCE * kept.std()):
        raise AfectError(
            "The fit's doubly robust outcomes do not follow from its learners' predictions. Use "
            "learners that predict the same on every call, and a tested release of EconML."
        )
    return y_pred, propensity, unclipped


def _untrimmed(fit: Any, stage: FirstStage) -> tuple[Array, tuple[Note, ...]]:
    """The rows that the final stage was fitted on, and a note if that is not all of them."""
    if not getattr(fit, "n_samples_trimmed_", 0):
        return np.ones(len(stage.folds), dtype=bool), ()
    kept = fit.ortho_learner_model_final_._compute_trim_mask(stage.pooled[2])
    text = (
        f"EconML trimmed {fit.n_samples_trimmed_:,} rows with extreme propensities. The test "
        "leaves them out too, and says nothing of the effect on them."
    )
    return kept, (Note(text),)
