"""Records of DoWhy estimates that wrap an EconML estimator."""

from __future__ import annotations

from typing import Any

from ..errors import AfectError
from ..scores import Record, Untested
from . import _econml
from ._supported import supported


def adapt(
    fit: Any, folds: Any, data: Any, refit_seed: int | None = None
) -> list[Record | Untested]:
    """The records of the estimate that ``estimate_effect`` returns."""
    if not any(cls.__name__ == "CausalEstimate" for cls in type(fit).__mro__):
        raise AfectError(
            f"{type(fit).__name__} is not supported. From DoWhy, pass the estimate that "
            f"`estimate_effect` returns. {supported()}",
            code="unsupported",
        )
    return _econml.estimate_records(fit, folds, data, "dowhy", refit_seed)


def token(fit: Any) -> object | None:
    """The wrapped estimator's final stage, which every refit replaces."""
    return _econml.token(_econml.wrapped_estimator(fit))
