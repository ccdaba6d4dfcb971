"""A regression on all rows together, for what regressions on parts of them leave out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..tables import Array, group_sums, row_dots, whitening
from ._clusters import prediction_reach
from ._damped import damping_at
from ._kernel import ISOLATED, Statistic

_REDUNDANT = 1e-5  # the share of the largest singular value under which a direction is rounding
_REPRODUCED = 1e-3  # of a column's root mean square: whitening can drop nearly as much of it


class PooledRegression:
    """Completes another regression, which ``predict`` applies, for a few ``columns``.

    Where that one is cut or damped, it does not reproduce them. A row's shortfall is multiplied by
    the columns' coefficients in all other units. Responses carry the ``weights`` as a factor.
    """

    def __init__(
        self,
        columns: Array,
        predict: Callable[[Array], Array],
        weights: Array | None,
        clusters: Array | None,
    ) -> None:
        self.weights = np.ones((len(columns), 1)) if weights is None else weights[:, None]
        self.clusters = clusters
        self._units = np.arange(len(columns)) if clusters is None else clusters
        self._white = white = columns @ whitening(columns * np.sqrt(self.weights), _REDUNDANT)
        shortfall = white - predict(self.weights * white) if white.size else white
        self.rows = np.flatnonzero(row_dots(shortfall, shortfall) * len(white) > _REPRODUCED**2)
        shortfall = shortfall[self.rows]
        self._solved = self._solve(shortfall)
        totals = group_sums(self.weights * white, clusters)
        reach = prediction_reach(shortfall, self._solved, totals, self._units[self.rows])
        self._damping = damping_at(reach)[:, None]

    def _solve(self, shortfall: Array) -> Array:
        """Times the inverse Gram matrix of the other units, in the directions that they span."""
        if not len(self.rows):
            return shortfall
        units, at = np.unique(self._units[self.rows], return_inverse=True)
        weighted = self.weights * self._white
        own = [group_sums(weighted * c[:, None], self.clusters)[units] for c in self._white.T]
        shares, vectors = np.linalg.eigh(np.eye(len(own)) - np.stack(own, axis=1))
        scaled = vectors / np.where(shares > ISOLATED, shares, np.inf)[:, None]
        return np.einsum("ijk,ik->ij", (scaled @ vectors.swapaxes(1, 2))[at], shortfall)

    def _of_others(self, values: Array) -> Array:
        """For each row, the sum of ``values`` over the other units."""
        sums = group_sums(values, self.clusters)
        return (sums.sum(axis=0) - sums)[self._units]

    def predict(self, response: Array) -> Array:
        """What is added to the other regression's predictions."""
        added = np.zeros_like(response)
        for j, column in enumerate(response.T):
            sums = self._of_others(self._white * column[:, None])[self.rows]
            added[self.rows, j] = row_dots(self._damping * self._solved, sums)
        return added

    def transposed(self, other: Array) -> Array:
        """The array g for which g·response sums to the same as other·predict(response)."""
        return self._transposed(self._damping * other[self.rows])

    def _transposed(self, on_rows: Array) -> Array:
        applied, values = np.empty((len(self._white), on_rows.shape[1])), np.zeros_like(self._white)
        for j, column in enumerate(on_rows.T):
            values[self.rows] = self._solved * column[:, None]
            applied[:, j] = row_dots(self._white, self._of_others(values))
        return applied

    def residual(self, response: Array) -> Array:
        """What the columns leave of it."""
        return response - self.weights * (self._white @ (self._white.T @ response))

    def withheld(self, response: Array, other: Array) -> Statistic:
        """What damping keeps out of the mean of other·predict(response)."""
        weights = self._transposed((1 - self._damping) * other[self.rows]) / len(other)
        noise = group_sums(row_dots(weights, self.residual(response)), self.clusters)
        return Statistic(float(np.vdot(weights, response)), float(np.linalg.norm(noise)))
