"""IF33, which removes the leading error that an estimated Gram matrix leaves in IF22.

Section S3.1 defines it, and Section S5.2 has the orders of its variance.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..kernels import Kernel, Projection, VarianceParts, jackknife_variance, pair_variance
from ..tables import Array, row_dots


class ThirdOrderKernel(Kernel):
    """IF22 + IF33, or IF33 alone.

    IF33 = IF22 − T, where T is the mean of u_i K_il w_l K_lj v_j over distinct i, l and j.
    """

    def __init__(self, projection: Projection, weights: Array | None, alone: bool = False) -> None:
        super().__init__(projection)
        self.weights = np.ones((self.rows, 1)) if weights is None else weights[:, None]
        self.copies = 1 if alone else 2  # of IF22

    @cached_property
    def _returns(self) -> Array:
        """The paths i → l → i, which T leaves out."""
        return self.projection.square_apply(self.weights)

    def apply_to_v(self, v: Array) -> Array:
        n, others = self.rows, self.projection.apply_off(v)
        paths = self.projection.apply_off(self.weights * others) - self._returns * v
        return (self.copies * others - paths / (n - 2)) / (n - 1)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        """The jackknife, less its double count of the terms of second and third order."""
        n, w = self.rows, self.weights
        fit_u, fit_v = self.projection.apply_off(u), self.projection.apply_off(v)
        squares = self.projection.square_apply(np.hstack([u * u, v * v, u * v]))
        uu, vv, uv = np.split(squares, 3, axis=1)
        middle = (w * (fit_u * fit_v - uv)).sum(axis=1) / ((n - 1) * (n - 2))
        influence = row_dots(u, self.apply_to_v(v)) + row_dots(v, self.apply_to_v(u)) - middle
        doubled = np.sum(w**2 * (uu * fit_v**2 + vv * fit_u**2 + 2 * uv * fit_u * fit_v))
        excess = float(doubled) * (1 - 1 / self.projection.rank) / (n * (n - 1) * (n - 2)) ** 2
        if self.copies == 2:
            excess += pair_variance(self.projection, u, v) / (n * (n - 1)) ** 2
        # The jackknife counts no term more than three times.
        excess = min(excess, 2 / 3 * jackknife_variance(influence, None))
        return VarianceParts(influence, excess / 2, excess)
