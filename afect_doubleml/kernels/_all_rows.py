"""IF22 for a basis whose columns are a fixed share of the rows."""

from __future__ import annotations

import numpy as np

from ..tables import Array, group_sums, row_dots
from ._damped import DampedKernel
from ._kernel import Kernel, Statistic, VarianceParts, regression_influence
from ._other_clusters import OtherClusters
from ._projection import Projection

_LEAST_LEFT = 0.1  # of the noise, which stands for none in an arm of one row
_UNSPANNED = 1e-4  # the share of a prediction that counts, below which it comes from no row


class AllRowsKernel(Kernel):
    """The mean of v_j times u's regression on the other units, with a variance for k near n.

    Where that prediction is damped, a row of the regression takes the rest from the regression on
    all units. So an error within the span is removed exactly, even from a row that has a column to
    itself. A row outside the regression, as of another arm, has only the damped prediction.
    """

    withholds = True

    def __init__(
        self, projection: Projection, weights: Array | None, clusters: Array | None
    ) -> None:
        super().__init__(projection)
        self.weights = np.ones((self.rows, 1)) if weights is None else weights[:, None]
        self.others = (
            DampedKernel(projection, weights)
            if clusters is None
            else OtherClusters(projection, clusters, weights)
        )
        self.clusters = self.others.clusters
        inside, rest = self.weights > 0, 1 - self.others.damping
        self._own, self.unreached = inside * rest, ~inside * rest
        self._alone = self.unreached[:, 0] > 1 - _UNSPANNED
        leverage = self.others.leverage
        self._crowding = 1 / max(1 - leverage[inside].mean(), _LEAST_LEFT)
        # A row's own share of its fit takes that much of its noise. The residuals make up for it.
        taken = np.vdot(self.weights, self._own * leverage) / self.weights.sum()
        self._stretch = np.where(inside, 1 / max(1 - taken, _LEAST_LEFT), 1.0)
        self._direct = (1 - self._stretch) / np.where(inside, self.weights, np.inf)

    def apply_to_u(self, u: Array) -> Array:
        fit = self.others.apply_to_u(u) + self._own * self.projection.apply(u)
        return self._stretch * fit + self._direct * u

    def apply_to_v(self, v: Array) -> Array:
        scaled = self._stretch * v
        applied = self.others.apply_to_v(scaled) + self.projection.apply(self._own * scaled)
        return applied + self._direct * v

    def influence(self, u: Array, v: Array) -> Array:
        fit = self.others.apply_to_u(u)
        return regression_influence(u, v, fit, self.apply_to_v(v), self.weights)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        """The corrected score is Σ a u, for the weights a that the basis leaves of v.

        The jackknife multiplies each a by u less its prediction from the other units. Its excess is
        the noise of those predictions, which is estimated from the other units' residuals.
        """
        fit, transposed = self.others.apply_to_u(u), self.apply_to_v(v)
        influence = regression_influence(u, v, fit, transposed, self.weights)
        excess = self.others.noise_of_fit(u, fit, v - self.weights * transposed)
        return VarianceParts(influence, excess / self._crowding, excess)

    def withheld(self, u: Array, v: Array) -> Statistic:
        weights = self.projection.apply(self.unreached * ~self._alone[:, None] * v) / self.rows
        left = u - self.weights * self.others.apply_to_u(u)
        noise = group_sums(row_dots(weights, left), self.clusters)
        return Statistic(float(np.vdot(weights, u)), float(np.linalg.norm(noise)))

    def unspanned(self, u: Array, v: Array) -> float:
        """As at a level that an arm lacks. Their errors are taken to be as large as the others'."""
        if not (alone := self._alone).any():
            return 0.0
        errors = np.sqrt(np.mean(self.others.apply_to_u(u)[~alone] ** 2, axis=0))
        return float(np.abs(v[alone]).sum(axis=0) @ errors) / self.rows
