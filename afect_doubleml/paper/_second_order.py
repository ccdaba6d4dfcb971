"""IF22 with a known Gram matrix, and with each estimator that ``gram=`` can name."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import AfectError
from ..kernels import (
    ISOLATED,
    Kernel,
    Projection,
    RowFactor,
    SampleKernel,
    VarianceParts,
    check_noise,
    jackknife_variance,
    pair_variance,
)
from ..tables import Array, dense, row_blocks, row_dots

MAX_DEBIASED_ROWS = 20_000  # per fold, since that estimator costs n² k


class FixedKernel(Kernel):
    """Σ u_i K_ij v_j / (n (n − 1)) for a matrix that does not depend on the sample.

    This is equation (2.8). Theorem 2.6 has its mean, and Section S5.1 its unbiased variance.
    """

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


class EstKernel(SampleKernel):
    """The sample's Gram matrix, plugged in as it is (Section S3.1)."""

    def factors(self) -> tuple[RowFactor, RowFactor]:
        return (math.sqrt(self.rows / (self.rows - 1)),) * 2


class RescaledKernel(SampleKernel):
    """The same over n − k, which makes up for the share that plugging in loses."""

    def factors(self) -> tuple[RowFactor, RowFactor]:
        return (math.sqrt(self.rows / (self.rows - self.projection.rank)),) * 2


class LooKernel(SampleKernel):
    """The mean of v times u's regression on the other rows."""

    def factors(self) -> tuple[RowFactor, RowFactor]:
        return 1.0, self.inflation

    def check(self) -> None:
        squares = float(np.sum(self.leverage * self.inflation))
        check_noise(squares, self._counted_rows, self.projection.rank, 1, "single rows")


class QuasiKernel(SampleKernel):
    """The quasi-debiased estimator of Section S3.2."""

    def factors(self) -> tuple[RowFactor, RowFactor]:
        """For the variance only: their product is close to 1 + h_i + h_j."""
        return (np.sqrt((1 + 2 * self.leverage) * self.rows / (self.rows - 1)),) * 2

    def apply_to_v(self, v: Array) -> Array:
        h, others = self.leverage, self.projection.apply_off
        return ((1 + h) * others(v) + others(h * v)) * self.rows / (self.rows - 1)

    def apply_to_u(self, u: Array) -> Array:
        return self.apply_to_v(u)


class DebiasedKernel(SampleKernel):
    """Each pair's Gram matrix leaves that pair out (Section S3.1). It costs n² k, in row blocks."""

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
        counted = ((typical - 1) ** 2 / share + 2 * typical) / float(self._crowding)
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
