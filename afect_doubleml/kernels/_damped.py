"""Leave-out kernels that a row or cluster far from all others cannot blow up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..tables import Array, group_sums, row_dots
from ._clusters import LeaveClusterOutKernel
from ._kernel import Kernel, Statistic, VarianceParts
from ._projection import Projection
from ._second_order import RowFactor, SampleKernel

# Damping starts where a prediction's variance is this many times that of what it predicts. The
# mean squared error of predicting one row by another is as large.
_REACH = 2.0
_SHARE = 0.8  # the largest share of a direction that one cluster is taken to hold


@dataclass(frozen=True)
class Target:
    """The variance of a learner's target, and the (rows, 1) residuals that a kernel regresses.

    Where the other rows end, the learner's error can be as large as the target's whole spread,
    however small its residuals are among them.
    """

    variance: float
    residuals: Array


class DampedKernel(SampleKernel):
    """The mean of v_j times u's regression on the other rows, damped where that is mostly noise.

    The damping of row j rests on z_j and the other rows, so the mean is zero whenever E[v | x] is.
    The variance uses the same predictions: undamped, one can be thousands of times the noise.
    ``groups`` are clusters, whose rows share their noise.
    """

    def __init__(
        self,
        projection: Projection,
        weights: Array | None = None,
        target: Target | None = None,
        groups: Array | None = None,
    ) -> None:
        super().__init__(projection, weights)
        self.target, self.groups = target, groups

    @cached_property
    def damping(self) -> Array:
        reach = self.projection.diagonal[:, None] * self.inflation
        if self.target is not None and self.target.variance > 0 and reach.max() > _REACH:
            noise = self._prediction_variance(self.target.residuals, reach)
            reach = np.minimum(reach, noise / self.target.variance)
        return (self.inflation > 0) * _REACH / np.maximum(reach, _REACH)

    def _left_out(self, u: Array) -> Array:
        """Each row's residual from the regression on the other rows."""
        return u - self.weights * self.inflation * self.projection.apply_off(u)

    def _prediction_variance(self, u: Array, reach: Array) -> Array:
        """The larger of the sandwich estimate and the one for noise of equal variance."""
        left, white = self._left_out(u), self.projection.whitened()
        sums = group_sums(white * left, self.groups)
        sandwich = row_dots(white @ (sums.T @ sums), white)[:, None]
        sandwich -= (self.projection.diagonal[:, None] * left) ** 2
        equal = reach * np.sum(left**2) / np.broadcast_to(self.weights, u.shape).sum()
        return np.maximum(sandwich * self.inflation**2, equal)

    def factors(self) -> tuple[RowFactor, RowFactor]:
        return 1.0, self.inflation * self.damping

    def influence(self, u: Array, v: Array) -> Array:
        return self._influence_and_noise(u, v)[0]

    def withheld(self, u: Array, v: Array) -> Statistic:
        if not (rest := self.inflation * (1 - self.damping)).any():
            return super().withheld(u, v)
        weights = self.projection.apply_off(rest * v) / self.rows
        noise = group_sums(row_dots(weights, self._left_out(u)), self.groups)
        return Statistic(float(np.vdot(weights, u)), float(np.linalg.norm(noise)))


class DampedClusterKernel(LeaveClusterOutKernel):
    """Directions that one cluster nearly has to itself count for less, and so do far-out rows."""

    def __init__(
        self,
        projection: Projection,
        clusters: Array,
        weights: Array | None,
        target: Target | None = None,
    ) -> None:
        super().__init__(projection, clusters, weights)
        self.by_rows = DampedKernel(projection, weights, target, self.clusters)
        self.damping = self.by_rows.damping

    def apply_to_v(self, v: Array) -> Array:
        return super().apply_to_v(self.damping * v)

    def apply_to_u(self, u: Array) -> Array:
        return self.damping * super().apply_to_u(u)

    def withheld(self, u: Array, v: Array) -> Statistic:
        return self.by_rows.withheld(u, v)

    def _noise(self, u: Array, v: Array) -> tuple[Array, Array]:
        return super()._noise(u, self.damping * v)

    def _spectra(self) -> Iterator[tuple[Array, Array, Array]]:
        for members, shares, vectors in super()._spectra():
            yield members, np.minimum(shares, _SHARE), vectors


class Transposed(Kernel):
    """A kernel with the roles of u and v exchanged."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.projection)
        self.kernel, self.clusters = kernel, kernel.clusters

    def apply_to_v(self, v: Array) -> Array:
        return self.kernel.apply_to_u(v)

    def apply_to_u(self, u: Array) -> Array:
        return self.kernel.apply_to_v(u)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        return self.kernel.variance_parts(v, u)

    def influence(self, u: Array, v: Array) -> Array:
        return self.kernel.influence(v, u)

    def withheld(self, u: Array, v: Array) -> Statistic:
        return self.kernel.withheld(v, u)


def damped_kernel(
    projection: Projection,
    weights: Array | None,
    clusters: Array | None,
    spans_v: bool,
    target: Target | None = None,
) -> Kernel:
    """Regress the residual whose error the basis is built to span, which recovers it in full.

    Without a ``target``, that residual's own variance stands for the target's.
    """
    kernel: Kernel
    if clusters is None:
        kernel = DampedKernel(projection, weights, target)
    else:
        kernel = DampedClusterKernel(projection, clusters, weights, target)
    return Transposed(kernel) if spans_v else kernel
