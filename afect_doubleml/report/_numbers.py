"""Numbers as a reader wants them. Bounds are rounded towards the weaker claim."""

from __future__ import annotations

import math

from ..inference import negligible

MISSING = "–"


def to_precision(value: float, se: float) -> str:
    """``value`` down to the second significant digit of ``se``, at any scale."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value) or not se < math.inf or negligible(se, value):
        return f"{value + 0.0:.6g}"
    last = _exponent(se, 1) - 1  # the power of ten of the last digit shown
    if -6 <= last <= 4 and abs(value) < 1e12:
        decimals = max(-last, 0)
        return f"{round(value, decimals) + 0.0:.{decimals}f}"
    if abs(value) < 10.0**last / 2:
        return "0"
    return f"{value:.{min(max(_exponent(value, 14) - last, 0), 14)}e}"


def multiple(value: float, *, floor: bool = False, ceiling: bool = False) -> str:
    """A number of standard errors."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "inf"
    if value >= 1e6:
        return f"{value:.1e}"
    decimals = 2 if value < 1 else 1 if value < 100 else 0
    if floor or ceiling:
        value = (math.floor if floor else math.ceil)(value * 10**decimals) / 10**decimals
    return f"{value:.{decimals}f}"


def standard_errors(delta: float) -> str:
    """A tolerance as the user gave it, with its unit."""
    return f"{delta:g} standard error{'' if delta == 1 else 's'}"


def percent(share: float) -> str:
    """A level as the user gave it."""
    return f"{100 * share:.10g}%"


def coverage_ceiling(bound: float, level: float) -> str:
    """An upper bound on coverage, rounded up but kept apart from the nominal level."""
    for scale in (100, 1000, 10000):
        rounded = max(math.ceil(bound * scale), 1) / scale
        if rounded < level:
            return percent(rounded)
    return percent(level)


def p_value(value: float, alpha: float) -> str:
    """A p-value with enough digits to show which side of ``alpha`` it is on."""
    if math.isnan(value):
        return MISSING
    if value < 0.001 <= alpha:
        return "<0.001"
    if value < 0.001:
        return f"{value:.2e}"
    shown = (f"{value:.{decimals}f}" for decimals in range(3, 8))
    return next((text for text in shown if (float(text) < alpha) == (value < alpha)), repr(value))


def p_clause(value: float, alpha: float) -> str:
    """As in "p = 0.012" or "p < 0.001"."""
    shown = p_value(value, alpha)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"


def probability(value: float) -> str:
    """A propensity, which must not be rounded to 0 or 1."""
    gap = min(value, 1 - value)
    decimals = max(2, -_exponent(gap, 0)) if gap > 0 else 0
    return f"{value:.0e}" if 0 < value < 1e-5 else f"{value:.{decimals}f}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _exponent(value: float, decimals: int) -> int:
    """The power of ten of ``value`` once it is rounded to ``decimals`` in scientific form."""
    return int(f"{value:.{decimals}e}".partition("e")[2])
