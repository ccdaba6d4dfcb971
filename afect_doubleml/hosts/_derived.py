"""``effects=``: what a host derived from a fit, in terms that know no host."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import AfectError
from ..scores import Derived, HostEffects, Record, Untested
from ._registry import adapt
from ._supported import check_no_data

_DERIVED = ("DoubleMLBLP", "DoubleMLFramework", "DoubleMLDIDAggregation")


def own_effects(
    fit: Any, folds: Any, data: Any, refit_seed: int | None, *, aggregates: bool
) -> Derived:
    """The fit's own, or their ``aggregates`` where the host has those and none can be tested."""
    records = adapt(fit, folds, data, refit_seed)
    if (
        aggregates
        and _doubleml_classes(fit)
        and all(isinstance(record, Untested) for record in records)
    ):
        from ._doubleml import in_place_of_cells

        return in_place_of_cells(fit, folds) or Derived(records)
    return Derived(records, order=_host_order(records))


def _host_order(records: Sequence[Record | Untested]) -> tuple[int, ...]:
    places: list[int | None] = []
    for record in records:
        places += (isinstance(record, Untested) and record.places) or [None] * len(record.names)
    free = iter(sorted(set(range(len(places))).difference(places)))
    return tuple(np.argsort([next(free) if at is None else at for at in places]).tolist())


def read_effects(fit: Any, effects: Any, folds: Any = None, data: Any = None) -> HostEffects:
    """Its estimates are first rebuilt from ``fit``."""
    from ._doubleml import aggregated, read_contrasts, read_projection

    kind = next((name for name in _doubleml_classes(effects) if name in _DERIVED), None)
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
            "DoubleML fit that it came from. For the effect in each group of any fit, use `by=`.",
            code="other_fit",
        )
    check_no_data(data)
    if kind == "DoubleMLDIDAggregation":
        return aggregated(fit, effects, folds)
    read = read_projection if kind == "DoubleMLBLP" else read_contrasts
    return read(fit, adapt(fit, folds, None), effects)


def _doubleml_classes(value: Any) -> list[str]:
    return [cls.__name__ for cls in type(value).__mro__ if cls.__module__.startswith("doubleml.")]
