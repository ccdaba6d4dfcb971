"""Whether groups follow exactly from some columns. Groups come as codes 0, 1, 2, ..."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..tables import Array

_BY_CHANCE = 1e-6  # that unrelated groups are taken for a cut; a report can check thousands of them
_ROWS_PER_CELL = 10  # with fewer, a column's levels or a tree's leaves could memorise any labels


def cuts(codes: Array, values: Array, units: Array | None = None) -> Iterator[Array]:
    """Masks of the rows in a range of ``values`` that some groups fill, and no other group enters.

    The range is one group's own, or lies below a threshold that no group crosses. Rows of the same
    ``units`` count once, if each unit lies in one group. Rows without a value do not count.
    """
    known = np.isfinite(values)
    frame = pd.DataFrame({"code": codes, "value": values})[known]
    groups = frame.groupby("code")["value"].agg(["min", "max", "size"]).sort_values("min")
    lows, highs, sizes = groups.to_numpy().T
    ordered = np.sort(values[known])
    filled = ordered.searchsorted(highs, "right") - ordered.searchsorted(lows) == sizes
    if units is not None:
        pairs = frame.assign(unit=units[known]).drop_duplicates(["unit", "code"])
        if pairs["unit"].is_unique:
            sizes = pairs["code"].value_counts()[groups.index].to_numpy()
    reached = np.maximum.accumulate(highs)
    ranges = [(0, end + 1) for end in np.flatnonzero(reached[:-1] < lows[1:]).tolist()]
    ranges += [(group, group + 1) for group in np.flatnonzero(filled).tolist() if group]
    for start, end in ranges:
        # Any of the sets of that many groups could have filled any of the ranges of that length.
        ways = _log_choose(len(sizes), end - start) + np.log(sizes.sum())
        if ways - _log_choose(sizes.sum(), sizes[start:end].sum()) < np.log(_BY_CHANCE):
            yield (lows[start] <= values) & (values <= highs[start:end].max())


def _log_choose(total: float, chosen: float) -> float:
    return float(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def level_column(codes: Array, columns: Array) -> list[int]:
    """The first of the (rows, columns) whose repeated values each lie in one group, if any."""
    for position, column in enumerate(columns.T):
        cells, levels = pd.factorize(column)
        repeated = len(levels) * _ROWS_PER_CELL <= len(codes)
        if repeated and len(pd.unique(cells * (codes.max() + 1) + codes)) == len(levels):
            return [position]
    return []


def tree_columns(codes: Array, columns: Array, leaves_per_group: int) -> list[int]:
    """The columns whose few thresholds give the groups, or none if a small tree cannot."""
    from sklearn.tree import DecisionTreeClassifier

    count = len(np.unique(codes))
    leaves = min(leaves_per_group * count, len(codes) // _ROWS_PER_CELL)
    if not 1 < count <= leaves or not columns.shape[1]:
        return []
    # Trees work in single precision, which ranks survive.
    ranks = np.column_stack([np.unique(c, return_inverse=True)[1] for c in columns.T])
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=leaves, random_state=0)
    exact = np.array_equal(tree.fit(ranks, codes).predict(ranks), codes)
    return np.flatnonzero(tree.feature_importances_).tolist() if exact else []


def defining_columns(codes: Array, columns: Array) -> list[int]:
    """The columns that give the groups, by their levels or by a few thresholds."""
    return level_column(codes, columns) or tree_columns(codes, columns, leaves_per_group=4)
