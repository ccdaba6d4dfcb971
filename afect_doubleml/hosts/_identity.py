"""What tells one fit from another, and a fit from its refit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

import joblib
import numpy as np

from ..errors import AfectError
from ._digest import digest, record_parts
from ._registry import HOSTS, _source, adapt, fit_token
from ._replay import Replayable

# Public results of DoubleML and EconML fits. They need no data, and a refit recomputes them.
_HOST_RESULTS = ("all_coef", "all_se", "score_")
DOWHY_MARK = "dowhy:"  # leads the digest of a DoWhy estimate


def token_of(fit: Any) -> object | None:
    """An object that a refit replaces, or None where there is none."""
    try:
        return fit_token(fit)
    except (AfectError, TypeError):
        return None


def fingerprint_of(fit: Any) -> str | None:
    """A digest of what a refit changes, or None for something that cannot be diagnosed."""
    if isinstance(fit, Replayable):
        return digest([fit._parts])
    try:
        if token_of(fit) is not None:
            if parts := list(_host_results(fit)):
                return digest(parts)
            if "dowhy" in hosts_of(fit):
                return _of_estimate(fit)
        return digest(_adapted_parts(fit))
    except (AfectError, TypeError):
        return None


def state_of(fit: Any) -> str | None:
    """A digest of all that a registered class's fit holds, for which its adapter need not run.

    None stands for a fit that does not pickle, and for one whose fingerprint is as cheap.
    """
    try:
        cheap = isinstance(fit, Replayable) or isinstance(_source(fit), ModuleType)
        return None if cheap else str(joblib.hash(fit))
    except Exception:  # the class's own way to pickle can raise anything
        return None


def hosts_of(fit: Any) -> list[str]:
    """The host libraries from which the fit's class derives."""
    packages = {cls.__module__.partition(".")[0] for cls in type(fit).__mro__}
    return [host for host in HOSTS if host in packages]


def _host_results(fit: Any) -> Iterator[bytes]:
    for name in _HOST_RESULTS:
        if (values := getattr(fit, name, None)) is not None:
            yield _rounded(values)


def _rounded(values: Any) -> bytes:
    """Threads can change the last bits of an otherwise identical fit."""
    return " ".join(f"{value:.9e}" for value in np.ravel(values)).encode()


def _of_estimate(estimate: Any) -> str:
    from ._econml import wrapped_estimator

    results = _host_results(wrapped_estimator(estimate))
    return DOWHY_MARK + digest([*results, _rounded(estimate.value)])


def _adapted_parts(fit: Any) -> list[bytes]:
    source = _source(fit)
    if isinstance(source, ModuleType):
        return [part for record in adapt(fit) for part in record_parts(record)]
    made = source(fit)
    crossfits = list(made) if isinstance(made, Iterable) else [made]
    if not crossfits or not all(isinstance(crossfit, Replayable) for crossfit in crossfits):
        raise TypeError("The adapter returned no CrossFit.")
    return [crossfit._parts for crossfit in crossfits]
