"""Analytical nonlinear shrinkage (Ledoit and Wolf, 2020, Annals of Statistics 48(5)).

It stands for the numerical estimator of Section S3.3.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..errors import AfectError
from ..kernels import SINGULAR, DenseFactor, check_dense_width, check_fewer_columns
from ..tables import Array, Matrix, dense, row_blocks

_EDGE = np.sqrt(5.0)  # where the Epanechnikov kernel of unit variance ends
_OTHER_UNITS = 1e8  # mean squares this far apart are standardised, or rounding would lose columns


def shrunk_factor(gram: Matrix, rows: int) -> DenseFactor:
    """Factor the shrunk version of a second-moment matrix estimated from ``rows`` rows."""
    check_fewer_columns(gram.shape[0], rows, "training rows")
    check_dense_width(gram.shape[0])
    squares = gram.diagonal()
    if not squares.any():
        raise AfectError(SINGULAR, code="unstable_gram")
    scale = np.ones((len(squares), 1))
    if squares.max() > _OTHER_UNITS * squares[squares > 0].min():
        scale[squares > 0, 0] = squares[squares > 0] ** -0.5
    values, vectors = linalg.eigh(dense(gram) * scale * scale.T, driver="evd")
    kept = values > 1e-12 * values[-1]
    return DenseFactor(scale * vectors[:, kept] / np.sqrt(shrink_eigenvalues(values[kept], rows)))


def shrink_eigenvalues(values: Array, rows: int) -> Array:
    ratio = len(values) / rows
    widths = values * rows ** (-1 / 3)
    shrunk = np.empty_like(values)
    for block in row_blocks(len(values), len(values)):
        own = values[block]
        x = (own[:, None] - values) / widths
        density = np.mean(0.75 / _EDGE * np.maximum(1 - x**2 / 5, 0) / widths, axis=1)
        hilbert = np.mean(kernel_hilbert(x) / widths, axis=1)
        scaled = np.pi * ratio * own
        shrunk[block] = own / ((scaled * density) ** 2 + (1 - ratio - scaled * hilbert) ** 2)
    return shrunk


def kernel_hilbert(x: Array) -> Array:
    """The Hilbert transform of the Epanechnikov kernel."""
    t = x / _EDGE
    far = np.abs(t) > 10
    result = np.empty_like(t)
    # The closed form is a difference of two terms that grow with t, so far out use its series.
    inverse = 1 / t[far]
    series = [2 / ((2 * j + 1) * (2 * j + 3)) for j in range(8)]
    result[far] = inverse * np.polynomial.polynomial.polyval(inverse**2, series)
    near = t[~far]
    edge = np.abs(near) == 1
    inner = np.where(edge, 0.0, near)
    result[~far] = near + (1 - near**2) / 2 * np.log(np.abs((1 + inner) / (1 - inner)))
    return -1.5 / (np.pi * _EDGE) * result
