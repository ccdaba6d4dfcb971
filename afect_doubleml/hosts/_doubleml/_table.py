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
        positions = _panel_positions(fit, data.data)
        known = {} if positions is None else known | {"positions": positions}
    return [replace(r, **known) if isinstance(r, Record) else r for r in records]


def _in_fitted_order(frame: pd.DataFrame, y: pd.Series) -> pd.DataFrame | None:
    """The frame follows the user's edits. The outcome as it was fitted tells its order."""
    if y.name not in frame.columns:
        return None
    if frame[y.name].reset_index(drop=True).equals(y.reset_index(drop=True)):
        return frame
    if frame.index.is_unique and (ordered := frame.reindex(y.index))[y.name].equals(y):
        return ordered
    return None


def _panel_positions(fit: Any, frame: pd.DataFrame) -> Array | None:
    """Where each fitted row is in the user's table. The host sorts it, and drops some rows."""
    names = [fit.data_transform.id_col, fit.data_transform.t_col]

    def keys(table: pd.DataFrame) -> pd.MultiIndex:
        found = table[names].reset_index(drop=True)
        return pd.MultiIndex.from_arrays([*map(found.get, names), found.groupby(names).cumcount()])

    try:
        positions = keys(frame).get_indexer(keys(fit.data_transform.data))
    except KeyError:
        return None
    return positions if positions.min() >= 0 else None
