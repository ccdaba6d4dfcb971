"""IF22 for independent rows, with the sample's own Gram matrix."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..tables import Array, row_dots
from ._kernel import ISOLATED, Kernel, VarianceParts, pair_variances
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
        self.weights: RowFactor = 1.0 if weights is None else weights[..., None]

    @cached_property
    def leverage(self) -> Array:
        diagonal = self.projection.diagonal[..., None]
        return diagonal if isinstance(self.weights, float) else self.weights * diagonal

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
        scaled_u, scaled_v, own = a * u, b * v, self.projection.diagonal[..., None]
        sides = [u, self.damping * v]
        sides += [side for side, factor in ((scaled_u, a), (scaled_v, b)) if np.ndim(factor)]
        fit_u, fit_v, *scaled = self._fits(sides)
        others_u = (scaled[0] if np.ndim(a) else a * fit_u) - own * scaled_u
        others_v = (scaled[-1] if np.ndim(b) else b * fit_v) - own * scaled_v
        unexplained = scaled_u - self.weights * self.inflation * self.damping * others_u
        influence = row_dots(scaled_v, others_u) + row_dots(unexplained, others_v)
        return influence, *self._noise(u, v, fit_u, fit_v)

    def _fits(self, sides: list[Array]) -> list[Array]:
        """K times each, in one pass over the basis."""
        count, columns = sides[0].shape[-1], [side.swapaxes(-1, -2) for side in sides]
        fits = self.projection.apply(np.concatenate(columns, axis=-2).swapaxes(-1, -2))
        return [fits[..., at * count : (at + 1) * count] for at in range(len(sides))]

    def _noise(self, u: Array, v: Array, fit_u: Array, fit_v: Array) -> tuple[Array, Array]:
        a, b = self.factors()
        on_u, on_v = a * np.sqrt(self.inflation), b * np.sqrt(self.inflation * self.damping)
        return on_u * (u - self.weights * fit_u), on_v * (v - self.weights * fit_v)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        influence, noise_u, noise_v = self._influence_and_noise(u, v)
        return VarianceParts(influence, *self._pairs_and_excess(noise_u, noise_v))

    def pair_noise(self, u: Array, v: Array) -> tuple[float, float]:
        return self._pairs_and_excess(*self._noise(u, v, *self._fits([u, self.damping * v])))

    def _pairs_and_excess(self, noise_u: Array, noise_v: Array) -> tuple[float, float]:
        pairs = pair_variances(self.projection, noise_u, noise_v) / self.rows**2
        # The product of the two noisy fits adds h² per row to the jackknife, beside h (1 − h).
        return float(pairs.sum()), float((pairs * self._crowding).sum())

    @cached_property
    def _crowding(self) -> Array:
        """Σ h / Σ h (1 − h) over the rows that have pairs."""
        h = (self.leverage * (self.inflation > 0))[..., 0]
        return 1 + row_dots(h, h) / np.maximum(row_dots(h, 1 - h), ISOLATED)

    @property
    def _counted_rows(self) -> int:
        return int(np.count_nonzero(np.broadcast_to(self.weights, (self.rows, 1))))
