"""Bounds on an effect under an omitted confounder, in DoubleML's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..errors import checked_number
from ..tables import Array
from ._findings import Finding
from ._intervals import critical_value

_STRONGEST = 1 - 1e-12  # a share of 1 would make the bounds infinite


@dataclass(frozen=True)
class Confounding:
    """A confounder's shares of the outcome's residual variance and of the Riesz representer's.

    ``rho`` is the correlation of the two errors that it causes, and ``level`` that of each bound.
    """

    cf_y: float
    cf_d: float
    rho: float
    level: float

    def __post_init__(self) -> None:
        share = (lambda v: 0 <= v < 1, "a share of 0 or more and under 1, such as 0.03")
        ranges = {
            "cf_y": share,
            "cf_d": share,
            "rho": (lambda v: -1 <= v <= 1, "a correlation from -1 to 1"),
            "level": (lambda v: 0 < v < 1, "a number between 0 and 1, such as 0.95"),
        }
        for name, (allowed, wanted) in ranges.items():
            value = checked_number(name, getattr(self, name), allowed, wanted)
            object.__setattr__(self, name, value)

    def strength(self, cf_y: Array | float, cf_d: Array | float) -> Array:
        """The largest bias, as a multiple of σν."""
        return np.asarray(abs(self.rho) * np.sqrt(cf_y * cf_d / (1 - cf_d)))


@dataclass(frozen=True)
class SensitivityBounds:
    theta_lower: float = math.nan
    theta_upper: float = math.nan
    ci_lower: float = math.nan
    ci_upper: float = math.nan
    rv: float = math.nan
    rva: float = math.nan


def has_sensitivity(finding: Finding) -> bool:
    count = len(finding.result.bias_scales)
    return not finding.untested and 0 < count == len(finding.correction.corrected)


def sensitivity(finding: Finding, given: Confounding, null: float) -> SensitivityBounds:
    if not has_sensitivity(finding):
        return SensitivityBounds()
    strength, levels = given.strength(given.cf_y, given.cf_d), (None, given.level)
    ends = (float(bound(finding, strength, side, level)) for level in levels for side in (-1, 1))
    return SensitivityBounds(*ends, *(_robustness(finding, given, null, level) for level in levels))


def bound(finding: Finding, strength: Array, side: int, level: float | None) -> Array:
    """The lower (−1) or upper (1) bound at each strength, or its one-sided confidence limit."""
    correction, scales = finding.correction, finding.result.bias_scales
    values, ses = np.array([(e.value, e.se) for e in correction.corrected]).T
    sizes, noise, link = np.array(
        [(s.estimate.value, s.estimate.se, s.correlation) for s in scales]
    ).T
    moved = side * strength[..., None]
    ends = values + moved * sizes
    if level is not None:
        se = np.hypot(ses + moved * noise * link, moved * noise * np.sqrt(1 - link**2))
        ends = ends + side * critical_value(2 * level - 1, correction.degrees_of_freedom) * se
    return np.asarray(np.median(ends, axis=-1))


def side_of(finding: Finding, null: float) -> int:
    """The bound that moves towards the null hypothesis."""
    return 1 if null > finding.corrected.coef else -1


def _robustness(finding: Finding, given: Confounding, null: float, level: float | None) -> float:
    """The least equal pair of shares at which the bound reaches ``null``."""
    side = side_of(finding, null)

    def gap(share: float) -> float:
        return side * (null - float(bound(finding, given.strength(share, share), side, level)))

    if gap(0.0) <= 0:
        return 0.0
    return 1.0 if gap(_STRONGEST) > 0 else float(brentq(gap, 0.0, _STRONGEST, xtol=1e-14))
