"""Records of EconML fits.

EconML stores neither its folds nor, without a cache, its data. So a fit's data is read first, then
its folds are recovered and proved by running its fold models again, and only then is the score of
its class built and checked against the numbers that it reports.
"""

from __future__ import annotations

from typing import Any

from ...scores import Record, Untested
from ._classes import host_class, not_fitted
from ._estimate import estimate_records, wrapped_estimator
from ._records import SUPPORTED, fit_records

__all__ = ["SUPPORTED", "adapt", "estimate_records", "token", "wrapped_estimator"]


def adapt(
    fit: Any, folds: Any, data: Any, refit_seed: int | None = None
) -> list[Record | Untested]:
    """The records of an estimator, or of the wrapper that its ``dowhy`` attribute gives."""
    if host_class(fit) != "DoWhyWrapper":
        return fit_records(fit, folds, data, refit_seed=refit_seed)
    if "estimate_" not in vars(fit):
        raise not_fitted(fit)
    return estimate_records(fit.estimate_, folds, data, "wrapper", refit_seed)


def token(fit: Any) -> object | None:
    """The final stage, which every refit replaces."""
    if host_class(fit) == "DoWhyWrapper":
        fit = wrapped_estimator(vars(fit).get("estimate_"))
    return getattr(fit, "_ortho_learner_model_final", None)
