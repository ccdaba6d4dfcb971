"""A column for every covariate and every level of a category, and the terms that they leave out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..tables import Array, Covariates, Matrix, indicators, row_blocks, side_by_side
from ._columns import BLOCK_ENTRIES, RESOLUTION, fit_scaler
from ._levels import MANY_LEVELS, Repeats
from ._search import MAX_TERMS, select, standardise
from ._shapes import is_line

# Useless terms let in per kind. They are chosen on the rows that they serve, where each takes a
# large product of noise out of the estimate, and adds about 100 / rows to its variance.
_FALSE_FINDS = 0.03


@dataclass(frozen=True)
class FurtherTerms:
    """``values`` is (rows, terms). ``dummies`` are those of numeric covariates with level effects.

    ``unfinished`` is that of a ``Selection``.
    """

    values: Array
    dummies: Matrix
    unfinished: bool


def line_count(x: Covariates) -> int:
    """The columns of ``lines``, less the constant."""
    return len(_ranges(x.values)[0]) + x.rare_levels().shape[1]


def lines(x: Covariates) -> Matrix:
    """The constant, and each column that varies in units of its range. Sparse ones stay sparse.

    Gaps may be filled with any number, since a column with gaps has an indicator of them.
    """
    columns, low, high = _ranges(x.values)
    origin = np.where((low > 0) | (high < 0), low, 0.0)  # a column that holds zeros keeps them
    scale = np.maximum(high - origin, origin - low)
    if sparse.issparse(x.values):
        values = x.values[:, columns].tocsr()
        values.sum_duplicates()
        values.data = (values.data - origin[values.indices]) / scale[values.indices]
        values.data[~np.isfinite(values.data)] = 0.0
        return sparse.hstack([np.ones((len(x), 1)), values, x.rare_levels()], format="csr")
    values = np.ones((len(x), len(columns) + 1))
    for rows in row_blocks(*values.shape):
        block = (x.values[rows][:, columns] - origin) / scale
        values[rows, 1:] = np.nan_to_num(block, copy=False, posinf=0.0, neginf=0.0)
    values[:, 1:] -= values[:, 1:].mean(axis=0)
    return values


def _ranges(values: Matrix) -> tuple[Array, Array, Array]:
    """The columns that vary, with their least and greatest finite values."""
    rows, width = values.shape
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    if sparse.issparse(values):
        finite = np.isfinite(values.data)
        np.minimum.at(low, values.indices[finite], values.data[finite])
        np.maximum.at(high, values.indices[finite], values.data[finite])
        zeros = values.getnnz(axis=0) < rows
        low[zeros], high[zeros] = np.minimum(low[zeros], 0), np.maximum(high[zeros], 0)
    else:
        for block in (values[part] for part in row_blocks(rows, width)):
            finite = np.isfinite(block)
            low = np.minimum(low, block.min(axis=0, where=finite, initial=np.inf))
            high = np.maximum(high, block.max(axis=0, where=finite, initial=-np.inf))
    varies = np.flatnonzero(high - low > RESOLUTION * np.maximum(high, -low))
    return varies, low[varies], high[varies]


def further_terms(
    x: Covariates,
    residuals: Array,
    indexes: Array,
    clusters: Array | None,
    searched: Array,
    most: int,
) -> FurtherTerms:
    """At ``most`` so many curves and products that predict what the lines leave of the targets.

    ``residuals`` and ``indexes`` are (rows, few), and the indexes are searched like covariates.
    Only the rows ``searched`` choose the terms.
    """
    part = x if len(searched) == len(x) else x.rows(searched)
    targets, indexes = standardise(residuals[searched].T), standardise(indexes.T)
    scaler, values = fit_scaler(part, targets)
    clusters = None if clusters is None else clusters[searched]
    repeats = Repeats(part, scaler.kept, clusters, MANY_LEVELS)
    values = np.vstack([values, indexes[:, searched]])
    selection, _ = select(
        values,
        repeats,
        targets,
        min(most, MAX_TERMS),
        clusters,
        residuals=True,
        false_finds=_FALSE_FINDS,
    )
    found = selection.terms + selection.competitors
    usable = [
        row
        for row, term in enumerate(found)
        if not is_line(term) and (row < len(selection.terms) or not selection.is_skewed(term))
    ]
    terms = np.empty((len(x), len(usable)))
    for rows in row_blocks(len(x), len(values), BLOCK_ENTRIES) if usable else ():
        block = np.vstack([scaler(x.rows(rows)), indexes[:, rows]])
        terms[rows] = selection.evaluate(block)[usable].T
    groupings = (repeats.groupings[j] for j in selection.groupings)
    dummies = (indicators(grouping.codes(x)) for grouping in groupings if not grouping.declared)
    none = sparse.csr_matrix((len(x), 0))
    return FurtherTerms(terms, side_by_side(none, *dummies), selection.unfinished)
