"""One effect's bias and corrected estimate in one repetition, with their noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..inference import BiasScale, Estimate, Ratio, critical_value
from ..kernels import VarianceParts, jackknife_variance
from ..scores import FirstOrder
from ..tables import Array, group_sums
from ._correction import SecondOrder
from ._few_clusters import ClusterLeverage, degrees_of_freedom

# Squared t statistics of the denominator. Under the first two there is no corrected estimate.
_WEAK_INSTRUMENT = 10.0  # Staiger and Stock's (1997) rule, per instrument
_WEAK_TREATMENT = 2.0
_STRONG_INSTRUMENT = 104.7  # above it a t test keeps its level (Lee and others, 2022)
_LITTLE_LEFT = 0.01  # the share of the denominator that the correction leaves
_MOSTLY_LEFT = 0.5  # above this share, a treatment's variance needs no test of its strength
# The share of the jackknife's variance that may be taken off as pair noise counted twice. Where
# the pairs hold more, as in a small arm, the covariance between folds is as large as the excess.
_MOST_EXCESS, _CAUTIOUS_EXCESS = 0.5, 0.1
_USUAL_LEVEL = 0.95  # at which a standard error is stretched to stand for a t quantile


@dataclass(frozen=True)
class Corrected:
    """``change`` is the corrected estimate less the ordinary one.

    ``se`` allows for what was ``given_up`` by cutting and damping. ``fold_variance`` is the part
    of its square that other folds would draw afresh.
    """

    change: float
    se: float
    given_up: float = 0.0
    fold_variance: float = 0.0


@dataclass(frozen=True)
class Influence:
    """Each row's share of the error of three estimates.

    The sums of squares of the last two exceed their variances by the ``excess`` beside them.
    With clusters, ``shares`` splits the variance that a working model gives.
    """

    ordinary: Array
    bias: Array
    bias_excess: float
    corrected: Array
    corrected_excess: float
    shares: Array | None = None
    bias_scale: Array | None = None  # the same for σν


@dataclass(frozen=True)
class Measured:
    """A bias with the two parts of its variance.

    ``corrected`` is None when the denominator is too weak to divide by, and ``ratio`` is there
    when it is too weak for a t interval.
    """

    bias: float
    pair_variance: float
    linear_variance: float
    corrected: Corrected | None
    influence: Influence | None
    ratio: Ratio | None = None
    degrees_of_freedom: float | None = None
    bias_scale: BiasScale | None = None


def with_bias_scale(
    measured: Measured, scale: float, rows: Array, clusters: Array | None
) -> Measured:
    """``rows`` is each row's share of the error of ``scale``."""
    if (influence := measured.influence) is None:
        return measured
    sums = [group_sums(side, clusters) for side in (rows, influence.corrected)]
    sizes = [float(np.linalg.norm(side)) for side in sums]
    correlation = float((sums[0] / sizes[0]) @ (sums[1] / sizes[1])) if all(sizes) else 0.0
    found = BiasScale(Estimate(scale, sizes[0]), min(max(correlation, -1.0), 1.0))
    return replace(measured, bias_scale=found, influence=replace(influence, bias_scale=rows))


def measure(
    tested: SecondOrder,
    reported: SecondOrder,
    effect: int,
    leverage_of: Callable[[FirstOrder, int], ClusterLeverage],
    *,
    cautious: bool,
) -> Measured:
    """The bias is that of the user's score. The corrected estimate solves ``reported``.

    A ``cautious`` standard error keeps more of the pair noise than the paper's.
    """
    first = tested.first
    ordinary = first.influence(effect)
    if first.exact:
        rows = ordinary / first.total
        influence = Influence(rows, np.zeros(first.total), 0.0, rows, 0.0)
        return Measured(0.0, 0.0, 0.0, Corrected(0.0, first.estimates[effect].se), influence)
    leverage = leverage_of(reported.first, effect)
    tested_freedom = leverage_of(first, effect).freedom
    linear_score = first.score.nonlinear is None
    strength = _strength(tested, effect)
    needed = _WEAK_INSTRUMENT if first.score.instrumented else _WEAK_TREATMENT
    ratio = None
    if strength < _STRONG_INSTRUMENT and linear_score:
        ratio = _ratio(reported, effect, leverage.factor)
    if strength < needed or reported.kept(effect) < _LITTLE_LEFT:
        freedom = leverage.freedom if math.isfinite(leverage.freedom) else None
        measured = replace(_uncorrected(tested, effect, ratio), degrees_of_freedom=freedom)
        return for_few_clusters(measured, tested_freedom)
    loadings = tested.loadings[effect]
    parts = tested.variance_parts(tested.theta, loadings)
    rows = tested.influence(tested.theta, loadings, parts)
    bias = tested.kernels.centered(ordinary - rows)
    linear = tested.kernels.linear_variance(bias, parts)
    own = parts
    if reported is not tested:
        own = reported.variance_parts(reported.theta, reported.loadings[effect])
        rows = reported.influence(reported.theta, reported.loadings[effect], own)
    rows = (rows - rows.mean()) * leverage.factor
    whole = jackknife_variance(rows, first.clusters)
    excess = min(own.excess, whole * (_CAUTIOUS_EXCESS if cautious else _MOST_EXCESS))
    given_up = reported.given_up(reported.theta, reported.loadings[effect], whole - excess)
    if ratio is not None:
        top_se = math.hypot(ratio.numerator.se, given_up * ratio.denominator.value)
        ratio = replace(ratio, numerator=Estimate(ratio.numerator.value, top_se))
    change = first.score.contrasts[effect] @ (reported.theta - first.theta)
    se, n = math.sqrt(whole - excess + given_up**2), first.total
    measured = Measured(
        bias=float(loadings @ tested.shift),
        pair_variance=parts.pairs,
        linear_variance=linear,
        corrected=Corrected(float(change), se, given_up, min(own.pairs, whole - excess)),
        influence=Influence(
            ordinary / n, bias / n, parts.excess, rows / n, excess, leverage.shares
        ),
        ratio=ratio,
        degrees_of_freedom=degrees_of_freedom(group_sums(rows, first.clusters), leverage.freedom),
    )
    return for_few_clusters(measured, tested_freedom)


def for_few_clusters(measured: Measured, freedom: float) -> Measured:
    """Stretch the bias's standard error to stand for a t quantile (Imbens and Kolesár, 2016)."""
    if math.isinf(freedom):
        return measured
    stretch = (critical_value(_USUAL_LEVEL, freedom) / critical_value(_USUAL_LEVEL)) ** 2
    added = (stretch - 1) * (measured.pair_variance + measured.linear_variance)
    return replace(measured, linear_variance=measured.linear_variance + added)


def _uncorrected(second: SecondOrder, effect: int, ratio: Ratio | None) -> Measured:
    """The bias of the score at the host's estimate, which needs no corrected denominator."""
    first, loadings = second.first, second.first.loadings[effect]
    parts = second.variance_parts(first.theta, loadings)
    moved = (loadings @ second.removed @ first.direction(effect)) * first.estimates[effect].se
    linear = second.kernels.linear_variance(parts.influence, parts) + float(moved) ** 2
    return Measured(float(loadings @ second.shift), parts.pairs, linear, None, None, ratio)


def _strength(second: SecondOrder, effect: int) -> float:
    """The squared t statistic of the denominator: the lesser of before and after the correction."""
    first, score = second.first, second.score
    if (kept := second.kept(effect)) < _LITTLE_LEFT:
        return 0.0
    if kept > _MOSTLY_LEFT and not score.instrumented:
        return math.inf
    direction = first.direction(effect)
    rows, parts = second.slope_influence(direction, second.loadings[effect])
    variance = jackknife_variance(rows, first.clusters) - parts.excess
    if score.instrumented:
        before = score.slopes(direction, first.loadings[effect])
        variance = max(variance, jackknife_variance(before, first.clusters))
    return 1 / variance if variance > 0 else math.inf


def _ratio(second: SecondOrder, effect: int, factor: Array | float) -> Ratio | None:
    """The corrected score as a line in one effect, if it does not depend on the others."""
    first, score = second.first, second.score
    if not first.separate(effect):
        return None
    loadings, direction = first.loadings[effect], first.direction(effect)
    origin = first.theta - direction * first.estimates[effect].value
    bottom = float(loadings @ (first.jacobian - second.removed) @ direction)
    top = bottom * first.estimates[effect].value - float(loadings @ second.shift)
    parts: VarianceParts = second.variance_parts(origin, loadings)
    rows = second.influence(origin, loadings, parts), second.slope_influence(direction, loadings)[0]
    sums = np.array([group_sums((r - r.mean()) * factor, first.clusters) for r in rows])
    sums /= first.total
    covariance = sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)
    top_se, bottom_se = np.sqrt(covariance.diagonal()).tolist()
    overfitted = bottom**2 < _WEAK_INSTRUMENT * score.instruments * bottom_se**2
    return Ratio(
        Estimate(top, top_se),
        Estimate(bottom, bottom_se),
        float(covariance[0, 1]),
        score.instruments if overfitted else 1,
    )
