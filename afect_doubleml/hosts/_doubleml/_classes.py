"""Which DoubleML class an object is, and the refusal of one without an adapter."""

from __future__ import annotations

from typing import Any

from ...errors import AfectError
from .._supported import unknown_type, unsupported

# What the host derives from a fit, and the call that tests it.
_DERIVED = {
    "DoubleMLBLP": ("diagnose(fit, effects=fit.gate(groups)), or likewise with cate, gapo or capo"),
    "DoubleMLDIDAggregation": 'diagnose(fit, effects=fit.aggregate("eventstudy"))',
    "DoubleMLFramework": (
        "diagnose(fit, effects=fit.causal_contrast(reference_levels=0)) for a contrast, or "
        "diagnose(fit) for the fit's own effects"
    ),
}


def host_class(fit: Any) -> str:
    """The name of the most specific DoubleML class of ``fit``. Mixins only count alone."""
    names = [c.__name__ for c in type(fit).__mro__ if c.__module__.startswith("doubleml.")]
    return next((name for name in names if not name.endswith("Mixin")), names[0])


def refusal(fit: Any) -> Exception:
    kind = host_class(fit)
    if kind in _DERIVED:
        return AfectError(
            f"A {type(fit).__name__} keeps neither folds nor predictions, so it cannot be tested "
            f"alone. Pass the fit that it came from too: {_DERIVED[kind]}.",
            code="unsupported",
        )
    if kind == "DoubleML":
        return AfectError(
            f"{type(fit).__name__} is not supported. It defines its own score, whose bias has no "
            "known form. Describe the estimate with CrossFit, or use register_adapter.",
            code="unsupported",
        )
    return unsupported(fit) if hasattr(fit, "fit") else unknown_type(fit)
