"""Read ``by=``: a column's name, or one label per row, as group codes for each record."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AfectError
from ..scores import Record
from ..tables import Array, Covariates, Table, distinct_names, without_noise
from ._label_checks import made_from

_LISTED = 12  # names in a message


@dataclass(frozen=True)
class Labels:
    """``codes`` has an array per record, with −1 for a row without a label."""

    names: tuple[str, ...]
    codes: tuple[Array, ...]
    values: tuple[pd.Series, ...]
    covariate: Hashable  # its name, or None for other labels
    on_table: Array | None = None  # the codes of other labels, for the user's own rows


def read_labels(by: Any, records: Sequence[Record]) -> Labels:
    table, named = records[0].table, np.isscalar(by) and not isinstance(by, bool)
    if named:
        if table is not None:
            _refuse_targets(by, table)
        found = [covariate_values(record.x, by) for record in records]
        if all(values is not None for values in found):
            return _coded(by, [values for values in found if values is not None], True)
    if table is None:
        raise AfectError(
            "The fit's rows cannot be matched with those of its data, which changed after the "
            "model was built. Pass a covariate's name as `by`, or build and fit the model again.",
            code="stale_fit",
        )
    column = _column(_other_column(by, records[0].x, table) if named else by, table)
    values = [_on_record(column, record, table.rows) for record in records]
    _check_order(column.name, values[0], records[0].x)
    return replace(_coded(column.name, values, False), on_table=pd.factorize(column)[0])


def covariate_values(x: Covariates, name: Hashable) -> pd.Series | None:
    """The user's own column, or None if there is none of that name."""
    labels = x.labels or x.names[: len(x.levels)]
    if name not in labels:
        return None
    position = labels.index(name)
    start = sum(1 if levels is None else len(levels) for levels in x.levels[:position])
    if (levels := x.levels[position]) is None:
        values = x.columns(np.array([start]))[0]
        return pd.Series(np.where(np.isfinite(values), values, np.nan))
    block = x.columns(start + np.arange(len(levels)))
    codes = np.where(block.any(axis=0), block.argmax(axis=0), -1)
    return pd.Series(pd.Categorical.from_codes(codes, list(levels)))


def _refuse_targets(name: Hashable, table: Table) -> None:
    roles = {"the outcome": (table.outcome,), "the treatment": table.treatments}
    for source, names in (roles | {"an instrument": table.instruments}).items():
        if name in names:
            raise made_from("the groups in `by`", source)


def _other_column(name: Hashable, x: Covariates, table: Table) -> pd.Series:
    if table.frame is not None and name in table.frame.columns:
        return table.frame[name]
    known = [repr(label) for label in x.labels or x.names[: len(x.levels)]]
    listed = ", ".join(known[:_LISTED]) + (", ..." if len(known) > _LISTED else "")
    raise AfectError(
        f"by={name!r} is not one of the fit's covariates ({listed or 'it has none'}). Pass one of "
        "those names, or one label per row. The treatment and the outcome cannot make groups."
    )


def _column(by: Any, table: Table) -> pd.Series:
    if callable(by) or isinstance(by, dict | set | bool) or hasattr(by, "base_frameworks"):
        raise AfectError(
            f"`by` is a {type(by).__name__}. Pass a covariate's name, or one label per row."
        )
    column = _as_series(by)
    if len(column) != table.rows:
        names = len(column) <= _LISTED and all(isinstance(label, str) for label in column)
        remedy = "For several covariates, combine their values into one label per row."
        raise AfectError(
            f"`by` has {len(column):,} labels, but the fit has {table.rows:,} rows. "
            + (remedy if names else "Pass one label for each row that was fitted, in that order.")
        )
    if isinstance(by, pd.Series | pd.DataFrame):
        _check_index(column.index, table.indexes)
    return column.reset_index(drop=True)


def _as_series(by: Any) -> pd.Series:
    if isinstance(by, pd.Series):
        return by
    if isinstance(by, pd.DataFrame):
        return by.iloc[:, 0] if by.shape[1] == 1 else _from_dummies(by)
    if hasattr(by, "get_columns"):  # a polars table
        return _as_series(pd.DataFrame({c.name: c.to_list() for c in by.get_columns()}))
    name = getattr(by, "name", None) or None
    if isinstance(by, pd.Categorical | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(by, name=name).reset_index(drop=True)
    for method in ("to_pylist", "to_list"):  # Arrow's and polars' own keep missing values apart
        if hasattr(by, method):
            return pd.Series(getattr(by, method)(), name=name)
    if isinstance(by, list | tuple | range) and not any(isinstance(row, list) for row in by):
        return pd.Series(list(by))
    array = np.asarray(by)
    if np.ma.isMaskedArray(by):
        array = np.where(np.ma.getmaskarray(by), None, array.astype(object))  # type: ignore[call-overload]
    if array.ndim == 2:
        return _as_series(pd.DataFrame(array)).rename(name)
    if array.ndim != 1:
        raise AfectError(
            f"`by` is a {type(by).__name__} of shape {array.shape}. Pass a covariate's name, or "
            "one label per row. The result of gate or cate goes in `effects=`."
        )
    return pd.Series(array, name=name)


def _from_dummies(table: pd.DataFrame) -> pd.Series:
    """A column per group, as ``gate`` takes them."""
    binary = table.shape[1] > 0 and table.isin([0, 1]).all(axis=None)
    if not binary or (marks := table.to_numpy(dtype=bool)).sum(axis=1).max() > 1:
        raise AfectError(
            f"`by` has {table.shape[1]} columns, which do not mark groups without overlap. "
            "Combine them into one label per row."
        )
    codes = np.where(marks.any(axis=1), marks.argmax(axis=1), -1)
    names = distinct_names(list(table.columns))
    return pd.Series(pd.Categorical.from_codes(codes, names), index=table.index)


def _check_index(index: pd.Index, known: Sequence[pd.Index]) -> None:
    """Rows are matched by position. An index that is only a row count says nothing against it."""
    if not known or any(index.equals(fitted) for fitted in known):
        return
    fitted = known[0]
    counted = any(side.equals(pd.RangeIndex(len(side))) for side in (index, fitted))
    if not counted or set(index) == set(fitted):
        raise AfectError(
            "The index of `by` differs from the index of the fit's data, so their rows may not "
            "match. Align it with `.reindex()`, or pass an array if the order is right."
        )


def _on_record(column: pd.Series, record: Record, rows: int) -> pd.Series:
    if record.positions is not None:
        return column.iloc[record.positions].reset_index(drop=True)
    if len(record.x) != rows:
        raise AfectError(
            f"{record.names[0]} is estimated from {len(record.x):,} rows that cannot be matched "
            f"with the data's {rows:,}. Pass a covariate's name as `by`."
        )
    return column


def _check_order(name: Hashable, values: pd.Series, x: Covariates) -> None:
    """A covariate's own values in another order come from a table that was sorted since."""
    own = None if name is None else covariate_values(x, name)
    if own is None:
        return
    given, fitted = ([_text(v) for v in side.dropna().astype(object)] for side in (values, own))
    if given != fitted and sorted(given) == sorted(fitted):
        raise AfectError(
            f"`by` holds the values of the covariate {name!r}, but not in the order of the fit's "
            f"rows. Pass by={name!r}."
        )


def _coded(name: Hashable, values: list[pd.Series], is_covariate: bool) -> Labels:
    """Groups come in the order of their categories, or else of their labels."""
    joined = pd.concat(values, ignore_index=True)
    try:
        codes, levels = pd.factorize(joined)
    except TypeError:
        raise AfectError("`by` does not hold labels. Pass one label per row.") from None
    if not len(levels):
        raise AfectError("Every label in `by` is missing. Give the rows their groups.")
    try:
        order = levels.argsort()
    except TypeError:  # labels of several types
        order = np.argsort([str(level) for level in levels])
    codes = np.where(codes < 0, -1, np.argsort(order)[codes])
    prefix = "group" if name is None else name
    names = distinct_names([f"{prefix}={_text(levels[at])}" for at in order])
    parts = np.split(codes, np.cumsum([len(part) for part in values])[:-1])
    return Labels(tuple(names), tuple(parts), tuple(values), name if is_covariate else None)


def _text(label: Any) -> str:
    """Covariates are kept as floats, so whole numbers lose their point."""
    return f"{without_noise(label):.15g}" if isinstance(label, float | np.floating) else str(label)
