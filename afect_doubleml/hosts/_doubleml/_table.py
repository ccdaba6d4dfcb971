"""What a DoubleML fit still knows of the user's table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ...errors import AfectError
from ...tables import Array
from .._labels import Table


def table_of(fit: Any) -> Table:
    data = getattr(fit, "data_original", fit._dml_data)
    frame = _in_fitted_order(data.data, data._y)
    # Panel data reset the index of the user's frame, so it has had two.
    indexes = (data._y.index,) if frame is None else (data._y.index, frame.index)
    roles = data.y_col, tuple(data.d_cols), tuple(data.z_cols or ())
    positions = None if data is fit._dml_data else _panel_positions(fit, frame)
    return Table(len(data._y), indexes, frame, *roles, positions)


def _in_fitted_order(frame: pd.DataFrame, y: pd.Series) -> pd.DataFrame | None:
    """The frame follows the user's edits. The outcome as it was fitted tells its order."""
    if y.name not in frame.columns:
        return None
    if frame[y.name].reset_index(drop=True).equals(y.reset_index(drop=True)):
        return frame
    if frame.index.is_unique and (ordered := frame.reindex(y.index))[y.name].equals(y):
        return ordered
    return None


def _panel_positions(fit: Any, frame: pd.DataFrame | None) -> Array:
    """A panel is sorted by unit and period, and differences lose the first period."""
    keys = [fit.data_original.id_col, fit.data_original.t_col]
    if frame is not None and set(keys) <= set(frame.columns) and not frame.duplicated(keys).any():
        fitted = pd.MultiIndex.from_frame(fit.data_transform.data[keys])
        if (positions := pd.MultiIndex.from_frame(frame[keys]).get_indexer(fitted)).min() >= 0:
            return positions
    raise AfectError(
        "The panel's rows cannot be matched with the fit's, because its units or periods changed "
        "after the model was built. Build the model again, and fit it."
    )
