"""Let columns that the learners did not see join a record's covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..scores import Record
from ..tables import Array, is_function_of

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
    return replace(record, x=x.widened(columns[:, new], [names[j] for j in new]))
