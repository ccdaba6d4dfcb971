"""Records of DoubleML fits, and of what DoubleML derives from them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ...scores import Record, Untested
from .._supported import check_no_data
from . import _models
from ._classes import host_class, refusal
from ._contrasts import read_contrasts
from ._did import aggregated, cell_records, in_place_of_cells
from ._nonlinear import nonlinear_records
from ._projections import read_projection
from ._records import level_records, linear_records
from ._selection import sample_selection
from ._table import with_table

__all__ = [
    "SUPPORTED",
    "adapt",
    "aggregated",
    "in_place_of_cells",
    "read_contrasts",
    "read_projection",
    "token",
]

# To support a class, add it here. Most need only a function of ``_models`` that builds its score.
SUPPORTED: dict[str, Callable[[Any, Any], list[Record | Untested]]] = {
    "DoubleMLPLR": partial(linear_records, _models.partially_linear),
    "DoubleMLPLPR": partial(linear_records, _models.partially_linear),
    "DoubleMLPLIV": partial(linear_records, _models.instrumental),
    "DoubleMLIRM": partial(linear_records, _models.average_effect),
    "DoubleMLAPO": partial(linear_records, _models.potential_outcome),
    "DoubleMLAPOS": level_records,
    "DoubleMLIIVM": partial(linear_records, _models.local_effect),
    "DoubleMLSSM": partial(linear_records, sample_selection),
    "DoubleMLPQ": nonlinear_records,
    "DoubleMLQTE": nonlinear_records,
    "DoubleMLLPLR": nonlinear_records,
    "DoubleMLDID": cell_records,
    "DoubleMLDIDCS": cell_records,
    "DoubleMLDIDBinary": cell_records,
    "DoubleMLDIDCSBinary": cell_records,
    "DoubleMLDIDMulti": cell_records,
}


def adapt(
    fit: Any, folds: Any, data: Any, refit_seed: int | None = None
) -> list[Record | Untested]:
    """DoubleML keeps its folds, so nothing is ever refitted."""
    if (read := SUPPORTED.get(host_class(fit))) is None:
        raise refusal(fit)
    check_no_data(data)
    return with_table(read(fit, folds), fit)


def token(fit: Any) -> object | None:
    """An object that every refit replaces."""
    return getattr(fit, "framework", None)
