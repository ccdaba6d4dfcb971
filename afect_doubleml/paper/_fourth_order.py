"""IF44, an unbiased estimate of the product of two learners' projected squared errors.

Section S7 defines it.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernels import Projection, Statistic
from ..tables import Array, row_blocks, scale_rows
from ._second_order import FixedKernel


def fourth_order(u: Array, v: Array, for_u: Projection, for_v: Projection) -> Statistic:
    """The standard error is that of the product IF22(u, u) IF22(v, v), the leading term."""
    n = len(u)
    r = u * for_u.apply_off(u[:, None])[:, 0]
    s = v * for_v.apply_off(v[:, None])[:, 0]
    shared = _shared_pairs(u * v, for_u, for_v)
    value = (r.sum() * s.sum() - 4 * (r @ s) + 2 * shared) / math.perm(n, 4)

    first = FixedKernel(for_u).statistic(u[:, None], u[:, None])
    second = FixedKernel(for_v).statistic(v[:, None], v[:, None])
    covariance = (4 * (r - r.mean()) @ (s - s.mean()) - 2 * shared) / (n * (n - 1)) ** 2
    covariance = float(np.clip(covariance, 0, first.se * second.se))
    # Plug-in sizes make this err on the large side when an error is near zero.
    a, b = max(first.value, 0.0), max(second.value, 0.0)
    variance = (a * second.se) ** 2 + (b * first.se) ** 2 + 2 * a * b * covariance
    variance += (first.se * second.se) ** 2 + covariance**2
    return Statistic(float(value), math.sqrt(variance))


def _shared_pairs(products: Array, for_u: Projection, for_v: Projection) -> float:
    """Σ over i ≠ j of K^u_ij K^v_ij p_i p_j."""
    if for_u is for_v:
        return float(for_u.square_forms(products[:, None])[0, 0])
    width = max(for_u.rank, for_v.rank)
    cross = sum(
        for_u.whitened(block).T @ scale_rows(for_v.whitened(block), products[block])
        for block in row_blocks(len(products), width, 2**22)
    )
    entries = cross if isinstance(cross, np.ndarray) else cross.data  # type: ignore[union-attr]
    return float(np.vdot(entries, entries) - products**2 @ (for_u.diagonal * for_v.diagonal))
