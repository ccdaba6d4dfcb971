"""Sums over the squared entries of a wide K, where many variances need them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..tables import Array
from ._projection import Projection

_HELD_ROWS = 3_000  # whose squared K takes 69 MiB
_HELD_ROWS_PER_COLUMN = 20  # a diagnosis takes about as many k × k moments of each basis
_COSTLY_MOMENT = 5e9  # operations, or about a tenth of a second
# A sum from this many random directions errs by √(2 / (probes · k)), which is under 1% from
# k = 320. It is only the excess of a variance, so the standard error errs by far less.
_PROBES, _FEWEST_SKETCHED = 64, 320


class SquareSums:
    """A projection's ``square_forms``, by the cheapest of three ways."""

    def __init__(self, projection: Projection) -> None:
        self.projection = projection

    def square_forms(self, a: Array) -> Array:
        """Σ over i ≠ j of K_ij² a_ir a_js, for every pair of columns r and s."""
        rows, rank = self.projection.rows, self.projection.rank
        if rows <= min(_HELD_ROWS, _HELD_ROWS_PER_COLUMN * rank):
            return a.T @ (self._squares @ a)
        if rows * rank**2 < _COSTLY_MOMENT or rank < _FEWEST_SKETCHED:
            return self.projection.square_forms(a)
        return self.sketched(a)

    def sketched(self, a: Array) -> Array:
        """Each sum is the trace of a product of two moments, which Hutchinson (1989) estimates."""
        z, root = self.projection.z, self.projection.root
        moments = [z.T @ (column[:, None] * self._probed) for column in a.T]
        sketches = np.array([(m if root is None else root.T @ m).ravel() for m in moments])
        own = self.projection.diagonal[:, None] * a
        return sketches @ sketches.T / _PROBES - own.T @ own

    @cached_property
    def _squares(self) -> Array:
        white = self.projection.whitened()
        squares = white @ white.T
        np.fill_diagonal(squares, 0.0)
        return np.square(squares, out=squares)

    @cached_property
    def _probed(self) -> Array:
        z, root = self.projection.z, self.projection.root
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.projection.rank, _PROBES))
        return z @ (signs if root is None else root @ signs)
