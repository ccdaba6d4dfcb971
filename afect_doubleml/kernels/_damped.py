"""Leave-out kernels that a row or cluster far from all others cannot blow up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..tables import Array, group_sums, row_dots
from ._clusters import LeaveClusterOutKernel
from ._kernel import ISOLATED, Kernel, Statistic, VarianceParts, regression_influence
from ._projection import CompactProjection, Projection
from ._second_order import RowFactor, SampleKernel
from ._square_sums import SquareSums

# Damping starts where a prediction's variance is this many times that of what it predicts. The
# mean squared error of predicting one row by another is as large.
_REACH = 2.0


def damping_at(reach: Array) -> Array:
    """The share that counts of a prediction whose variance is ``reach`` times a residual's."""
    return _REACH / np.maximum(reach, _REACH)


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
    """

    def __init__(
        self, projection: Projection, weights: Array | None = None, target: Target | None = None
    ) -> None:
        super().__init__(projection, weights)
        self.target = target

    @cached_property
    def damping(self) -> Array:
        diagonal = self.projection.diagonal[:, None]
        if (diagonal + _REACH * self.leverage).max() <= _REACH * (1 - ISOLATED):
            return np.broadcast_to(1.0, diagonal.shape)
        reach = diagonal * self.inflation
        if self.target is not None and self.target.variance > 0:
            noise = self._prediction_variance(self.target.residuals, reach)
            reach = np.minimum(reach, noise / self.target.variance)
        return (self.inflation > 0) * damping_at(reach)

    def _prediction_variance(self, u: Array, reach: Array) -> Array:
        """The larger of the sandwich estimate and the one for noise of equal variance."""
        left = u - self.weights * self.inflation * self.projection.apply_off(u)
        white = self.projection.whitened()
        sums = white * left
        sandwich = row_dots(white @ (sums.T @ sums), white)[:, None]
        sandwich -= (self.projection.diagonal[:, None] * left) ** 2
        equal = reach * np.sum(left**2) / np.broadcast_to(self.weights, u.shape).sum()
        return np.maximum(sandwich * self.inflation**2, equal)

    def factors(self) -> tuple[RowFactor, RowFactor]:
        return 1.0, self.inflation * self.damping

    def undamped_to_v(self, v: Array) -> Array:
        return self.projection.apply_off(self.inflation * v)

    def influence(self, u: Array, v: Array) -> Array:
        return regression_influence(u, v, self.apply_to_u(u), self.apply_to_v(v), self.weights)

    def noise_of_fit(self, u: Array, fit: Array, weights: Array) -> float:
        """What the noise in its ``fit`` adds to the jackknife of the mean of ``weights`` times u.

        Each pair counts again by the squared correlation of the two. That is taken over all rows,
        since within a small level their residuals mirror each other's whatever the correlation.
        """
        share, left = self.inflation * self.damping, u - self.weights * fit
        noise, total = left / np.sqrt(1 + share * self.damping * self.leverage), 0.0
        for own, other, scaled in zip(noise.T, weights.T, (share * weights).T, strict=True):
            correlation = own @ other / (np.linalg.norm(own) * np.linalg.norm(other) or np.inf)
            forms = self._square_sums.square_forms(np.column_stack([own, scaled]) ** 2)
            total += max(forms[0, 1], 0.0) * (1 + correlation**2)
        return float(total) / self.rows**2

    @cached_property
    def _square_sums(self) -> SquareSums:
        return SquareSums(self.projection)


class DampedClusterKernel(LeaveClusterOutKernel):
    """The same with u's regression on the other clusters."""

    def __init__(
        self,
        projection: Projection,
        clusters: Array,
        weights: Array | None,
        target: Target | None = None,
    ) -> None:
        super().__init__(projection, clusters, weights)
        reach = self.reach()[:, None]
        if target is not None and target.variance > 0 and reach.max() > _REACH:
            noise = np.sum(self._unexplained(target.residuals) ** 2) / self.weights.sum()
            reach *= np.where(np.isinf(reach), 1.0, min(noise / target.variance, 1.0))
        self.damping = damping_at(reach)

    def apply_to_v(self, v: Array) -> Array:
        return super().apply_to_v(self.damping * v)

    def apply_to_u(self, u: Array) -> Array:
        return self.damping * super().apply_to_u(u)

    def undamped_to_v(self, v: Array) -> Array:
        return super().apply_to_v(v)

    def _noise_of_v(self, v: Array) -> list[Array]:
        """Residuals are scaled up for their leverage only as far as where damping starts."""
        noise = v - self.weights[:, None] * self.projection.apply(self.damping * v)
        sums = (self._sums(column) for column in (self.damping * noise).T)
        return [self._solve(self._solve(s), 0.5, 1 / (1 + _REACH)) for s in sums]


class Blended(Kernel):
    """A damped kernel that takes the rest of each prediction from that of a ``smaller`` basis.

    A row that is far out in a minor column so keeps what the leading columns predict for it.
    """

    withholds = True

    def __init__(self, kernel: DampedKernel | DampedClusterKernel, smaller: Kernel | None) -> None:
        super().__init__(kernel.projection)
        self.kernel, self.smaller, self.clusters = kernel, smaller, kernel.clusters
        self.rest = 1 - kernel.damping
        self.weights = np.reshape(kernel.weights, (*self.rest.shape[:-2], -1, 1))

    def apply_to_v(self, v: Array) -> Array:
        return self.kernel.apply_to_v(v) + self._smaller_to_v(self.rest * v)

    def apply_to_u(self, u: Array) -> Array:
        fit = self.kernel.apply_to_u(u)
        return fit if self.smaller is None else fit + self.rest * self.smaller.apply_to_u(u)

    def _smaller_to_v(self, v: Array) -> RowFactor:
        return 0.0 if self.smaller is None else self.smaller.apply_to_v(v)

    def influence(self, u: Array, v: Array) -> Array:
        return regression_influence(u, v, self.apply_to_u(u), self.apply_to_v(v), self.weights)

    def variance_parts(self, u: Array, v: Array) -> VarianceParts:
        if self.smaller is None:
            return self.kernel.variance_parts(u, v)
        return VarianceParts(self.influence(u, v), *self.pair_noise(u, v))

    def pair_noise(self, u: Array, v: Array) -> tuple[float, float]:
        own = self.kernel.pair_noise(u, v)
        rest = (0.0, 0.0) if self.smaller is None else self.smaller.pair_noise(u, self.rest * v)
        return own[0] + rest[0], own[1] + rest[1]

    def withheld(self, u: Array, v: Array) -> Statistic:
        """A row that is damped to nothing has a column to itself, and no undamped prediction."""
        v = self.rest * (self.kernel.damping > 0) * v
        weights = (self.kernel.undamped_to_v(v) - self._smaller_to_v(v)) / self.rows
        noise = group_sums(row_dots(weights, u - self.weights * self.apply_to_u(u)), self.clusters)
        return Statistic(float(np.vdot(weights, u)), float(np.linalg.norm(noise)))


class Transposed(Kernel):
    """A kernel with the roles of u and v exchanged."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.projection)
        self.kernel, self.clusters, self.withholds = kernel, kernel.clusters, kernel.withholds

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
    smaller: Callable[[], Kernel] | None = None,
) -> Kernel:
    """Regress the residual whose error the basis is built to span, which recovers it in full.

    Without a ``target``, that residual's own variance stands for the target's. ``smaller`` gives
    the same kernel on the first of the columns, which is needed only if this one is damped.
    """
    damped: DampedKernel | DampedClusterKernel
    if clusters is None:
        damped = DampedKernel(projection, weights, target)
    else:
        damped = DampedClusterKernel(projection, clusters, weights, target)
    kernel: Kernel = damped
    if damped.damping.min() < 1:
        rest = None if smaller is None else smaller()
        kernel = Blended(damped, rest.kernel if isinstance(rest, Transposed) else rest)
    return Transposed(kernel) if spans_v else kernel


@dataclass(frozen=True)
class DampedKernels:
    """A ``damped_kernel`` for each of some rising ``sizes`` of a nested basis, made on demand."""

    white: Array
    sizes: Sequence[int]
    weights: Array | None
    clusters: Array | None
    spans_v: bool
    target: Target | None = None
    _made: dict[int, Kernel] = field(default_factory=dict)

    def __getitem__(self, at: int) -> Kernel:
        if at not in self._made:
            kind = CompactProjection if self.white.dtype == np.float32 else Projection
            projection = kind(self.white[:, : self.sizes[at]])
            smaller = partial(self.__getitem__, at - 1) if at else None
            self._made[at] = damped_kernel(
                projection, self.weights, self.clusters, self.spans_v, self.target, smaller
            )
        return self._made[at]
