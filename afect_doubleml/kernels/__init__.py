"""Gram matrices, projections and sums over pairs of rows.

A kernel estimates the mean product of two learners' errors within the span of a basis, and the
parts of that estimate's variance. It knows nothing of models or folds.
"""

from . import _adaptive as adaptive
from ._choice import fixed_kernel, outside_projection, sample_gram_name, sample_kernel
from ._clusters import FixedClusterKernel, LeaveClusterOutKernel
from ._damped import Target, damped_kernel
from ._fourth_order import fourth_order
from ._gram import (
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
    jackknife_variance,
    regression_influence,
)
from ._nested import nested_basis
from ._newton import minimise
from ._pooled import PooledRegression
from ._projection import Projection, is_thin, weighted_gram
from ._second_order import SAMPLE_KERNELS, FixedKernel, check_debiased_size
from ._shrinkage import shrunk_factor
from ._third_order import ThirdOrderKernel

__all__ = [
    "ISOLATED",
    "SAMPLE_KERNELS",
    "DenseFactor",
    "FixedClusterKernel",
    "FixedKernel",
    "Kernel",
    "LeaveClusterOutKernel",
    "PooledRegression",
    "Projection",
    "Statistic",
    "Target",
    "ThirdOrderKernel",
    "VarianceParts",
    "adaptive",
    "check_covered",
    "check_debiased_size",
    "check_dense_width",
    "check_fewer_columns",
    "check_stable",
    "damped_kernel",
    "dense_factor",
    "factor",
    "fixed_kernel",
    "fourth_order",
    "is_thin",
    "jackknife_variance",
    "known_projection",
    "minimise",
    "nested_basis",
    "outside_projection",
    "read_known",
    "regression_influence",
    "sample_gram_name",
    "sample_kernel",
    "sample_projection",
    "shrunk_factor",
    "weighted_gram",
]
