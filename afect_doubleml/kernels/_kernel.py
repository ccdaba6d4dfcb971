"""What every estimator of E[ξ_u ξ_v] provides.

``u`` and ``v`` are (rows, p) arrays, and the statistic is summed over their p column pairs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..errors import AfectError
from ..tables import Array, group_sums, row_dots
from ._projection import Projection

ISOLATED = 1e-8  # a unit that leaves the others less of a direction than this has it to itself
# Residuals this close in every row have one moment for three, to within its square. A residual
# paired with itself is so in a large sample, where only the leverages tell the two sides apart.
_ALIKE = 0.01
_MAX_NOISE = 100  # times the pair noise's variance under equal leverages


@dataclass(frozen=True)
class Statistic:
    """A U-statistic's ``value`` and its standard error ``se``."""

    value: float
    se: float


@dataclass(frozen=True)
class VarianceParts:
    """The parts of a statistic's variance.

    The statistic moves with the mean of ``influence``. That mean's variance is a jackknife
    estimate, too large by ``excess`` because it counts pair noise twice. ``pairs`` is the
    variance of the pair noise, which is there even when both learners are exact.
    """

    influence: Array
    pairs: float
    excess: float


def jackknife_variance(influence: Array, clusters: Array | None) -> float:
    """The variance of the mean of ``influence``, clustered if there are clusters."""
    sums = group_sums(influence - influence.mean(), clusters)
    return float(sums @ sums) / len(influence) ** 2 * len(sums) / (len(sums) - 1)


def regression_influence(
    response: Array, other: Array, fit: Array, transposed: Array, weights: Array | float
) -> Array:
    """Each row's influence on the mean of ``other`` times the ``fit`` of ``response``.

    A row enters by its own product, and by what its residual adds to the other rows' fits.
    ``transposed`` is the regression's adjoint, applied to ``other``.
    """
    return row_dots(other, fit) + row_dots(response - weights * fit, transposed)


def pair_variance(projection: Projection, u: Array, v: Array) -> float:
    """Σ over i ≠ j of K_ij² ((u_i·v_j)² + (u_i·v_j)(u_j·v_i)).

    It is term (I) of the variance of IF22 in the paper's Section S5.1.
    """
    return float(pair_variances(projection, u, v))


def pair_variances(projection: Projection, u: Array, v: Array) -> Array:
    """The same for each sample of a stacked projection."""
    total = np.zeros(u.shape[:-2])
    for r, s in combinations_with_replacement(range(u.shape[-1]), 2):
        if r == s and (np.abs(u[..., r] - v[..., r]) <= _ALIKE * np.abs(u[..., r])).all():
            total += 2 * projection.square_forms((u[..., r] * v[..., r])[..., None])[..., 0, 0]
            continue
        sides = [(u, u), (v, v), (u, v), (v, u)][: 3 if r == s else 4]
        moments = np.empty((*total.shape, len(sides), u.shape[-2]))
        for at, (left, right) in enumerate(sides):
            np.multiply(left[..., r], right[..., s], out=moments[..., at, :])
        forms = projection.square_forms(moments.swapaxes(-1, -2))
        total += (1 if r == s else 2) * (forms[..., 0, 1] + forms[..., 2, -1])
    return np.maximum(total, 0.0)


def check_noise(squares: float, rows: int, rank: int, power: int, left_out: str) -> None:
    """Compare a sum of squared kernel entries with its size under equal leverages."""
    times = squares / (rank * (rows / (rows - rank)) ** power)
    if times > _MAX_NOISE:
        other = "" if "clusters" in left_out else ", or gram='partial' or 'rescaled'"
        raise AfectError(
            f"The Gram matrix is ill-conditioned once {left_out} are left out, which makes "
            f"this estimator {times**0.5:,.0f} times as noisy. Use a smaller basis{other}.",
            code="unstable_gram",
        )


class Kernel(ABC):
    """A statistic that is bilinear in two residuals."""

    clusters: Array | None = None
    withholds = False  # whether ``withheld`` and ``unspanned`` can be anything but zero

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        self.rows = projection.rows

    @abstractmethod
    def apply_to_v(self, v: Array) -> Array:
        """The array g for which the statistic is the mean of u·g, whatever u is."""

    def apply_to_u(self, u: Array) -> Array:
        """The same with the roles exchanged. Kernels that are not symmetric override it."""
        return self.apply_to_v(u)

    @abstractmethod
    def variance_parts(self, u: Array, v: Array) -> VarianceParts: ...

    def influence(self, u: Array, v: Array) -> Array:
        """That of ``variance_parts``. Some kernels have it without the cost of the pair noise."""
        return self.variance_parts(u, v).influence

    def pair_noise(self, u: Array, v: Array) -> tuple[float, float]:
        """The ``pairs`` and ``excess`` of ``variance_parts``, which some have at less cost."""
        parts = self.variance_parts(u, v)
        return parts.pairs, parts.excess

    def withheld(self, u: Array, v: Array) -> Statistic:
        """What damping keeps out of the statistic. Most kernels do not damp."""
        return Statistic(0.0, 0.0)

    def unspanned(self, u: Array, v: Array) -> float:
        """How much the rows that no other row predicts may add to the statistic, if it says."""
        return 0.0

    def check(self) -> None:
        """Raise ``AfectError`` if a few rows would blow the statistic up. Most kernels cannot."""
        return

    def value(self, u: Array, v: Array) -> float:
        return float(row_dots(u, self.apply_to_v(v)).mean())

    def variances(self, u: Array, v: Array) -> tuple[float, float]:
        """The variance of the pair noise, and of the part that is linear in the rows."""
        parts = self.variance_parts(u, v)
        total = jackknife_variance(parts.influence, self.clusters) - parts.excess
        return parts.pairs, max(total - parts.pairs, 0.0)

    def statistic(self, u: Array, v: Array) -> Statistic:
        return Statistic(self.value(u, v), float(np.sqrt(sum(self.variances(u, v)))))
