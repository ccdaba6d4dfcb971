"""Records of the estimators that regress residuals on residuals: the DML family and OrthoIV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
    Untested,
    first_stage_fit,
    instrumented_model,
    outer_rows,
    residual_model,
)
from ...tables import Array, distinct_names, inputs
from ._data import Data
from ._effects import (
    Question,
    ReportedEffect,
    final_features,
    reported_effects,
    row_names,
    steps_of,
)
from ._final_stage import design_of, not_solved, solves
from ._identified import exactly_predicted, identified_treatments
from ._notes import first_stage_notes, interval_notes, stand_in_notes
from ._nuisances import FirstStage, Outputs
from ._treatments import independent_treatments, redundant_features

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
) -> list[Record | Untested]:
    """The effects of a least-squares or two-stage least-squares final stage."""
    rows = _Rows(fit, data, stage)
    pooled, features = rows.pooled, final_features(fit, data.X, len(data))
    reported = reported_effects(fit, data, features, question)
    names = distinct_names([effect.name for effect in reported])
    reported = [replace(effect, name=name) for effect, name in zip(reported, names, strict=True)]
    effects = [replace(e, treatments=rows.contrast(e.treatments)) for e in rows.testable(reported)]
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
    names = [effect.name for effect in design.effects]
    coefficients = sum(not effect.is_average for effect in design.effects)
    description = "partially linear" + ("" if pooled.z is None else " IV")
    description += "" if data.X is None else ", varying effect"
    records: list[Record | Untested] = []
    for outcome, offset in enumerate(rows.offsets().T):
        host = design.host(outcome, pooled=len(stage.iterations) > 1)
        response = pooled.y[:, outcome] - offset
        if not solves(
            data, host, design.stage.contrasts, left * rows.mass[:, None], right, response
        ):
            unsolved = redundant_features(fit) if rows.treatments.redundant else not_solved()
            raise next(iter(rows.problems), unsolved)
        notes = interval_notes(fit, data, host) + design.notes
        record = rows.record(description, names, outcome, host, notes, final, offset)
        records.append(replace(record, coefficients=coefficients))
        records += rows.untested(description, reported, names, outcome)
    return records


def variance_weighted_records(
    fit: Any, data: Data, stage: FirstStage, question: Question | None
) -> list[Record | Untested]:
    """The constant effect on the first-stage residuals, whatever the final stage made of them."""
    rows = _Rows(fit, data, stage)
    steps = [s for s in steps_of(fit, data, question) if rows.treatments.moves(s.treatments)]
    unknown = np.full(rows.y.shape[1], np.nan)
    reported = [
        ReportedEffect(name, np.ones(1), step.treatments, unknown, unknown)
        for name, step in zip(distinct_names([step.name for step in steps]), steps, strict=True)
    ]
    effects = rows.testable(reported)
    names = [effect.name for effect in effects]
    contrasts = np.array([rows.contrast(effect.treatments) for effect in effects])
    final = None if _is_identity(contrasts) else FinalStage(np.ones((len(data), 1)), contrasts)
    left = rows.pooled.t * rows.mass[:, None]
    coefs = contrasts @ np.linalg.solve(left.T @ rows.pooled.t, left.T @ rows.pooled.y)
    description = f"variance-weighted effect, not {type(fit).__name__}'s own"
    se, pooled = np.full(len(names), np.nan), len(stage.iterations) > 1
    tested = "the variance-weighted average effect on the fit's first-stage residuals"
    notes = (*stand_in_notes(fit, tested, question), *[_NOT_THE_AVERAGE] * (data.X is not None))
    records: list[Record | Untested] = []
    for outcome, coef in enumerate(coefs.T):
        host = HostResult(coef, se, pooled=pooled)
        record = rows.record(description, names, outcome, host, notes, final)
        records.append(replace(record, stand_in=True))
        records += rows.untested(description, reported, names, outcome)
    return records


class _Rows:
    """What the records of all outcomes share."""

    def __init__(self, fit: Any, data: Data, stage: FirstStage) -> None:
        self.fit, self.data, self.folds = fit, data, stage.folds
        self.y, t = _table(data.y), _table(data.t)
        self.treatments = independent_treatments(fit, t)
        self.stage, own = stage, self.treatments.kept
        residuals = [_table(outputs[1])[:, own] for outputs in stage.iterations]
        self.identified = identified_treatments(t[:, own], residuals)
        self.problems = list(self.identified.problems.values())
        self.columns = [own[at] for at in self.identified.kept]
        self.t = t[:, self.columns]
        self.projected = data.z is not None and fit.models_nuisance_[0][0]._projection
        self.z, self.instruments = self._instruments()
        self.pooled = self._residuals(stage.pooled)
        self.iterations = [self._residuals(outputs) for outputs in stage.iterations]
        self.weights = inputs.sample_weights("sample_weight", data.weights, len(data))
        self.mass = np.ones(len(data)) if self.weights is None else self.weights
        self.clusters = inputs.cluster_codes(data.groups, len(data))

    def contrast(self, step: Array) -> Array:
        """A change in the fit's treatments, as one in those of the records."""
        return (step @ self.treatments.loadings)[self.identified.kept]

    def testable(self, effects: Sequence[ReportedEffect]) -> list[ReportedEffect]:
        if not (found := [effect for effect in effects if not self._problem(effect)]):
            raise self.problems[0]
        return found

    def untested(
        self, description: str, effects: Sequence[ReportedEffect], tested: list[str], outcome: int
    ) -> Iterator[Untested]:
        """Each of one outcome's effects that is not identified."""
        shown = [effect for effect in effects if effect.name in tested or self._problem(effect)]
        for at, effect in enumerate(shown, outcome * len(shown)):
            if problem := self._problem(effect):
                names = row_names(self.fit, self.data, outcome, [effect.name])
                host = HostResult(effect.coef[[outcome]], effect.se[[outcome]])
                rows, reason = len(self.data), str(problem)
                yield Untested(description, names, host, reason, rows, (), problem.code, (at,))

    def offsets(self) -> Array:
        """What a linear final stage takes out of each outcome beside the kept treatments' terms.

        That is a constant of its own, and the term of any treatment that is predicted exactly.
        Such a residual is the learner's rounding or shrinkage, but its slope can be huge.
        """
        offsets = np.broadcast_to(getattr(self.fit.model_final_, "intercept_", 0.0), self.y.shape)
        if not (exact := [self.treatments.kept[at] for at in self.identified.predicted]):
            return offsets
        slopes = self.fit.ortho_learner_model_final_.predict(self.data.X)
        slopes = slopes.reshape(len(slopes), self.y.shape[1], -1)[..., exact]
        return offsets + (slopes * _table(self.stage.pooled[1])[:, None, exact]).sum(axis=2)

    def record(
        self,
        description: str,
        names: list[str],
        outcome: int,
        host: HostResult,
        notes: tuple[Note, ...],
        final: FinalStage | None = None,
        offset: Array | float = 0.0,
    ) -> Record:
        """The record of one outcome. ``offset`` joins its prediction."""
        instruments = [] if self.z is None else [self.z]
        targets = np.column_stack([self.y[:, outcome], self.t, *instruments])
        return Record(
            description=description,
            names=row_names(self.fit, self.data, outcome, names),
            models=tuple(self._model(targets, r, outcome, final, offset) for r in self.iterations),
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
        offset: Array | float,
    ) -> Model:
        y_pred = targets[:, 0] - residuals.y[:, outcome] + offset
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

    def _problem(self, effect: ReportedEffect) -> AfectError | None:
        return self.identified.problem(effect.treatments @ self.treatments.loadings)

    def _instruments(self) -> tuple[Array | None, list[int]]:
        """Those that keep a residual, and their positions."""
        if self.data.z is None:
            return None, []
        # A projected instrument is itself a prediction. Its raw target is the treatment.
        z = _table(self.data.t if self.projected else self.data.z)
        columns = self.columns if self.projected else list(range(z.shape[1]))
        residuals = [_table(outputs[2])[:, columns] for outputs in self.stage.iterations]
        exact = exactly_predicted("instrument", z[:, columns], residuals)
        self.problems += exact.values()
        if len(columns) - len(exact) < len(self.columns):
            raise self.problems[-1]
        columns = [column for at, column in enumerate(columns) if at not in exact]
        return z[:, columns], columns

    def _residuals(self, outputs: Outputs) -> _Residuals:
        y, t, *z = map(_table, outputs)
        return _Residuals(y, t[:, self.columns], z[0][:, self.instruments] if z else None)


def _is_identity(contrasts: Array) -> bool:
    return np.array_equal(contrasts, np.eye(len(contrasts)))


def _table(values: Array) -> Array:
    return np.array(values, dtype=float).reshape(len(values), -1)
