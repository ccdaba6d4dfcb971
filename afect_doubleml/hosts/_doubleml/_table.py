"""What a DoubleML fit still knows of the user's table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...scores import Record, Untested
from ...tables import Array, Table


def with_table(records: Sequence[Record | Untested], fit: Any) -> list[Record | Untested]:
    data = getattr(fit, "data_original", fit._dml_data)  # a static panel fits another table
    frame = _in_fitted_order(data.data, data._y)
    # Panel data reset the index of the user's frame, so it has had two.
    indexes = (data._y.index,) if frame is None else (data._y.index, frame.index)
    roles = data.y_col, tuple(data.d_cols), tuple(data.z_cols or ())
    known: dict[str, Any] = {"table": Table(len(data._y), indexes, frame, *roles)}
    if data is not fit._dml_data:
        positions = _panel_positions(data, fit._dml_data)
        known = {} if positions is None else known | {"positions": positions}
    return [replace(r, **known) if isinstance(r, Record) else r for r in records]


def _in_fitted_order(frame: pd.DataFrame, y: pd.Series) -> pd.DataFrame | None:
    """The frame follows the user's edits. The outcome as it was fitted tells its order."""
    if y.name not in frame.columns:
        return None
    if frame[y.name].reset_index(drop=True).equals(y.reset_index(drop=True)):
        return frame
    for index in (y.index, pd.RangeIndex(len(y))) if frame.index.is_unique else ():
        if (ordered := frame.reindex(index))[y.name].set_axis(y.index).equals(y):
            return ordered
    return None


def _panel_positions(given: Any, fitted: Any) -> Array | None:
    """Where each fitted row was in the user's table. The host sorts it, and drops some rows.

    The data objects' own units and periods tell, since the frame follows the user's edits.
    """

    def keys(data: Any) -> pd.MultiIndex:
        found = pd.DataFrame({"unit": data.id_var, "period": data._t.to_numpy()})
        return pd.MultiIndex.from_frame(found.assign(copy=found.groupby([*found]).cumcount()))

    positions = keys(given).get_indexer(keys(fitted))
    return positions if positions.min() >= 0 else None
