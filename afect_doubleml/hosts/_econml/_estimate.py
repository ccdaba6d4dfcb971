"""Read a DoWhy estimate: its EconML estimator, its data and the effect that it asked for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AfectError
from ...scores import Note, Record, Untested
from ...tables import Array
from .._learners import undisturbed
from .._supported import supported
from ._classes import host_class
from ._data import OtherDataError, as_fitted
from ._effects import Question
from ._records import check_supported, fit_records
from ._remedies import Caller


def wrapped_estimator(estimate: Any) -> Any:
    """The EconML estimator inside ``estimate``, or None."""
    inner = getattr(getattr(estimate, "estimator", None), "estimator", None)
    return inner if host_class(inner) else None


def estimate_records(
    estimate: Any, folds: Any, data: Any, caller: Caller, refit_seed: int | None = None
) -> list[Record | Untested]:
    """The records of the effects that ``estimate`` holds, and of any coefficients behind them."""
    fit = wrapped_estimator(estimate)
    if fit is None:
        method = getattr(estimate, "estimator", None)
        cause = "has no estimator" if method is None else f"comes from {type(method).__name__}"
        raise AfectError(
            f"This DoWhy estimate {cause}, which is not supported. Estimate the effect with an "
            f"EconML method, such as 'backdoor.econml.dml.LinearDML'. {supported()}",
            code="unsupported",
        )
    check_supported(fit)
    question, notes = _question(estimate, caller), _ignored_units(estimate)
    records = None
    if data is not None:
        # DoWhy encodes and reorders the user's columns, so only its own table serves a refit.
        with suppress(OtherDataError if refit_seed is None else AfectError):
            records = fit_records(fit, folds, data, caller, question)
    if records is None:
        try:
            given = given_to_fit(estimate, fit)
            records = fit_records(
                fit, folds, given, caller, question, complete=True, refit_seed=refit_seed
            )
        except OtherDataError as error:
            raise AfectError(
                "The DoWhy estimate's data frame no longer reproduces its EconML fit: the frame or "
                "the estimator was edited afterwards. Call `estimate_effect` again.",
                code="stale_fit",
            ) from error
    return [replace(r, notes=notes + r.notes) if isinstance(r, Record) else r for r in records]


def given_to_fit(estimate: Any, fit: Any) -> dict[str, Any]:
    method = estimate.estimator
    controls = {"W": method._observed_common_causes}  # for their names, where there is a cache
    if getattr(fit, "_cached_values", None) is not None:
        return controls
    frame, estimand = estimate._data, estimate.target_estimand
    try:
        targets = {
            "Y": frame[estimand.outcome_variable[0]],
            "T": frame[estimand.treatment_variable],
        }
    except KeyError as error:
        raise AfectError(
            f"The DoWhy estimate's data frame has lost the column {error}. Restore it, or call "
            "`estimate_effect` again.",
            code="stale_fit",
        ) from None
    if host_class(fit) == "OrthoIV":
        targets["Z"] = method._estimating_instruments
    return {**method._econml_fit_params, **targets, "X": _modifiers(method), **controls}


def _question(estimate: Any, caller: Caller) -> Question:
    method, units = estimate.estimator, _target_units(estimate)
    X = fitted = _modifiers(method)
    if X is not None and isinstance(units, pd.DataFrame):
        X = units[method._effect_modifier_names]
    elif X is not None and callable(units):
        X = X[estimate._data.where(units).iloc[:, 0].notna().to_numpy()]
    values = estimate.treatment_value
    return Question(
        X=None if X is None else _as_array(X),
        control=estimate.control_value,
        values=tuple(values) if np.ndim(values) else (values,),
        answers=np.ravel(estimate.value).astype(float),
        all_rows=X is fitted,
        every_treatment=caller == "wrapper",
    )


def _target_units(estimate: Any) -> Any:
    return estimate.params.get("target_units", estimate.estimator._target_units)


def _ignored_units(estimate: Any) -> tuple[Note, ...]:
    """DoWhy accepts "att" and "atc" for an EconML method, and then averages over all rows."""
    units = _target_units(estimate)
    if not isinstance(units, str) or units == "ate":
        return ()
    text = (
        f"DoWhy ignores target_units={units!r} for an EconML method. Its value is the average "
        "effect over all rows, and that is what is tested."
    )
    return (Note(text),)


def _as_array(table: pd.DataFrame) -> Array:
    """Columns of several dtypes would otherwise become objects, which inference cannot use."""
    with undisturbed():
        return np.asarray(as_fitted("X", table))


def _modifiers(method: Any) -> pd.DataFrame | None:
    table = method._effect_modifiers
    return table if isinstance(table, pd.DataFrame) else None
