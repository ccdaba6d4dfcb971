"""IF22 for independent rows, with the sample's own Gram matrix."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..tables import Array, row_dots
from ._kernel import ISOLATED, Kernel, VarianceParts, pair_variance
from ._projection import Projection

RowFactor: TypeAlias = Array | float


class SampleKernel(Kernel):
    """Σ a_i u_i H_ij b_j v_j / n over i ≠ j, where H is the sample's own hat matrix.

    It is the paper's equation (2.8), with a Gram matrix from the same rows. Subclasses choose the
    row factors a and b. The variance allows for H being estimated: holding it fixed overstates the
    noise when the learners' errors are large.
    """

    def __init__(self, projection: Projection, weights: Array | None = None) -> None:
        super().__init__(projection)
        self.weights: RowFactor = 1.0 if weights is None else weights[:, None]

    @cached_property
    def leverage(self) -> Array:
        return self.weights * self.projection.diagonal[:, None]

    @cached_property
    def inflation(self) -> Array:
        """1 / (1 − h), or 0 for an isolated row."""
        rest = 1 - self.leverage
        return 1 / np.where(rest > ISOLATED, rest, np.inf)

    @property
    def damping(self) -> RowFactor:
        """The share of each row's prediction from the other rows that the statistic uses."""
        return 1.0

    def factors(self) -> tuple[RowFactor, RowFactor]:
        raise NotImplementedError

    def apply_to_v(self, v: Array) -> Array:
        a, b = self.factors()
        return a * self.projection.apply_off(b * v)

    def apply_to_u(self, u: Array) -> Array:
        a, b = self.factors()
        return b * self.projection.apply_off(a * u)

    def _influence_and_noise(self, u: Array, v: Array) -> tuple[Array, Array, Array]:
        a, b = self.factors()
        inflation, own = self.inflation, self.projection.diagonal[:, None]
        both = np.hstack([u, self.damping * v, a * u, b * v] if np.ndim(b) else [u, v])
        fits = np.split(self.projection.apply(both), both.shape[1] // u.shape[1], axis=1)
        scaled_u, scaled_v = fits[2:] or (a * fits[0], b * fits[1])
        others_u, others_v = scaled_u - own * a * u, scaled_v - own * b * v
        unexplained = a * u - self.weights * inflation * self.damping * others_u
        influence = row_dots(b * v, others_u) + row_dots(unexplained, others_v)
        noise_u = np.sqrt(inflation) * (u - self.weights * fits[0])
        noise_v = np.sqrt(inflation * self.damping) * (v - self.weights * fits[1])
        return influence, a * noise_u, b * noise_v

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        influence, noise_u, noise_v = self._influence_and_noise(u, v)
        pairs = pair_variance(self.projection, noise_u, noise_v) / self.rows**2
        # The product of the two noisy fits adds h² per row to the jackknife, beside h (1 − h).
        return VarianceParts(influence, pairs, pairs * self._crowding)

    @cached_property
    def _crowding(self) -> float:
        """Σ h / Σ h (1 − h) over the rows that have pairs."""
        h = self.leverage[self.inflation > 0]
        return 1 + float(h @ h / max(h @ (1 - h), ISOLATED))

    @property
    def _counted_rows(self) -> int:
        return int(np.count_nonzero(np.broadcast_to(self.weights, (self.rows, 1))))
