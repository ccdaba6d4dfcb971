"""The p-value for an effect of 0, which inverts the interval to report."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from ._intervals import anderson_rubin
from ._results import Correction, Estimate

_BISECTIONS = 64  # narrow a critical value's angle to the last digit


def p_value(estimates: Sequence[Estimate], degrees_of_freedom: float | None = None) -> float:
    """One less the level at which the median of the repetitions' ends reaches 0."""
    values, ses = np.array([(e.value, e.se) for e in estimates]).T
    values = values * np.sign(np.median(values))
    if math.isnan(values.sum() + ses.sum()):
        return math.nan
    if len(values) % 2 and ses.all():  # the middle end is one repetition's
        z = float(np.median(values / ses))
    else:
        z = _last(lambda z: np.median(values - z * ses) > 0)
    return 2 * float(ndtr(-z) if degrees_of_freedom is None else stdtr(degrees_of_freedom, -z))


def corrected_p_value(correction: Correction) -> float:
    """An interval that inverts a score can be unbounded, and then holds 0 too."""
    ratios, freedom = correction.ratios, correction.degrees_of_freedom
    if not ratios:
        return p_value(correction.corrected, freedom) if correction.corrected else 1.0
    most = max(ratio.instruments for ratio in ratios)

    def tail(cutoff: float) -> float:
        if freedom is None:
            return float(chdtrc(most, cutoff**2))
        return float(fdtrc(most, freedom, cutoff**2 / most))

    def excludes_zero(cutoff: float) -> bool:
        lower, upper = np.median([anderson_rubin(r, tail(cutoff), freedom) for r in ratios], axis=0)
        return bool(lower > 0 or upper < 0)

    return tail(_last(excludes_zero))


def _last(holds: Callable[[float], bool]) -> float:
    """The largest critical value at which something holds that holds for all smaller ones."""
    low, high = 0.0, math.pi / 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(math.tan(middle)) else (low, middle)
    return math.tan(low)
