"""Let columns that the learners did not see join a record's covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..scores import Record
from ..tables import Array, distinct_names, is_function_of, side_by_side

_MOST_ROWS = 2_000  # in which to tell whether a column is new


def with_columns(record: Record, columns: Array, names: Sequence[str]) -> Record:
    """Add the ``columns`` that are not a function of one covariate, which a basis finds anyway."""
    x, rows = record.x, slice(None, None, -(-len(columns) // _MOST_ROWS))
    known = x.rows(rows).columns()
    new = [
        j
        for j, column in enumerate(columns.T)
        if np.ptp(column) and not any(is_function_of(column[rows], other) for other in known)
    ]
    if not new:
        return record
    end = x.width - len(x.flagged)  # the indicators of missing values stay last
    values = side_by_side(x.values[:, :end], columns[:, new], x.values[:, end:])
    added = distinct_names([*x.names, *(names[j] for j in new)])[x.width :]
    widened = replace(
        x,
        values=values,
        names=(*x.names[:end], *added, *x.names[end:]),
        labels=None if x.labels is None else (*x.labels, *added),
        levels=x.levels + (None,) * len(new),
    )
    return replace(record, x=widened)
