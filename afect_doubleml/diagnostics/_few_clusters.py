"""What a sum of squares over few or unequal clusters leaves out, and its degrees of freedom."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..scores import FirstOrder
from ..tables import Array, Covariates, group_sums, row_blocks

_NORMAL_FROM = 120  # degrees of freedom; the t quantile is then within 1% of the normal one
_LARGEST_SHARE = 0.9  # of the denominator: beyond it the other clusters say next to nothing
# A learner with more coefficients than this share of the clusters is taken to be regularised.
_MOST_COEFFICIENTS = 0.5
_MOST_LEVERAGE = 0.8  # of one cluster, so that a guessed leverage at most quintuples a variance


@dataclass(frozen=True)
class ClusterLeverage:
    """For each of the rows' ``clusters``, a factor on its influence and its part of the variance.

    They are kept by cluster, since a report can have hundreds of effects. Without clusters there
    is a factor for each row, and no more.
    """

    clusters: Array | None = None
    factors: Array | None = None
    variances: Array | None = None

    @property
    def factor(self) -> Array | float:
        """Of each row."""
        if self.factors is None:
            return 1.0
        return self.factors if self.clusters is None else self.factors[self.clusters]

    @property
    def shares(self) -> Array | None:
        """The estimate's variance, split among the rows evenly within each cluster."""
        if self.variances is None or self.clusters is None:
            return None
        return (self.variances / self.variances.sum() / np.bincount(self.clusters))[self.clusters]

    @property
    def freedom(self) -> float:
        return design_freedom(self.variances)


def between_columns(x: Covariates, clusters: Array) -> float:
    """How many coefficients a line in the covariates takes from the clusters' means.

    The constant counts as one, and each covariate by the share of it that lies between clusters.
    """
    count, sizes = 1.0, np.bincount(clusters)
    for block in row_blocks(x.width, len(x)):
        values = np.ma.masked_invalid(x.columns(block))
        values = (values - values.mean(axis=1, keepdims=True)).filled(0.0).T
        values /= np.where((size := np.abs(values).max(axis=0)) > 0, size, np.inf)
        between = (1 / sizes) @ group_sums(values, clusters) ** 2
        count += float(np.sum(between / np.maximum(np.sum(values**2, axis=0), 1.0)))
    return count


def cluster_leverage(first: FirstOrder, effect: int, between: float) -> ClusterLeverage:
    """The jackknife (CR3, or HC3 without clusters), and the covariance between folds.

    A cluster moves its own residuals and, through the learners, those of the other folds. For
    least squares with leverage h, that multiplies its variance by 1 / (1 − h).
    """
    score, loadings, clusters = first.score, first.loadings[effect], first.clusters
    slopes = score.slopes(first.direction(effect), loadings)
    held = np.abs(group_sums(slopes, clusters))
    if not held.any():
        return ClusterLeverage()
    held = np.minimum(held / held.sum(), _LARGEST_SHARE)
    jackknife = (1 - 1 / len(held)) / (1 - held)
    if clusters is None:
        return ClusterLeverage(None, jackknife)
    coefficients = min(between, _MOST_COEFFICIENTS * len(held))
    leverage = np.minimum(coefficients * np.bincount(clusters) / first.total, _MOST_LEVERAGE)
    factor = jackknife / np.sqrt(1 - leverage)
    variances = np.zeros(len(held))
    for term in score.terms:
        u, v = term.pair(first.theta, loadings)
        variances += _working_variances(u[:, 0], v[:, 0], clusters)
    return ClusterLeverage(clusters, factor, variances if variances.any() else held)


def _working_variances(u: Array, v: Array, clusters: Array) -> Array:
    """Of each cluster's sum of u v, if u has a random cluster effect and is 0 outside its arm."""
    if not (inside := u != 0).any():
        return np.zeros(clusters.max() + 1)
    rows = np.bincount(clusters, inside)
    sizes = rows[rows > 0]
    means = group_sums(u, clusters)[rows > 0] / sizes
    within = max(u @ u - sizes @ means**2, 0.0) / max(sizes.sum() - len(sizes), 1)
    between = max(np.mean(means**2 - within / sizes), 0.0)
    v = v * inside
    return between * group_sums(v, clusters) ** 2 + within * group_sums(v**2, clusters)


def design_freedom(variances: Array | None) -> float:
    """The effective number of clusters with those variances, up to one less than all.

    It approximates Bell and McCaffrey's (2002) degrees of freedom, under the working model of
    Imbens and Kolesár (2016).
    """
    if variances is None or not variances.any():
        return math.inf
    shares = variances / variances.sum()
    return max(min(1 / float(shares @ shares), len(shares) - 1), 1.0)


def degrees_of_freedom(sums: Array, most: float = math.inf) -> float | None:
    """Satterthwaite's, for the sum of squares of the units' influence. None stands for many.

    They are few when the clusters are, and when a few rows with large weights hold the variance.
    """
    if not (scale := np.abs(sums).max()) > 0:
        return None
    squares = (sums / scale) ** 2
    noise = len(sums) * squares.var()
    found = min(2 * squares.sum() ** 2 / noise if noise else math.inf, len(sums) - 1, most)
    return float(found) if found < _NORMAL_FROM else None
