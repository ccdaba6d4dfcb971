"""From a DoubleML fit to one record per treatment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import HostResult, Note, Record, Untested
from ...tables import Array, as_covariates, inputs
from .._supported import check_no_data
from . import _models
from ._checks import check_folds_with_models, check_score
from ._classes import host_class, refusal
from ._data import Treatment, treatments
from ._panels import panel_record
from ._selection import sample_selection

_BUILDERS: dict[str, Callable[[Treatment], _models.Built]] = {
    "DoubleMLPLR": _models.partially_linear,
    "DoubleMLPLPR": _models.partially_linear,
    "DoubleMLPLIV": _models.instrumental,
    "DoubleMLIRM": _models.average_effect,
    "DoubleMLAPO": _models.potential_outcome,
    "DoubleMLIIVM": _models.local_effect,
    "DoubleMLSSM": sample_selection,
}
# Classes that are read another way, by ``adapt(fit, folds)`` of the module named.
_MODULES = {
    "DoubleMLDID": "._did",
    "DoubleMLDIDCS": "._did",
    "DoubleMLDIDBinary": "._did",
    "DoubleMLDIDCSBinary": "._did",
    "DoubleMLDIDMulti": "._did",
    "DoubleMLPQ": "._nonlinear",
    "DoubleMLQTE": "._nonlinear",
    "DoubleMLLPLR": "._nonlinear",
}


def token(fit: Any) -> object | None:
    return getattr(fit, "framework", None)


def adapt(fit: Any, folds: Any, data: Any) -> list[Record | Untested]:
    kind = host_class(fit)
    if kind not in (*_BUILDERS, *_MODULES, "DoubleMLAPOS"):
        raise refusal(fit)
    check_no_data(data)
    if kind in _MODULES:
        return import_module(_MODULES[kind], __package__).adapt(fit, folds)  # type: ignore[no-any-return]
    _check_fitted(fit)
    if kind == "DoubleMLAPOS":
        return [
            replace(record, host=_host_result(fit, level))
            for level, model in enumerate(fit.modellist)
            for record in adapt(model, folds, None)
        ]
    clusters = _clusters(fit)
    labels = _folds(fit) if folds is None else inputs.fold_codes(folds, fit.psi.shape[0])
    records: list[Record | Untested] = []
    for treatment in treatments(fit):
        level = f"={fit.treatment_level}" if kind == "DoubleMLAPO" else ""
        description, names = f"{kind} ({fit.score})", (treatment.name + level,)
        host = _host_result(fit, treatment.position)
        try:
            built = _BUILDERS[kind](treatment)
        except AfectError as problem:  # it may concern this treatment alone
            records.append(Untested(description, names, host, str(problem), len(labels)))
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
            notes=built.notes + _about_folds(treatment, folds is not None),
        )
        records.append(panel_record(record, treatment) if kind == "DoubleMLPLPR" else record)
    untested = [record for record in records if isinstance(record, Untested)]
    if len(untested) == len(records):
        raise AfectError(untested[0].reason)
    return records


def _check_fitted(fit: Any) -> None:
    if fit.framework is None:
        raise AfectError(f"This {type(fit).__name__} is not fitted. Call fit() first.")
    if callable(fit.score):
        raise AfectError(
            "A custom score is not supported, because its bias has no known form. Refit with one "
            "of the model's named scores, or describe the estimate with CrossFit."
        )
    if not np.isfinite(fit.all_coef).all():
        raise AfectError(
            "The fit's estimate is missing. Its splits were set again after the fit, its data or "
            "predictions have gaps, or the treatment has no residual variance. Check those, and "
            "call fit() again."
        )


def _clusters(fit: Any) -> Array | None:
    if (clustered := _clustered_fit(fit)) is None:
        return None
    return inputs.cluster_codes(clustered["cluster_vars"], fit.psi.shape[0])


def _folds(fit: Any) -> Array:
    rows = fit.psi.shape[0]
    repetitions = (_clustered_fit(fit) or {"smpls": fit.smpls})["smpls"]
    return np.column_stack([inputs.folds_from_splits(splits, rows) for splits in repetitions])


def _clustered_fit(fit: Any) -> dict[str, Any] | None:
    """The clusters and splits as they were fitted. Those of the data follow later changes."""
    found = getattr(fit.framework, "cluster_dict", None)
    return found or getattr(fit.framework, "_cluster_dict", None)  # private in older releases


def _host_result(fit: Any, position: int) -> HostResult:
    coef, se, by_repetition = (np.array(v, dtype=float) for v in (fit.coef, fit.se, fit.all_coef))
    return HostResult(coef[[position]], se[[position]], by_repetition[[position]])


def _about_folds(treatment: Treatment, given: bool) -> tuple[Note, ...]:
    if given:
        return (Note("The folds are those passed as `folds=`, not the fit's own."),)
    # A nested cross-fit's inner predictions cover only the training rows.
    learners = [name for name in treatment.fit.predictions or () if "_inner_" not in name]
    external = list(filter(treatment.is_external, learners))
    if not external:
        return ()
    text = (
        f"The predictions of {', '.join(external)} are external. The fit's own folds are assumed "
        "to be the ones that made them; if they are not, pass the right ones as `folds=`."
    )
    return (Note(text),)
