"""IF22 for independent rows, with a fixed Gram matrix or with the sample's own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..errors import AfectError
from ..tables import Array, dense, row_blocks, row_dots
from ._kernel import ISOLATED, Kernel, VarianceParts, check_noise, jackknife_variance, pair_variance
from ._projection import Projection

MAX_DEBIASED_ROWS = 20_000

RowFactor: TypeAlias = Array | float


class FixedKernel(Kernel):
    """Σ u_i K_ij v_j / (n (n − 1)) for a matrix that does not depend on the sample."""

    def apply_to_v(self, v: Array) -> Array:
        return self.projection.apply_off(v) / (self.rows - 1)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        n = self.rows
        influence = row_dots(u, self.apply_to_v(v)) + row_dots(v, self.apply_to_v(u))
        squares = pair_variance(self.projection, u, v)
        value = influence.mean() / 2
        # The mean of kernel products over disjoint pairs is unbiased for the squared mean.
        disjoint = (value * n * (n - 1)) ** 2 - (n - 1) ** 2 * (influence @ influence) + squares
        unbiased = value**2 - disjoint / math.perm(n, 4)
        excess = jackknife_variance(influence, None) - unbiased
        return VarianceParts(influence, squares / (n * (n - 1)) ** 2, float(excess))


class SampleKernel(Kernel):
    """Σ a_i u_i H_ij b_j v_j / n over i ≠ j, where H is the sample's own hat matrix.

    Subclasses choose the row factors a and b. The variance allows for H being estimated: holding
    it fixed overstates the noise when the learners' errors are large.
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


class EstKernel(SampleKernel):
    def factors(self) -> tuple[RowFactor, RowFactor]:
        return (math.sqrt(self.rows / (self.rows - 1)),) * 2


class RescaledKernel(SampleKernel):
    def factors(self) -> tuple[RowFactor, RowFactor]:
        return (math.sqrt(self.rows / (self.rows - self.projection.rank)),) * 2


class LooKernel(SampleKernel):
    def factors(self) -> tuple[RowFactor, RowFactor]:
        return 1.0, self.inflation

    def check(self) -> None:
        squares = float(np.sum(self.leverage * self.inflation))
        check_noise(squares, self._counted_rows, self.projection.rank, 1, "single rows")


class QuasiKernel(SampleKernel):
    def factors(self) -> tuple[RowFactor, RowFactor]:
        """For the variance only: their product is close to 1 + h_i + h_j."""
        return (np.sqrt((1 + 2 * self.leverage) * self.rows / (self.rows - 1)),) * 2

    def apply_to_v(self, v: Array) -> Array:
        h, others = self.leverage, self.projection.apply_off
        return ((1 + h) * others(v) + others(h * v)) * self.rows / (self.rows - 1)

    def apply_to_u(self, u: Array) -> Array:
        return self.apply_to_v(u)


class DebiasedKernel(SampleKernel):
    """Each pair's Gram matrix leaves that pair out. It costs n² k, in row blocks."""

    def factors(self) -> tuple[RowFactor, RowFactor]:
        """For the variance only: their product is close to the pair's own factor."""
        return (self.inflation,) * 2

    def _blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Rows of the hat matrix without its diagonal, and of the kernel."""
        n = self.rows
        rest, w = 1 - self.leverage, np.broadcast_to(self.weights, (n, 1))
        for block in row_blocks(n, n):
            hat = np.array(dense(self.projection.block(block)), order="C")
            np.fill_diagonal(hat[:, block], 0)
            determinant = rest[block] * rest.T - w[block] * w.T * hat**2
            determinant[determinant <= ISOLATED] = np.inf
            yield block, hat, hat / determinant

    def apply_to_v(self, v: Array) -> Array:
        applied = np.vstack([kernel @ v for _, _, kernel in self._blocks()])
        return applied * self.rows / (self.rows - 1)

    def check(self) -> None:
        w = np.broadcast_to(self.weights, (self.rows, 1))[:, 0]
        squares = sum(w[at] @ kernel**2 @ w for at, _, kernel in self._blocks())
        check_noise(squares, self._counted_rows, self.projection.rank, 3, "pairs of rows")

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        """Two rows that nearly have a column to themselves add noise that no residual shows."""
        added = 0.0
        for block, hat, kernel in self._blocks():
            beyond = kernel**2 - (hat * self.inflation[block] * self.inflation.T) ** 2
            products = u[block] @ v.T + v[block] @ u.T
            added += float(np.vdot(np.maximum(beyond, 0), products**2)) / (2 * self.rows**2)
        parts = super().variance_parts(u, v)
        return replace(parts, pairs=parts.pairs + added, excess=parts.excess - added)

    def apply_to_u(self, u: Array) -> Array:
        return self.apply_to_v(u)


class PartialKernel(SampleKernel):
    """mean(u v) − mean(e_u e_v / (1 − h)), where e is the residual from regression on z.

    Errors inside the span are recovered exactly, whatever their size. The other kernels give
    less weight to rows of high leverage, and so miss a share of a bias that sits there. With
    weights, u and v must carry the weight as a factor.
    """

    def _residual(self, a: Array) -> Array:
        return a - self.weights * self.projection.apply(a)

    def _per_weight(self, a: Array) -> Array:
        return a if np.ndim(self.weights) == 0 else a / np.where(self.weights, self.weights, np.inf)

    def apply_to_v(self, v: Array) -> Array:
        inflation = self.inflation
        kept = self._residual(inflation * self._residual(v))
        return self._per_weight(np.where(inflation > 0, v - kept, 0))

    def apply_to_u(self, u: Array) -> Array:
        return self.apply_to_v(u)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        inflation = self.inflation
        root = np.sqrt(inflation)
        noise_u, noise_v = np.split(root * self._residual(np.hstack([u, v])), 2, axis=1)
        typical = self.rows / (self.rows - self.projection.rank)
        products = np.where(inflation > 0, u * v, 0) - typical * noise_u * noise_v
        influence = self._per_weight(products).sum(axis=1)
        factor = np.minimum(root, 2 * math.sqrt(typical))
        pairs = pair_variance(self.projection, factor * noise_u, factor * noise_v) / self.rows**2
        # The jackknife of pure noise does not depend on how the leverage is spread; ``pairs`` does.
        share = self.projection.rank / np.count_nonzero(self.leverage)
        counted = ((typical - 1) ** 2 / share + 2 * typical) / self._crowding
        return VarianceParts(influence, pairs, pairs * max(counted - 1, 0.0))


SAMPLE_KERNELS: dict[str, Callable[[Projection, Array | None], Kernel]] = {
    "rescaled": RescaledKernel,
    "loo": LooKernel,
    "partial": PartialKernel,
    "est": EstKernel,
    "quasi": QuasiKernel,
    "debiased": DebiasedKernel,
}


def check_debiased_size(rows: int) -> None:
    if rows > MAX_DEBIASED_ROWS:
        raise AfectError(
            f"gram='debiased' costs n² k and is limited to {MAX_DEBIASED_ROWS:,} rows per fold; "
            f"there are {rows:,}. Use gram='auto', which differs little at this size."
        )
