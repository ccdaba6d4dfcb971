"""Confidence intervals for one estimate, and their coverage under a bias."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri, ndtr, ndtri, stdtrit

from ..scores import across_repetitions
from ._results import Correction, Estimate, Ratio

_TINY = 1e-200  # stands for a quantile that underflows


@dataclass(frozen=True)
class Interval:
    coef: float
    se: float
    lower: float
    upper: float

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper


def critical_value(level: float, degrees_of_freedom: float | None = None) -> float:
    tail = 0.5 + level / 2
    return float(ndtri(tail) if degrees_of_freedom is None else stdtrit(degrees_of_freedom, tail))


def coverage(delta: float, level: float) -> float:
    """The real coverage of a nominal ``level`` interval whose bias is ``delta`` standard errors.

    This is the paper's Lemma 3.1, equation (3.1).
    """
    z = critical_value(level)
    return level if delta == 0 else float(ndtr(z - delta) - ndtr(-z - delta))


def interval(
    estimates: Sequence[Estimate], level: float, degrees_of_freedom: float | None = None
) -> Interval:
    """Aggregate repetitions as DoubleML does: medians of the estimates and of the ends."""
    if not estimates:
        return Interval(math.nan, math.nan, math.nan, math.nan)
    values, ses = np.array([(e.value, e.se) for e in estimates]).T
    z = critical_value(level, degrees_of_freedom)
    middle = across_repetitions(values[:, None], ses[:, None])
    coef, se = float(middle.coef[0]), float(middle.se[0])
    lower, upper = (float(np.median(values + sign * z * ses)) for sign in (-1, 1))
    return Interval(coef, se, lower, upper)


def corrected_interval(correction: Correction, level: float) -> Interval:
    """The interval to report. With a weak denominator it has no estimate, and may be unbounded."""
    found = interval(correction.corrected, level, correction.degrees_of_freedom)
    if correction.corrected and not correction.ratios:
        return found
    ends = [anderson_rubin(r, 1 - level, correction.degrees_of_freedom) for r in correction.ratios]
    lower, upper = np.median(ends or [(-math.inf, math.inf)], axis=0)
    return Interval(found.coef, found.se, float(lower), float(upper))


def _cutoff(tail: float, instruments: int, degrees_of_freedom: float | None) -> float:
    """An index fitted on several weak instruments takes the critical value of their joint test."""
    if degrees_of_freedom is None:
        return math.sqrt(chdtri(instruments, tail))
    return math.sqrt(instruments / (float(fdtri(degrees_of_freedom, instruments, tail)) or _TINY))


def anderson_rubin(
    ratio: Ratio, tail: float, degrees_of_freedom: float | None
) -> tuple[float, float]:
    """The least interval that holds every θ at which numerator − θ denominator is not rejected."""
    top, bottom = ratio.numerator, ratio.denominator
    cutoff = _cutoff(tail, ratio.instruments, degrees_of_freedom)
    square = bottom.value**2 - (cutoff * bottom.se) ** 2
    if not square > 0:
        return -math.inf, math.inf
    center = (top.value * bottom.value - cutoff**2 * ratio.covariance) / square
    half_width = math.sqrt(max(center**2 - (top.value**2 - (cutoff * top.se) ** 2) / square, 0.0))
    return center - half_width, center + half_width
