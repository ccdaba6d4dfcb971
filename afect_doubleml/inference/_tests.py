"""From measured estimates to tests and bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..errors import checked_number
from ._intervals import coverage
from ._results import Correction, EffectResult, ErrorPair, Estimate, FourthOrder

_POWER = 0.8  # the customary power at which a smallest detectable effect is quoted
_ROUNDING = 1e-13  # a relative error that summing many doubles can leave
_NOISELESS = 1e-12  # a relative standard error below which a z-score keeps too few digits
_FAR_TAIL = 38.0  # a z-score beyond which the normal tail is 0 in double precision
_BISECTIONS = 60  # narrow a range of z-scores to the last digit
_FIXED_POINT_STEPS = 30  # far more than the detectable bias needs to settle


@dataclass(frozen=True)
class Thresholds:
    """The tolerated bias in standard errors, the tests' level, and the interval's level."""

    delta: float
    alpha: float
    level: float

    def __post_init__(self) -> None:
        ranges: dict[str, tuple[Callable[[float], bool], str]] = {
            "delta": (lambda v: 0 <= v < math.inf, "a number of 0 or more, such as 0.5"),
            "alpha": (lambda v: 0 < v <= 0.5, "a number above 0 and up to 0.5, such as 0.05"),
            "level": (lambda v: 0 < v < 1, "a number between 0 and 1, such as 0.95"),
        }
        for name, (allowed, wanted) in ranges.items():
            value = checked_number(name, getattr(self, name), allowed, wanted)
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Outcome:
    """One row of ``report.tests``."""

    estimate: float
    se: float
    p_value: float
    rejected: bool
    max_delta: float
    coverage_bound: float


def negligible(se: float, value: float) -> bool:
    """Whether ``se`` is zero, or only the rounding error of ``value``."""
    return se <= _ROUNDING * abs(value)


def outcomes(result: EffectResult, at: Thresholds) -> dict[str, Outcome]:
    """Every test that the effect's model has, by name."""
    se, found = result.estimates["effect"].se, {}
    for name, correction in result.tested.corrections.items():
        test = one_sided if name == "variance" else two_sided
        found[name] = test(correction.bias, result.estimates[name].se, at)
    if result.error_pairs:
        found["cauchy_schwarz"] = cauchy_schwarz(result.error_pairs, se, at)
    if result.fourth_order:
        found["fourth_order"] = fourth_order(result.fourth_order, se, at)
    return found


def two_sided(bias: Estimate, se: float, at: Thresholds) -> Outcome:
    """Test abs(bias) ≤ delta · se against the folded normal, which is exact on the boundary.

    It is the test of the paper's equation (4.3) and Theorem 4.2, with a smaller cut-off.
    """
    size = abs(bias.value)
    if bias.se <= _NOISELESS * size or bias.se == 0:
        return _outcome(bias, float(size <= at.delta * se), size, se, at, bounds=True)
    score = size / bias.se
    shift = 0.0
    if _folded_tail(score, 0.0) < at.alpha:
        gap = brentq(
            lambda g: _folded_tail(score, score - g) - at.alpha, -1.0, min(score, _FAR_TAIL)
        )
        shift = score - gap
    p_value = _folded_tail(score, at.delta * se / bias.se)
    return _outcome(bias, p_value, shift * bias.se, se, at, bounds=True)


def one_sided(bias: Estimate, se: float, at: Thresholds) -> Outcome:
    """The paper's equation (3.2) and Theorem 3.2, for a bias that cannot be negative."""
    gap = bias.value - at.delta * se
    p_value = float(ndtr(-gap / bias.se)) if bias.se else float(gap <= 0)
    return _outcome(bias, p_value, bias.value + ndtri(at.alpha) * bias.se, se, at, bounds=True)


def cauchy_schwarz(pairs: Sequence[ErrorPair], se: float, at: Thresholds) -> Outcome:
    """Test the sum of √(u v) over terms, through simultaneous lower bounds on each factor.

    That sum is the Cauchy–Schwarz bound of the paper's equation (4.2).
    """
    bounds = 2 * len(pairs)

    def product(z: float) -> float:
        lows = [[max(e.value - z * e.se, 0.0) for e in (p.u, p.v)] for p in pairs]
        return sum(math.sqrt(u) * math.sqrt(v) for u, v in lows)

    low, high = -float(ndtri(1 / bounds)), _FAR_TAIL
    if product(low) <= at.delta * se:
        p_value = 1.0
    elif product(high) > at.delta * se:
        p_value = 0.0
    else:
        for _ in range(_BISECTIONS):  # the product is flat once it reaches 0, so bisect
            middle = (low + high) / 2
            low, high = (middle, high) if product(middle) > at.delta * se else (low, middle)
        p_value = bounds * float(ndtr(-low))
    # The standard error is for display: half the range as every factor moves by its own.
    estimate = Estimate(product(0.0), (product(-1.0) - product(1.0)) / 2)
    return _outcome(estimate, p_value, product(-ndtri(at.alpha / bounds)), se, at, bounds=False)


def fourth_order(pairs: Sequence[FourthOrder], se: float, at: Thresholds) -> Outcome:
    """The joint test of the paper's Section S7: Chebyshev's cut-offs, with Bonferroni."""
    estimates, count = [pair.estimate for pair in pairs], len(pairs)
    cutoff = math.sqrt(count / at.alpha)
    best = max(estimates, key=lambda e: e.value - cutoff * e.se)
    gaps = [(e.se, e.value - (at.delta * se) ** 2) for e in estimates]
    p_value = min([1.0, *(count * (noise / gap) ** 2 for noise, gap in gaps if gap > 0)])
    bound = math.sqrt(max(best.value - cutoff * best.se, 0.0))
    return _outcome(best, p_value, bound, se, at, bounds=False)


def detectable_delta(correction: Correction, se: float, rows: int, at: Thresholds) -> float:
    """The bias, in standard errors, that the effect test would find four times in five.

    Errors large enough to cause a bias of b standard errors add at least 2 b / √rows to the
    statistic's variance, which this allows for.
    """
    if se == 0:
        return at.delta
    noise = correction.bias.se / se
    size = at.delta
    for _ in range(_FIXED_POINT_STEPS):
        s = math.sqrt(noise**2 + 2 * size / math.sqrt(rows) + _NOISELESS**2)
        margin = rejection_margin(at.delta / s, at.alpha)
        before, size = size, at.delta + (margin + float(ndtri(_POWER))) * s
        if math.isclose(before, size):
            break
    return size


def rejection_margin(shift: float, alpha: float) -> float:
    """How far beyond a tolerance of ``shift`` a z-score must lie for ``two_sided`` to reject."""
    shift = min(shift, _FAR_TAIL)
    return float(brentq(lambda m: _folded_tail(shift + m, shift) - alpha, -1.0, _FAR_TAIL))


def _folded_tail(score: float, shift: float) -> float:
    """P(abs(N(shift, 1)) > score)."""
    return float(ndtr(shift - score) + ndtr(-shift - score))


def _outcome(
    estimate: Estimate, p_value: float, lower: float, se: float, at: Thresholds, *, bounds: bool
) -> Outcome:
    """The bound on coverage is the paper's equation (3.4), with the bias floored at 0."""
    lower = max(float(lower), 0.0)
    max_delta = lower / se if se else (math.inf if lower else 0.0)
    bound = coverage(max_delta, at.level) if bounds else math.nan
    return Outcome(estimate.value, estimate.se, p_value, max_delta > at.delta, max_delta, bound)
