"""Whether one column is an exact function of others, as against a close one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from ..tables import Array

_EDGE = 20  # rows on each side of a threshold
_WIDE_EDGE = 60  # the same, where only some of the rows beyond it are in the group
_WIDE_EDGE_ROWS = 800  # with fewer rows, a gradual edge fits into a wide one
_VALLEY = 2.5  # how much sparser the values are between two modes than beside them
_LEAVES_PER_GROUP = 4
_ROWS_PER_LEAF = 10  # fewer would let a tree memorise any labels
_MONOTONE = 0.9  # share of neighbouring triples; with any noise it tends to a third
_NEWTON_STEPS = 30


def standardised(values: Array) -> Array:
    """The columns that vary, with mean zero and variance one."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    return (varying - varying.mean(axis=0)) / varying.std(axis=0)


def unexplained(values: Array, columns: Array) -> float:
    """The share of the variance of ``values`` that least squares on ``columns`` leaves."""
    design, centered = standardised(columns), values - values.mean()
    left = centered - design @ np.linalg.lstsq(design, centered, rcond=1e-10)[0]
    return float(left @ left / (centered @ centered or np.inf))


def is_partition_of(codes: Array, columns: Array) -> bool:
    """Whether the values of one column, or a few thresholds of several, give the groups."""
    from sklearn.tree import DecisionTreeClassifier

    count = len(np.unique(codes))
    for column in columns.T:
        if len(levels := np.unique(column)) * _ROWS_PER_LEAF <= len(codes):
            cells = np.searchsorted(levels, column) * (codes.max() + 1) + codes
            if len(np.unique(cells)) == len(levels):
                return True
    leaves = min(_LEAVES_PER_GROUP * count, len(codes) // _ROWS_PER_LEAF)
    if leaves < count or not columns.shape[1]:
        return False
    # Trees work in single precision, which ranks survive.
    ranks = np.column_stack([np.unique(c, return_inverse=True)[1] for c in columns.T])
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=leaves, random_state=0)
    return bool(np.array_equal(tree.fit(ranks, codes).predict(ranks), codes))


def ends_abruptly(codes: Array, values: Array) -> Iterator[Array]:
    """Each set of groups that starts at a threshold of ``values``, with no row below it."""
    order = np.argsort(values, kind="stable")
    codes, values = codes[order], values[order]
    groups, firsts = np.unique(codes, return_index=True)
    starts = np.searchsorted(values, values[firsts])
    for start in np.unique(starts):
        if not _EDGE <= start <= len(codes) - _EDGE or _in_valley(values, start):
            continue
        inside = np.isin(codes[start:], groups[starts >= start])
        # Tied rows may be one cluster, so the edge is counted in distinct values.
        distinct = np.cumsum(np.diff(values[start:], prepend=-np.inf) > 0)
        wide = start >= _WIDE_EDGE and distinct[:_WIDE_EDGE][-1] > _WIDE_EDGE // 2
        if inside[distinct <= _EDGE].all() or (wide and _jumps(inside, len(codes))):
            yield groups[starts >= start]


def _jumps(inside: Array, rows: int) -> bool:
    """Whether the groups take a large share of the rows at once, and then no larger a share."""
    if rows < _WIDE_EDGE_ROWS or len(inside) < 3 * _WIDE_EDGE:
        return False
    first, near = inside[:_EDGE].mean(), inside[:_WIDE_EDGE].mean()
    return bool(min(first, near) >= 0.3 and inside[_WIDE_EDGE : 3 * _WIDE_EDGE].mean() < near + 0.2)


def _in_valley(values: Array, start: int) -> bool:
    """Groups that shift the values by a lot leave few of them between. A threshold does not."""
    marks = np.clip(start + np.array([-3, -1, 1, 3]) * _EDGE // 2, 0, len(values) - 1)
    below, between, above = np.diff(values[marks])
    return bool(min(below, above) > 0 and between > _VALLEY * max(below, above))


def separating_index(inside: Array, columns: Array) -> Array:
    """A logistic regression's index, whose sign gives ``inside`` if any index's does."""
    design = np.column_stack([np.ones(len(inside)), columns])
    index = np.zeros(len(inside))
    for _ in range(_NEWTON_STEPS):
        chance = expit(index)
        curvature = (design.T * (chance * (1 - chance))) @ design
        step = design @ np.linalg.lstsq(curvature, design.T @ (inside - chance), rcond=1e-12)[0]
        index += step
        if np.abs(step).max() < 1e-3 or np.array_equal(index > 0, inside):
            break
    return index
