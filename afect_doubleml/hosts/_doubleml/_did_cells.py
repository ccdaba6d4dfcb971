"""Read the group-time cells of DoubleML's difference-in-differences classes.

The classes for several periods store predictions and scores for every unit of the data, or every
row of cross-sections, but split and fit only the cell's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AfectError
from ...scores import Coordinate, did_targets
from ...tables import Array, inputs
from ._classes import host_class
from ._data import STALE, Treatment, treatments


@dataclass(frozen=True)
class Cell(Treatment):
    """``rows`` index the host's arrays, ``positions`` the user's table, and ``units`` its ids."""

    rows: Array
    positions: Array | None = None
    units: Array | None = None
    coordinates: tuple[Coordinate, ...] = ()

    def predictions(self, learner: str) -> Array | None:
        stored = (self.fit.predictions or {}).get(learner)
        if stored is None or np.isnan(values := stored[self.rows, :, 0]).all():
            return None
        return np.ascontiguousarray(inputs.columns(learner, values).T)


class _PanelIndex:
    """Where the units stand in a table of several periods, which is read once for all its cells."""

    def __init__(self, data: Any) -> None:
        self.units = np.searchsorted(data.id_var_unique, data.id_var)
        self._periods, self._rows = data.t, dict[Any, Array]()

    def rows_in(self, period: Any) -> Array:
        """Each unit's row in this period."""
        if period not in self._rows:
            rows = np.flatnonzero(self._periods == period)
            self._rows[period] = np.zeros(self.units.max() + 1, dtype=int)
            self._rows[period][self.units[rows]] = rows
        return self._rows[period]


def read_cells(fits: Sequence[Any]) -> list[Cell]:
    """The cells of one fit."""
    if (kind := host_class(fits[0])) in ("DoubleMLDID", "DoubleMLDIDCS"):
        return [_whole_sample(fit, panel=kind == "DoubleMLDID") for fit in fits]
    tables = {id(fit._dml_data): fit._dml_data for fit in fits}
    indexes = {key: _PanelIndex(data) for key, data in tables.items()}
    return [_read_cell(fit, indexes[id(fit._dml_data)]) for fit in fits]


def _read_cell(fit: Any, index: _PanelIndex) -> Cell:
    """A unit of a panel has the covariates of the earlier of the cell's periods."""
    data, panel = fit._dml_data, host_class(fit) == "DoubleMLDIDBinary"
    rows = np.asarray(fit.id_positions)
    x, y, d = (_stored(fit, name) for name in "xyg")
    if x.shape[1] != len(data.x_cols):
        raise AfectError(STALE, code="stale_fit")
    t = None if panel else inputs.vector("t", _stored(fit, "t"))
    earlier = min(fit.t_value_pre, fit.t_value_eval)
    return Cell(
        fit=fit,
        position=0,
        name=data.d_cols[0],
        targets=did_targets(inputs.vector("y", y), inputs.vector("d", d), t),
        table=pd.DataFrame(x, columns=data.x_cols),
        rows=rows,
        positions=index.rows_in(earlier)[rows] if panel else rows,
        units=rows if panel else index.units[rows],
        coordinates=(event_time(fit),),
    )


def event_time(fit: Any) -> Coordinate:
    """Periods in which the fit allows for anticipation are no placebos."""
    periods = fit._dml_data.t_values
    found = [np.flatnonzero(periods == value) for value in (fit.g_value, fit.t_value_eval)]
    if not all(map(len, found)):  # another column holds the periods now
        raise AfectError(STALE, code="stale_fit")
    start, now = (int(at[0]) for at in found)
    since = periods[now] - periods[start] if now >= start else periods[start] - periods[now]
    value = float(np.sign(now - start) * since.astype(float))
    return Coordinate("event time", value, now < start - fit.anticipation_periods)


def _whole_sample(fit: Any, panel: bool) -> Cell:
    (whole,) = treatments(fit)
    t = None if panel else inputs.vector("t", fit._dml_data.t)
    targets = did_targets(whole.targets[:, 0], whole.targets[:, 1], t)
    return Cell(fit, 0, whole.name, targets, whole.table, np.arange(len(targets)))


def _stored(fit: Any, name: str) -> Array:
    """The host's own copy of the cell's data, which has the second name in DoubleML 0.10.0."""
    found = getattr(fit, f"_{name}_data_subset", None)
    return np.asarray(getattr(fit, f"_{name}_panel") if found is None else found)
