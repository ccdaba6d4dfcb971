"""Coordinates in which some columns are uncorrelated, without those that repeat the others."""

from __future__ import annotations

import numpy as np

from ._arrays import Array

_REDUNDANT = 1e-11  # of the largest singular value: what rounding leaves of a repeated column


def principal_axes(columns: Array, tolerance: float) -> tuple[Array, Array]:
    """The right singular vectors as columns, and the singular values, largest first.

    Values under ``tolerance`` times the largest are left out, with their vectors.
    """
    _, singular, vectors = np.linalg.svd(np.linalg.qr(columns, mode="r"), full_matrices=False)
    kept = singular > tolerance * singular.max(initial=0.0)
    return vectors[kept].T, singular[kept]


def whitening(columns: Array, tolerance: float = _REDUNDANT) -> Array:
    """A (columns, rank) matrix that makes ``columns`` orthonormal, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths = np.where(lengths > 0, lengths, 1.0)
    if not len(lengths):
        return np.empty((0, 0))
    vectors, singular = principal_axes(columns / lengths, tolerance)
    return vectors / singular / lengths[:, None]


def pseudo_inverse(matrix: Array, tolerance: float = 1e-15) -> Array:
    """NumPy's, which takes fifty times as long for the single number of most scores."""
    if matrix.size == 1 and np.isfinite(matrix.item()):
        return 1 / matrix if matrix.item() else np.zeros((1, 1))
    return np.linalg.pinv(matrix, tolerance)
