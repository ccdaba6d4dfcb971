"""What a fit leaves of the targets, in the forms in which a search reads it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..tables import Array, centered, group_sums, row_sds
from ._stepwise import products

BETWEEN = 2.0  # a useless term between clusters costs far more than one between rows
_EVEN = 1.1  # a column's noise may be this much above the average by chance
_OUTLIER = 3.5  # sds at which residuals are clipped, which leaves normal ones nearly whole
_CLIPPINGS = 2  # the first sd is itself inflated by the outliers
_JITTER = 1e-5  # lets targets that are fitted exactly be whitened
_TINY = 1e-12  # stands for a zero divisor


class ClippedResiduals:
    """Of (targets, rows). They are clipped, so that a few wild rows do not decide the selection.

    ``working`` are the targets that would leave the clipped ``values``.
    """

    def __init__(self, targets: Array, fitted: Array) -> None:
        left = targets - fitted
        values = centered(left)
        for _ in range(_CLIPPINGS):
            limit = _OUTLIER * row_sds(values)
            if not (np.abs(left) > limit).any():
                break
            values = centered(left := left.clip(-limit, limit))
        self.fitted, self.values, self.working = fitted, values, fitted + values

    @cached_property
    def whitener(self) -> Array:
        """Triangular, so that the outcome, which comes first, is taken net of the others."""
        noise = self.values @ self.values.T / self.values.shape[1]
        noise.flat[:: len(noise) + 1] += _JITTER
        lower = lapack.dpotrf(noise[::-1, ::-1], lower=1)[0]
        return lapack.dtrtri(lower, lower=1)[0][:, ::-1]

    @cached_property
    def white(self) -> Array:
        return (self.whitener @ self.values).astype(np.float32)

    def design_effects(self, columns: Array, lengths: Array, clusters: Array | None) -> Array:
        """How much uneven noise, and correlation within clusters, inflate each column's gain."""
        white, lengths = self.white, lengths + _TINY
        sums = products(white * white, columns * columns)
        uneven = np.maximum(sums.max(axis=0) / lengths / _EVEN, 1)
        if clusters is None:
            return uneven
        sizes = np.bincount(clusters)
        shared = np.sum(group_sums(white.T, clusters) ** 2) - np.sum(white**2)
        correlation = max(shared / len(white) / max(sizes @ (sizes - 1), 1), 0.0)
        between = np.sum(group_sums(columns.T, clusters) ** 2, axis=0)
        return uneven + BETWEEN * correlation * np.maximum(between / lengths - 1, 0)
