"""Choose the score of an EconML class, and take a fit through every step to its records."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from ...scores import Note, Record, Untested
from ...tables import Table
from .._learners import undisturbed
from .._supported import unsupported
from ._classes import host_class, is_least_squares, not_fitted
from ._conditional import FinalStageEffects
from ._data import Data, not_the_data, read_data
from ._doubly_robust import doubly_robust_records
from ._effects import Question
from ._folds import check_cross_fitted, no_data, recover_first_stage
from ._forest import forest_records, has_doubly_robust_ate
from ._nuisances import FirstStage
from ._refit import asked_again, copy_notes, seeded_copy
from ._remedies import Caller, FoldsLost, RefitNeeded, refusal
from ._residual import linear_records, variance_weighted_records

_Builder: TypeAlias = Callable[
    [Any, Data, FirstStage, Question | None], Sequence[Record | Untested]
]

_LINEAR = ("LinearDML", "DML", "OrthoIV")
_NONLINEAR = ("SparseLinearDML", "KernelDML", "NonParamDML", "CausalForestDML")
_DOUBLY_ROBUST = ("DRLearner", "LinearDRLearner", "SparseLinearDRLearner", "ForestDRLearner")
SUPPORTED = _LINEAR + _NONLINEAR + _DOUBLY_ROBUST


def check_supported(fit: Any) -> None:
    """Refuse a class that has no records, and an estimator that is not fitted."""
    if host_class(fit) not in SUPPORTED:
        raise unsupported(fit)
    if not hasattr(fit, "score_") or not fit.models_nuisance_:
        raise not_fitted(fit)


def fit_records(
    fit: Any,
    folds: Any,
    data: Any,
    caller: Caller = "econml",
    question: Question | None = None,
    *,
    complete: bool = False,
    refit_seed: int | None = None,
) -> list[Record | Untested]:
    """The records of an estimator. ``complete`` says that ``data`` lacks no keyword of its fit.

    With a ``refit_seed``, they are those of a copy if its own folds are lost.
    """
    check_supported(fit)
    notes: tuple[Note, ...] = ()
    with undisturbed():
        try:
            check_cross_fitted(fit)
            if data is None and fit._cached_values is None:
                raise no_data(fit, folds)
            fitted = read_data(fit, data, complete=complete)
            _check_final_stage(fit, fitted)
            try:
                stage = recover_first_stage(fit, fitted, folds)
            except FoldsLost:
                if refit_seed is None:
                    raise
                other = seeded_copy(fit, data, refit_seed)
                questions = question, asked_again(question, other)
                notes = copy_notes((fit, other), fitted, questions)
                fit, question = other, questions[1]
                fitted = read_data(fit, data, complete=True)
                stage = recover_first_stage(fit, fitted, None)
            records = _builder(fit)(fit, fitted, stage, question)
        except RefitNeeded as needed:
            given = data if isinstance(data, Mapping) else None
            raise refusal(needed, fit, caller, given) from needed.__cause__
    passed = () if complete or data is None else data.values()
    indexes = tuple(part.index for part in passed if isinstance(part, pd.Series | pd.DataFrame))
    table = Table(len(fitted), indexes)
    effects = None if fitted.X is None else FinalStageEffects(fit, fitted.X, question is None)
    return [
        replace(r, table=table, conditional=effects, notes=notes + r.notes, of_copy=bool(notes))
        if isinstance(r, Record)
        else r
        for r in records
    ]


def _builder(fit: Any) -> _Builder:
    kind = host_class(fit)
    if kind in _DOUBLY_ROBUST:
        return doubly_robust_records
    if kind == "OrthoIV" or (kind in _LINEAR and is_least_squares(fit)):
        return linear_records
    if kind == "CausalForestDML" and has_doubly_robust_ate(fit):
        return forest_records
    return variance_weighted_records


def _check_final_stage(fit: Any, data: Data) -> None:
    """A refit that fails leaves the earlier fit's results beside a new, unfitted final stage."""
    try:
        fit.ortho_learner_model_final_.predict(None if data.X is None else data.X[:1])
    except AttributeError:
        raise not_fitted(fit) from None
    except (TypeError, ValueError) as error:
        if data.cached is not None:
            raise not_fitted(fit) from error
        raise not_the_data(f"the final stage cannot predict from its `X` ({error})") from error
