"""The points at which a conditional effect is drawn: linear combinations of its coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..scores import Coordinate
from ..tables import Array, Covariates, Table, group_sums, is_function_of

_POINTS = 21  # each is measured like an effect, which takes time
_TAIL = 0.02  # of the rows at either end, where a curve rests on next to nothing
_BINS = 10  # where the basis depends on other columns too, and is averaged over them
_MOST_CURVES = 3
_MOST_ROWS = 5_000  # in which to find what the basis depends on
_DEPENDS = 0.3  # the variance of the basis, in columns, that a covariate's bins must explain


def curve_points(
    basis: Array, names: Sequence[str], x: Covariates, table: Table | None
) -> tuple[tuple[Coordinate, ...], Array]:
    """Coordinates along the columns that the basis depends on, and the basis at each of them."""
    rows = np.arange(0, len(basis), -(-len(basis) // _MOST_ROWS))
    varying = basis[rows][:, np.ptp(basis[rows], axis=0) > 0]
    varying = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    strengths, sample = {}, _candidates(x, table, rows)
    for name, values in sample.items():
        follows = [is_function_of(column, values) for column in varying.T]
        if follows and all(follows):
            return _exact(name, _column(name, x, table), basis)
        if name in x.names or any(follows):  # another column may come after the treatment
            strengths[name] = _explained(varying, values)
    axes: dict[str, Array] = {}
    for name in sorted(strengths, key=lambda name: -strengths[name]):
        if strengths[name] <= _DEPENDS or len(axes) == _MOST_CURVES:
            break
        if not any(is_function_of(sample[name], sample[shown], smooth=True) for shown in axes):
            axes[name] = _column(name, x, table)
    if not axes:
        own = [(n, column) for n, column in zip(names, basis.T, strict=True) if np.ptp(column)]
        axes = dict(own[:_MOST_CURVES])
    curves = [_averaged(name, values, basis) for name, values in axes.items()]
    points = np.vstack([np.empty((0, basis.shape[1])), *(points for _, points in curves)])
    return _without_zeros(sum((coordinates for coordinates, _ in curves), ()), points)


def _candidates(x: Covariates, table: Table | None, rows: Array) -> dict[str, Array]:
    """The covariates, and then the table's other numeric columns."""
    found = dict(zip(x.names, x.rows(rows).columns(), strict=True))
    if table is not None and table.frame is not None:
        targets = (table.outcome, *table.treatments, *table.instruments)
        for name, column in table.frame.select_dtypes("number").items():
            if name not in targets:
                found.setdefault(str(name), column.to_numpy(float, na_value=np.nan)[rows])
    return found


def _column(name: str, x: Covariates, table: Table | None) -> Array:
    if name in x.names:
        return x.columns(np.array([x.names.index(name)]))[0]
    assert table is not None
    assert table.frame is not None
    position = [str(label) for label in table.frame.columns].index(name)
    return table.frame.iloc[:, position].to_numpy(float, na_value=np.nan)


def _exact(name: str, values: Array, basis: Array) -> tuple[tuple[Coordinate, ...], Array]:
    """At observed values, as evenly spaced as they allow. The basis is known only there."""
    known = np.flatnonzero(np.isfinite(values))
    levels, first = np.unique(values[known], return_index=True)
    if len(levels) > _POINTS:
        low, high = np.quantile(values[known], [_TAIL, 1 - _TAIL])
        grid = np.linspace(low, high, _POINTS)
        first = first[np.unique(np.searchsorted(levels, grid).clip(max=len(levels) - 1))]
    rows = known[first]
    return _without_zeros(tuple(Coordinate(name, float(values[i])) for i in rows), basis[rows])


def _averaged(name: str, values: Array, basis: Array) -> tuple[tuple[Coordinate, ...], Array]:
    known = np.isfinite(values)
    bins = _bins(values[known])
    means = group_sums(np.column_stack([values, basis])[known], bins) / np.bincount(bins)[:, None]
    return tuple(Coordinate(name, float(value)) for value in means[:, 0]), means[:, 1:]


def _without_zeros(
    coordinates: tuple[Coordinate, ...], points: Array
) -> tuple[tuple[Coordinate, ...], Array]:
    """Where the whole basis is zero, nothing is estimated."""
    kept = np.flatnonzero(points.any(axis=1))
    return tuple(coordinates[at] for at in kept), points[kept]


def _explained(columns: Array, values: Array) -> float:
    """The variance of standardised ``columns`` between bins of ``values``, beyond chance."""
    if not (known := np.isfinite(values)).any():
        return 0.0
    sizes = np.bincount(bins := _bins(values[known]))
    between = np.sum(group_sums(columns[known], bins) ** 2 / sizes[:, None])
    return float(between - (len(sizes) - 1) * columns.shape[1]) / len(columns)


def _bins(values: Array) -> Array:
    if len(edges := np.unique(values)) > _BINS:
        edges = np.unique(np.sort(values)[np.arange(_BINS) * len(values) // _BINS])
    return np.searchsorted(edges, values, side="right") - 1
