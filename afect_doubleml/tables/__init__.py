"""What users pass in, as checked arrays.

Frames, vectors and labels are validated and coded here once, so later stages see only NumPy and
SciPy arrays.
"""

from . import _inputs as inputs
from ._arrays import (
    Array,
    Matrix,
    centered,
    dense,
    group_sums,
    indicators,
    median,
    midranks,
    row_blocks,
    row_dots,
    row_means,
    row_sds,
    rows_of,
    scale_rows,
    side_by_side,
    take,
)
from ._covariates import Covariates, as_covariates, distinct_names
from ._frames import as_table, holds_time_objects, is_declared, numeric, without_noise
from ._functions import is_function_of
from ._inputs import check_length, numbers
from ._moments import weighted_moments
from ._table import Table
from ._whitening import principal_axes, pseudo_inverse, whitening

__all__ = [
    "Array",
    "Covariates",
    "Matrix",
    "Table",
    "as_covariates",
    "as_table",
    "centered",
    "check_length",
    "dense",
    "distinct_names",
    "group_sums",
    "holds_time_objects",
    "indicators",
    "inputs",
    "is_declared",
    "is_function_of",
    "median",
    "midranks",
    "numbers",
    "numeric",
    "principal_axes",
    "pseudo_inverse",
    "row_blocks",
    "row_dots",
    "row_means",
    "row_sds",
    "rows_of",
    "scale_rows",
    "side_by_side",
    "take",
    "weighted_moments",
    "whitening",
    "without_noise",
]
