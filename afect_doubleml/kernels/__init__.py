"""Gram matrices, projections and sums over pairs of rows.

A kernel estimates the mean product of two learners' errors within the span of a basis, and the
parts of that estimate's variance. It knows nothing of models or folds.
"""

from ._all_rows import AllRowsKernel
from ._clusters import FixedClusterKernel, LeaveClusterOutKernel
from ._damped import DampedKernels, Target, Transposed, damped_kernel
from ._gram import (
    SINGULAR,
    DenseFactor,
    check_covered,
    check_dense_width,
    check_fewer_columns,
    check_stable,
    dense_factor,
    factor,
    known_projection,
    read_known,
    sample_projection,
)
from ._kernel import (
    ISOLATED,
    Kernel,
    Statistic,
    VarianceParts,
    check_noise,
    jackknife_variance,
    pair_variance,
    regression_influence,
)
from ._nested import nested_basis
from ._newton import minimise
from ._pooled import PooledRegression
from ._projection import Projection, is_thin, weighted_gram
from ._second_order import RowFactor, SampleKernel
from ._stacked import Stacks

__all__ = [
    "ISOLATED",
    "SINGULAR",
    "AllRowsKernel",
    "DampedKernels",
    "DenseFactor",
    "FixedClusterKernel",
    "Kernel",
    "LeaveClusterOutKernel",
    "PooledRegression",
    "Projection",
    "RowFactor",
    "SampleKernel",
    "Stacks",
    "Statistic",
    "Target",
    "Transposed",
    "VarianceParts",
    "check_covered",
    "check_dense_width",
    "check_fewer_columns",
    "check_noise",
    "check_stable",
    "damped_kernel",
    "dense_factor",
    "factor",
    "is_thin",
    "jackknife_variance",
    "known_projection",
    "minimise",
    "nested_basis",
    "pair_variance",
    "read_known",
    "regression_influence",
    "sample_projection",
    "weighted_gram",
]
