"""A table of any library as an array or a pandas frame, and the kinds of its columns."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import AfectError
from ._arrays import Array

_TIMES = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")
_LABEL_DIGITS = 14  # a few sums and products leave this many of a double's 16 digits intact


def as_table(name: str, table: Any) -> tuple[Any, tuple[Any, ...] | None]:
    """A sparse matrix, numeric array or DataFrame, and its column labels if it has any."""
    if sparse.issparse(table):
        return table, None
    table = _as_pandas(table)
    if isinstance(table, pd.Series):
        return table.to_frame(), None if table.name in (None, "") else (table.name,)
    if isinstance(table, pd.DataFrame):
        return table, tuple(table.columns)
    try:
        masked = np.ma.isMA(table)
        array = np.ma.filled(table.astype(float), np.nan) if masked else np.asarray(table)
    except ValueError:
        raise AfectError(f"`{name}` has rows of unequal length. Pass a table.") from None
    if array.ndim not in (1, 2):
        raise AfectError(f"`{name}` has shape {array.shape}. Pass a table of rows and columns.")
    array = array[:, None] if array.ndim == 1 else array
    return (array if array.dtype.kind in "biuf" else pd.DataFrame(array)), None


def is_declared(column: pd.Series) -> bool:
    """Whether the column's type says that it holds categories, whatever their labels are."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return bool(nw.from_native(column, series_only=True).dtype == nw.Categorical)
    return isinstance(column.dtype, pd.CategoricalDtype)


def label_text(column: pd.Series) -> pd.Series:
    """Each label as text, or missing. Whole numbers read alike as integers and as floats."""
    values = column.astype(object)
    if pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float"):
        return values.map(lambda value: str(value).removesuffix(".0")).where(column.notna())
    return values.astype(str).where(column.notna())


def numeric(column: pd.Series) -> Array | None:
    """The column as numbers, with times in seconds, or None if it has no such reading."""
    if column.dtype.kind in "mM":
        return _seconds(column)
    if column.dtype.kind == "c":
        return None
    try:
        if holds_time_objects(column):
            return _seconds(_as_times(column))
        if column.dtype.kind not in "biuf":
            column = pd.to_numeric(column.astype(object).where(column.notna(), np.nan))
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return None


def holds_time_objects(column: pd.Series) -> bool:
    """Whether the values are dates, periods or durations, although their type is not NumPy's."""
    return column.dtype.kind == "O" and pd.api.types.infer_dtype(column) in _TIMES


def _as_times(column: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(column)
    if kind == "period":
        return pd.Series(pd.PeriodIndex(column).to_timestamp())
    if kind == "time":
        return pd.to_timedelta(column.map(str, na_action="ignore"))
    return pd.to_timedelta(column) if "delta" in kind else pd.to_datetime(column, utc=True)


def without_noise(label: Any) -> Any:
    """A number less the rounding errors of arithmetic: 0.3 for 0.1 + 0.2. Other labels pass."""
    if not isinstance(label, float | np.floating) or float(label).is_integer():
        return label
    return float(f"{float(str(label)):.{_LABEL_DIGITS}g}")


def _seconds(column: pd.Series) -> Array:
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    return column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)


def _as_pandas(table: Any) -> Any:
    """Another library's frame or series, column by column, which needs no pyarrow."""
    if isinstance(table, pd.Categorical):
        return pd.Series(table)
    if isinstance(table, pd.DataFrame | pd.Series):  # narwhals refuses repeated labels
        return table
    found = nw.from_native(table, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({column.name: _series(column) for column in found.iter_columns()})
    return _series(found) if isinstance(found, nw.Series) else table


def _series(column: Any) -> pd.Series:
    if column.dtype in (nw.Categorical, nw.Enum):
        return pd.Series(column.to_list(), name=column.name, dtype="category")
    return pd.Series(column.to_numpy(), name=column.name)
