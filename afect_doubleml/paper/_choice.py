"""Choose the kernel for an estimator of the Gram matrix."""

from __future__ import annotations

import numpy as np

from ..errors import AfectError
from ..kernels import (
    FixedClusterKernel,
    Kernel,
    LeaveClusterOutKernel,
    Projection,
    check_covered,
    check_dense_width,
    check_fewer_columns,
    check_stable,
    damped_kernel,
    factor,
)
from ..tables import Array, Matrix
from ._second_order import SAMPLE_KERNELS, FixedKernel, check_debiased_size
from ._shrinkage import shrunk_factor
from ._third_order import ThirdOrderKernel


def sample_gram_name(gram: str, weighted: bool, clustered: bool, rows: int) -> str:
    """Resolve "auto", and refuse an estimator that does not suit the sample."""
    if clustered and gram not in ("auto", "damped", "loo"):
        raise AfectError(
            f"gram={gram!r} does not allow for clusters. Use gram='auto', which leaves each "
            "cluster out of the Gram matrix in turn."
        )
    if gram == "debiased":
        check_debiased_size(rows)
    if gram == "auto":
        return "loo" if weighted or clustered else "rescaled"
    return gram


def sample_kernel(
    name: str, projection: Projection, weights: Array | None, clusters: Array | None
) -> Kernel:
    """The kernel, unless a few rows or clusters would blow its statistic up."""
    if name == "damped":
        return damped_kernel(projection, weights, clusters, spans_v=False)
    if clusters is None:
        kernel = SAMPLE_KERNELS[name](projection, weights)
    else:
        others = len(clusters) - np.bincount(clusters).max()
        check_fewer_columns(projection.rank, others, "other rows")
        kernel = LeaveClusterOutKernel(projection, clusters, weights)
    kernel.check()
    return kernel


def fixed_kernel(
    projection: Projection, weights: Array | None, clusters: Array | None, order: int = 2
) -> Kernel:
    if clusters is not None:
        check_dense_width(projection.rank)
        return FixedClusterKernel(projection, clusters)
    return FixedKernel(projection) if order == 2 else ThirdOrderKernel(projection, weights)


def outside_projection(
    z: Matrix, weights: Array | None, moment: Matrix, shrink_rows: int | None
) -> Projection:
    """K for E[w z z′] estimated from other rows, and shrunk if their number is given."""
    check_covered(z, moment, weights)
    if shrink_rows is None:
        factored = factor(moment, rows=z.shape[0])
    else:
        factored = shrunk_factor(moment, shrink_rows)
    return check_stable(factored.project(z), weights)
