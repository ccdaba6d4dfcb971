"""What every DoubleML class keeps in the same way: its estimates, folds and clusters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import HostResult, Note
from ...tables import Array, inputs
from ._classes import host_class
from ._data import Treatment

_MAYBE_EXTERNAL = Note(
    "This class does not record whether it was given external predictions. If it was, and other "
    "folds made them, pass those as `folds=`."
)


def check_fitted(fit: Any) -> None:
    if fit.framework is None:
        raise AfectError(
            f"This {type(fit).__name__} is not fitted. Call fit() first.", code="not_fitted"
        )
    if callable(fit.score):
        raise AfectError(
            "A custom score is not supported, because its bias has no known form. Refit with one "
            "of the model's named scores, or describe the estimate with CrossFit.",
            code="unsupported",
        )
    if not np.isfinite(fit.all_coef).all():
        raise AfectError(
            "The fit's estimate is missing. Its splits were set again after the fit, its data or "
            "predictions have gaps, or the treatment has no residual variance. Check those, and "
            "call fit() again.",
            code="stale_fit",
        )


def clusters_of(fit: Any) -> Array | None:
    if (clustered := _clustered_fit(fit)) is None:
        return None
    return inputs.cluster_codes(clustered["cluster_vars"], fit.psi.shape[0])


def folds_of(fit: Any) -> Array:
    rows = fit.psi.shape[0]
    repetitions = (_clustered_fit(fit) or {"smpls": fit.smpls})["smpls"]
    return np.column_stack([inputs.folds_from_splits(splits, rows) for splits in repetitions])


def _clustered_fit(fit: Any) -> dict[str, Any] | None:
    """The clusters and splits as they were fitted. Those of the data follow later changes."""
    found = getattr(fit.framework, "cluster_dict", None)
    return found or getattr(fit.framework, "_cluster_dict", None)  # private in older releases


def host_result(fit: Any, position: int) -> HostResult:
    coef, se, by_repetition = (np.array(v, dtype=float) for v in (fit.coef, fit.se, fit.all_coef))
    return HostResult(coef[[position]], se[[position]], by_repetition[[position]])


def fold_origin_notes(treatment: Treatment, given: bool) -> tuple[Note, ...]:
    if given:
        return (Note("The folds are those passed as `folds=`, not the fit's own."),)
    # A nested cross-fit's inner predictions cover only the training rows.
    learners = [name for name in treatment.fit.predictions or () if "_inner_" not in name]
    external = list(filter(treatment.is_external, learners))
    if not external:
        leaves_no_trace = host_class(treatment.fit) == "DoubleMLAPO"
        return (_MAYBE_EXTERNAL,) if leaves_no_trace and not treatment.stored_models("ml_m") else ()
    text = (
        f"The predictions of {', '.join(external)} are external. The fit's own folds are assumed "
        "to be the ones that made them; if they are not, pass the right ones as `folds=`."
    )
    return (Note(text),)
