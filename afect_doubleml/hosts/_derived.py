"""``effects=``: what a host derived from a fit, as records."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from ..errors import AfectError
from ..scores import Derived
from ._supported import check_no_data

# The DoubleML class of a derived object, and the module and function that read it.
_READERS = {
    "DoubleMLBLP": ("_blp", "projected"),
    "DoubleMLFramework": ("_contrasts", "contrasted"),
    "DoubleMLDIDAggregation": ("_did", "aggregated"),
}


def derive(fit: Any, effects: Any, folds: Any = None, data: Any = None) -> Derived:
    """The records behind ``effects``, whose estimates are first rebuilt from ``fit``."""
    kind = next((name for name in _doubleml_classes(effects) if name in _READERS), None)
    if kind is None:
        raise AfectError(
            f"`effects` is a {type(effects).__name__}. Pass what a DoubleML fit's aggregate, gate, "
            "cate, gapo, capo or causal_contrast returned, as in effects=fit.gate(groups). For "
            "the effect in each group of any fit, pass its labels as `by=`."
        )
    fitted = _doubleml_classes(fit)
    if not fitted or (kind == "DoubleMLDIDAggregation" and "DoubleMLDIDMulti" not in fitted):
        raise AfectError(
            f"`effects` is a {kind}, which does not come from a {type(fit).__name__}. Pass the "
            "DoubleML fit that it came from. For the effect in each group of any fit, use `by=`."
        )
    check_no_data(data)
    module, function = _READERS[kind]
    read = getattr(import_module(f"._doubleml.{module}", __package__), function)
    return read(fit, effects, folds)  # type: ignore[no-any-return]


def _doubleml_classes(value: Any) -> list[str]:
    return [cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith("doubleml.")]
