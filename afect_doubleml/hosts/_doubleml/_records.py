"""From a DoubleML fit whose score is linear in the effect to one record per treatment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...errors import AfectError
from ...scores import Record, Untested
from ...tables import as_covariates, inputs
from ._checks import check_folds_with_models, check_parts, check_score
from ._classes import host_class
from ._data import Treatment, treatments
from ._fit import check_fitted, clusters_of, fold_origin_notes, folds_of, host_result
from ._models import Built, potential_outcome
from ._panels import panel_record


def level_records(fit: Any, folds: Any) -> list[Record | Untested]:
    """A ``DoubleMLAPOS`` holds a model for each level of its treatment."""
    check_fitted(fit)
    for position, model in enumerate(fit.modellist):
        check_parts(fit, position, f"level {model.treatment_level}", [(1.0, model)])
    return [
        replace(record, host=host_result(fit, level))
        for level, model in enumerate(fit.modellist)
        for record in linear_records(potential_outcome, model, folds)
    ]


def linear_records(
    build: Callable[[Treatment], Built], fit: Any, folds: Any
) -> list[Record | Untested]:
    check_fitted(fit)
    kind = host_class(fit)
    clusters = clusters_of(fit)
    labels = folds_of(fit) if folds is None else inputs.fold_codes(folds, fit.psi.shape[0])
    records: list[Record | Untested] = []
    problems = []
    for treatment in treatments(fit):
        level = f"={fit.treatment_level}" if kind == "DoubleMLAPO" else ""
        description, names = f"{kind} ({fit.score})", (treatment.name + level,)
        host = host_result(fit, treatment.position)
        try:
            built = build(treatment)
        except AfectError as problem:  # it may concern this treatment alone
            records.append(Untested(description, names, host, str(problem), len(labels)))
            problems.append(problem)
            continue
        check_score(treatment, built.models)
        if folds is None:
            check_folds_with_models(treatment, labels)
        record = Record(
            description=description,
            names=names,
            models=tuple(built.models),
            targets=built.targets,
            x=as_covariates(treatment.table, len(labels)),
            folds=labels,
            clusters=clusters,
            host=host,
            overlap=built.overlap,
            clip=built.clip,
            notes=built.notes + fold_origin_notes(treatment, folds is not None),
            other_treatments=treatment.others,
            has_selection=kind == "DoubleMLSSM",
        )
        records.append(panel_record(record, treatment) if kind == "DoubleMLPLPR" else record)
    if len(problems) == len(records):
        raise problems[0]
    return records
