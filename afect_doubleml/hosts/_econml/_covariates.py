"""X and W as one table of covariates, with the names and categories that EconML discards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...tables import Covariates, Matrix, as_covariates, dense


@dataclass(frozen=True)
class CovariateTable:
    """X or W as the learners saw it. ``categories`` has the declared ones, by position."""

    values: Matrix
    names: tuple[str, ...]
    named: bool
    categories: dict[int, pd.Categorical]

    def column(self, position: int) -> pd.Series:
        if position in self.categories:
            return pd.Series(self.categories[position])
        return pd.Series(dense(self.values[:, [position]]).ravel())


def table_of(key: str, values: Matrix, given: Any, names: Sequence[Any] | None) -> CovariateTable:
    """``given`` is the user's own table if there is one, and ``names`` are those EconML kept."""
    given = given.to_frame() if hasattr(given, "to_frame") else given
    labels = getattr(given, "column_names", getattr(given, "columns", ()))
    names = list(labels) if names is None else names
    shown = [str(name) for name in names] or [f"{key}{j}" for j in range(values.shape[1])]
    return CovariateTable(values, tuple(shown), len(names) > 0, _categories(given))


def joined_covariates(tables: Sequence[CovariateTable], rows: int) -> Covariates:
    """The tables side by side. A column that was passed in both appears once."""
    if not tables:
        return as_covariates(None, rows)
    places = [(table, j) for table in tables for j in range(len(table.names))]
    first: dict[str, tuple[CovariateTable, int]] = {}
    kept = []
    for position, (table, j) in enumerate(places):
        other, k = first.setdefault(table.names[j], (table, j))
        if (other is table and k == j) or not _same(table.column(j), other.column(k)):
            kept.append(position)
    names = [places[at][0].names[places[at][1]] for at in kept]
    parts = [table.values for table in tables]
    if any(table.categories for table in tables):
        frame = pd.DataFrame({at: places[at][0].column(places[at][1]) for at in kept})
        return as_covariates(frame, rows, names)
    if any(map(sparse.issparse, parts)):
        joined = sparse.hstack([sparse.csr_matrix(part, dtype=float) for part in parts]).tocsr()
    elif all(part.dtype.kind in "biuf" for part in parts):
        joined = np.hstack(parts)
    else:
        joined = np.hstack([part.astype(object) for part in parts])
    return as_covariates(joined if len(kept) == len(places) else joined[:, kept], rows, names)


def _same(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns hold the same values, in whichever dtypes."""
    a, b = first.astype(object), second.astype(object)
    return bool(((a == b) | (a.isna() & b.isna())).all())


def _categories(given: Any) -> dict[int, pd.Categorical]:
    if isinstance(given, pd.DataFrame):
        declared = [isinstance(dtype, pd.CategoricalDtype) for dtype in given.dtypes]
        return {int(j): pd.Categorical(given.iloc[:, j]) for j in np.flatnonzero(declared)}
    if not hasattr(given, "columns"):
        return {}
    import narwhals as nw

    frame = nw.from_native(given, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return {}
    return {
        j: pd.Categorical(frame[name].to_list())
        for j, (name, dtype) in enumerate(frame.schema.items())
        if dtype in (nw.Categorical, nw.Enum)
    }
