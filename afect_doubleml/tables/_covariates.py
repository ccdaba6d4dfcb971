"""Covariates of any table type as one numeric matrix with names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import AfectError
from ._arrays import Array, Matrix, dense, indicators, row_blocks, rows_of, side_by_side, take
from ._frames import as_table, is_declared, label_text, numeric
from ._inputs import check_length

_MAX_LEVELS = 500  # the rarer levels of a categorical column get no dummy of their own
_SPARSE_DUMMIES = 100  # with more, the matrix is mostly zeros


@dataclass(frozen=True)
class Covariates:
    """Numeric columns, dense or sparse, in which NaN and infinity mean missing.

    Categorical columns become dummies, and a column with missing values gains an indicator.
    ``labels`` and ``levels`` describe the user's own columns, so that further rows can be coded
    the same way. ``categories`` has a column per categorical column, with a number in arbitrary
    order for each level, however rare.
    """

    values: Matrix
    names: tuple[str, ...]
    labels: tuple[Any, ...] | None  # None when the user's table had no column names
    levels: tuple[tuple[Any, ...] | None, ...]  # None for a numeric column
    flagged: tuple[int, ...]  # the columns that have a missing-value indicator
    categories: Array | None = None

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def category_names(self) -> list[str]:
        """The names of the columns of ``categories``."""
        if self.categories is None:
            return []
        names = _shown(self.labels, len(self.levels))
        return [name for name, found in zip(names, self.levels, strict=True) if found is not None]

    def rows(self, index: Array | slice) -> Covariates:
        values, categories = rows_of(self.values, index), take(self.categories, index)
        return Covariates(values, self.names, self.labels, self.levels, self.flagged, categories)

    def columns(self, index: Array | slice = slice(None)) -> Array:
        """A dense (columns, rows) copy."""
        return np.array(dense(self.values[:, index]).T, dtype=float, order="C")

    def widened(self, columns: Array, names: Sequence[str]) -> Covariates:
        """With further numeric (rows, few) ``columns``. The indicators of gaps stay last."""
        end, added = (
            self.width - len(self.flagged),
            distinct_names([*self.names, *names])[self.width :],
        )
        return replace(
            self,
            values=side_by_side(self.values[:, :end], columns, self.values[:, end:]),
            names=(*self.names[:end], *added, *self.names[end:]),
            labels=None if self.labels is None else (*self.labels, *added),
            levels=self.levels + (None,) * len(added),
        )

    def rare_levels(self) -> Matrix:
        """Sparse dummies for the levels that have no column of their own."""
        parts, start = [sparse.csr_matrix((len(self), 0))], 0
        labels = iter(() if self.categories is None else self.categories.T)
        for levels in self.levels if self.categories is not None else ():
            end = start + (1 if levels is None else len(levels))
            own = None if levels is None else next(labels)
            if own is not None and end - start == _MAX_LEVELS:
                rare = np.ravel(self.values[:, start:end].sum(axis=1)) == 0
                parts.append(sparse.eye(len(self), format="csc")[:, rare] @ indicators(own[rare]))
            start = end
        return sparse.hstack(parts, format="csr")

    def table(self, coded: Array) -> Any:
        """Undo the coding of a (rows, width) array, for a transformer that expects the original."""
        if self.labels is None:
            return coded[:, : self.width - len(self.flagged)]
        parts, start = [], 0
        for levels in self.levels:
            block = coded[:, start : start + (1 if levels is None else len(levels))]
            start += block.shape[1]
            if levels is None:
                parts.append(block[:, 0])
            else:
                choice = np.where(block.any(axis=1), block.argmax(axis=1), -1)
                parts.append(np.array([*levels, None], dtype=object)[choice])
        return pd.DataFrame(dict(enumerate(parts))).set_axis(list(self.labels), axis=1)

    def code(self, name: str, table: Any) -> Covariates:
        """Code further rows like these ones."""
        if isinstance(table, Covariates):
            return table
        table, labels = as_table(name, table)
        if labels is not None and self.labels is not None and labels != self.labels:
            if len(set(labels)) < len(labels) or set(labels) != set(self.labels):
                raise AfectError(
                    f"`{name}` has the columns {list(labels)}, but the fit's covariates are "
                    f"{list(self.labels)}. Pass exactly those columns."
                )
            table = table.iloc[:, [labels.index(label) for label in self.labels]]
        if table.shape[1] != len(self.levels):
            raise AfectError(
                f"`{name}` has {table.shape[1]} columns, but the fit has {len(self.levels)} "
                "covariates. Pass the same columns in the same order."
            )
        values = _with_flags(_encode(name, table, self.levels), self.flagged)
        return replace(self, values=values, categories=_categories(table, self.levels))


def as_covariates(table: Any, rows: int, names: Sequence[Any] | None = None) -> Covariates:
    """Read an array, a sparse matrix, a data frame of any library, or None."""
    if isinstance(table, Covariates):
        return table
    table, labels = as_table("x", np.empty((rows, 0)) if table is None else table)
    check_length("x", table.shape[0], rows)
    labels = labels if names is None else tuple(names)
    width = table.shape[1]
    levels: tuple[tuple[Any, ...] | None, ...] = (None,) * width
    if isinstance(table, pd.DataFrame) and not _holds_only_numbers(table):
        levels = tuple(_levels(table.iloc[:, j]) for j in range(width))
    coded: list[str] = []
    for name, found in zip(_shown(labels, width), levels, strict=True):
        coded += [name] if found is None else [f"{name}={level}" for level in found]
    values = _encode("x", table, levels)
    flagged = _incomplete_columns(values)
    coded += [f"{coded[j]} missing" for j in flagged]
    values = _with_flags(values, flagged)
    return Covariates(values, tuple(coded), labels, levels, flagged, _categories(table, levels))


def distinct_names(labels: Sequence[Any]) -> list[str]:
    """The labels as text, with repeats numbered: a, a (2), a (3)."""
    names: dict[str, None] = {}
    for label in labels:
        name, copy = str(label), 1
        while name in names:
            copy += 1
            name = f"{label} ({copy})"
        names[name] = None
    return list(names)


def _shown(labels: Sequence[Any] | None, width: int) -> list[str]:
    return distinct_names([f"x{j}" for j in range(width)] if labels is None else labels)


def _holds_only_numbers(table: pd.DataFrame) -> bool:
    """Such a frame is read whole. Column by column, a wide one would take longer than its test."""
    return all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in table.dtypes)


def _levels(column: pd.Series) -> tuple[Any, ...] | None:
    if not is_declared(column) and (column.dtype.kind in "biuf" or numeric(column) is not None):
        return None
    counts = label_text(column).value_counts(sort=False).sort_index()
    return tuple(sorted(counts.nlargest(_MAX_LEVELS).index))


def _categories(table: Any, levels: Sequence[tuple[Any, ...] | None]) -> Array | None:
    """A hash of each label, so that further rows get the same numbers without a list of them."""
    if not any(levels):
        return None
    table = pd.DataFrame(table)
    texts = (label_text(table.iloc[:, j]) for j, found in enumerate(levels) if found is not None)
    return np.column_stack([pd.util.hash_array(text.fillna("").to_numpy(object)) for text in texts])


def _encode(name: str, table: Any, levels: Sequence[tuple[Any, ...] | None]) -> Matrix:
    if not isinstance(table, pd.DataFrame):
        if any(levels) and not sparse.issparse(table) and _holds_levels(table, levels):
            return _encode(name, pd.DataFrame(table), levels)
        if any(levels):
            raise AfectError(f"`{name}` lacks the fit's categorical columns. Pass a DataFrame.")
        if sparse.issparse(table):
            matrix = sparse.csr_matrix(table, dtype=float, copy=True)
            matrix.sum_duplicates()
            return matrix
        return np.array(table, dtype=float, order="C")
    if not any(levels) and _holds_only_numbers(table):
        return np.array(table.to_numpy(dtype=float), order="C")
    parts = []
    for j, found in enumerate(levels):
        column = table.iloc[:, j]
        if found is not None:
            codes = pd.Index(found).get_indexer(label_text(column))
            rows = np.flatnonzero(codes >= 0)
            entries = (np.ones(len(rows)), (rows, codes[rows]))
            parts.append(sparse.csr_matrix(entries, shape=(len(codes), len(found))))
        elif (values := numeric(column)) is not None:
            parts.append(values[:, None])
        else:
            raise AfectError(f"Column {table.columns[j]!r} of `{name}` is not numeric. Convert it.")
    if sum(part.shape[1] for part in parts) > len(parts) + _SPARSE_DUMMIES:
        return sparse.hstack([sparse.csr_matrix(part) for part in parts], format="csr")
    return np.ascontiguousarray(np.hstack([np.empty((len(table), 0)), *map(dense, parts)]))


def _holds_levels(array: Array, levels: Sequence[tuple[Any, ...] | None]) -> bool:
    """Whether an array of numbers has the labels of the categorical columns."""
    return all(
        label_text(pd.Series(column)).isin(found).any()
        for column, found in zip(array.T, levels, strict=True)
        if found
    )


def _incomplete_columns(values: Matrix) -> tuple[int, ...]:
    rows, width = values.shape
    if sparse.issparse(values):
        missing = np.bincount(values.indices[~np.isfinite(values.data)], minlength=width)
    else:
        missing = np.zeros(width)
        for block in row_blocks(rows, width):
            if not (finite := np.isfinite(values[block])).all():
                missing += (~finite).sum(axis=0)
    return tuple(map(int, np.flatnonzero((missing > 0) & (missing < rows))))


def _with_flags(values: Matrix, flagged: Sequence[int]) -> Matrix:
    if not flagged:
        return values
    flags = 1.0 * ~np.isfinite(dense(values[:, list(flagged)]))
    return side_by_side(values, flags)
