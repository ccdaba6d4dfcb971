"""Measured results, and what follows from them.

Results hold no rows of data and depend on no threshold. Tests, bounds, findings and intervals are
computed from them on demand, so a stored report can be tested again at another level.
"""

from ._doubts import DOUBTS, Doubt, doubt
from ._findings import KINDS, LARGE_BIAS, Finding, findings_of, needing_attention, select
from ._intervals import Interval, corrected_interval, coverage, critical_value, interval
from ._multiplicity import joint_level
from ._phrases import listed, rounded_share
from ._results import (
    BasisSize,
    Correction,
    EffectResult,
    ErrorPair,
    Estimate,
    FourthOrder,
    LearnerError,
    Method,
    Profile,
    Ratio,
    Sample,
    Source,
)
from ._tests import Thresholds, negligible, one_sided, outcomes, rejection_margin, two_sided

__all__ = [
    "DOUBTS",
    "KINDS",
    "LARGE_BIAS",
    "BasisSize",
    "Correction",
    "Doubt",
    "EffectResult",
    "ErrorPair",
    "Estimate",
    "Finding",
    "FourthOrder",
    "Interval",
    "LearnerError",
    "Method",
    "Profile",
    "Ratio",
    "Sample",
    "Source",
    "Thresholds",
    "corrected_interval",
    "coverage",
    "critical_value",
    "doubt",
    "findings_of",
    "interval",
    "joint_level",
    "listed",
    "needing_attention",
    "negligible",
    "one_sided",
    "outcomes",
    "rejection_margin",
    "rounded_share",
    "select",
    "two_sided",
]
