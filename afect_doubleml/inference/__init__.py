"""Measured results, and what follows from them.

Results hold no rows of data and depend on no threshold. Tests, bounds, findings and intervals are
computed from them on demand, so a stored report can be tested again at another level.
"""

from ._doubts import DOUBTS, Doubt, doubt
from ._findings import KINDS, LARGE_BIAS, Finding, findings_of, needing_attention, select
from ._intervals import Interval, corrected_interval, coverage, critical_value, interval
from ._joint import contrast, covariance, has_estimate, wald_test
from ._multiplicity import holm, joint_level
from ._p_values import corrected_p_value
from ._phrases import listed, rounded_share
from ._results import (
    ALL_ROWS,
    ArmOverlap,
    Balance,
    BasisSize,
    BiasScale,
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
    Subject,
)
from ._sensitivity import Confounding, bound, has_sensitivity, sensitivity, side_of
from ._tests import Thresholds, negligible, one_sided, outcomes, rejection_margin, two_sided

__all__ = [
    "ALL_ROWS",
    "DOUBTS",
    "KINDS",
    "LARGE_BIAS",
    "ArmOverlap",
    "Balance",
    "BasisSize",
    "BiasScale",
    "Confounding",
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
    "Subject",
    "Thresholds",
    "bound",
    "contrast",
    "corrected_interval",
    "corrected_p_value",
    "covariance",
    "coverage",
    "critical_value",
    "doubt",
    "findings_of",
    "has_estimate",
    "has_sensitivity",
    "holm",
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
    "sensitivity",
    "side_of",
    "two_sided",
    "wald_test",
]
