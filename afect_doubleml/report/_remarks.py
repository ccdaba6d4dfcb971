"""What a reader must know about the interval to report.

A remark names no effect and no figure, so that one sentence serves all the effects that share it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..inference import Finding, critical_value, listed
from ._numbers import to_precision

_MUCH_WIDER = 1.25  # a ratio of widths that sound fits seldom reach, and that shows in a plot
# The share of its standard error by which the corrected estimate moves with the folds. From here
# on, two draws of them differ by a whole standard error about one time in fifty.
_FOLD_DEPENDENT = 0.3

_IF_OUTCOME_RIGHT = "the fit's narrower interval holds only if its outcome learner is right"
_LEARNER_ERROR = (
    f"part of the treatment's residual variation was only its learner's error; {_IF_OUTCOME_RIGHT}"
)
_EVEN_WEIGHTS = f"the fit's weights are too even to balance the arms; {_IF_OUTCOME_RIGHT}"
_ALL_ROWS = (
    "The covariates are too many for the basis of one fold, so the test and the correction use "
    "every covariate on all rows."
)


def remarks(finding: Finding, *, doubts_given: bool = False) -> list[str]:
    """``doubts_given`` says that an earlier sentence has any doubts."""
    if finding.untested:
        return ["The interval in confint() is the fit's own, untested and so in doubt."]
    doubts = _doubt(finding, doubts_given)
    return [
        *doubts,
        *[_ALL_ROWS] * finding.on_all_rows,
        *_inversion(finding),
        *_width(finding),
        *_recalibration(finding),
        *_folds(finding),
    ]


def weakness(finding: Finding) -> str:
    if finding.instrumented:
        return "the instrument is weak"
    return "the covariates leave little variation in the treatment"


def _doubt(finding: Finding, given: bool) -> Iterator[str]:
    if finding.in_doubt and not given:
        reasons = [doubt.reason for doubt in finding.doubts]
        yield f"The corrected interval is in doubt, because {listed(reasons)}."


def _inversion(finding: Finding) -> Iterator[str]:
    if finding.correction.ratios:
        denominator = "instrument" if finding.instrumented else "denominator"
        yield (
            "The corrected interval inverts the corrected score (Anderson–Rubin), which allows "
            f"for a weak {denominator}."
        )


def _width(finding: Finding) -> Iterator[str]:
    own, new = (found.upper - found.lower for found in (finding.original, finding.corrected))
    if math.isinf(new):
        yield f"The corrected interval is unbounded, because {weakness(finding)}."
    elif finding.exact:
        return
    elif new > _MUCH_WIDER * own:
        reason = _why_wider(finding, own, new)
        yield f"The corrected interval is much wider than the fit's, because {reason}."
    elif own > _MUCH_WIDER * new:
        reason = "the correction removes errors of the learners that added noise to the estimate"
        if finding.result.recalibrated:
            reason = f"recalibrated propensities give steadier weights, and {reason}"
        yield f"The corrected interval is much narrower than the fit's, because {reason}."


def _why_wider(finding: Finding, own: float, new: float) -> str:
    """The cause that multiplies the width most."""
    if finding.weak:
        return weakness(finding)
    level, se = finding.at.level, finding.corrected.se
    normal = critical_value(level)
    student = critical_value(level, finding.correction.degrees_of_freedom)
    units = "clusters" if finding.result.sample.clusters else "rows"
    shrinkage, unevenness = _denominator_shrinkage(finding), _weight_unevenness(finding)
    factors = {
        "it includes the noise of the correction": 2 * normal * se / own / shrinkage / unevenness,
        _LEARNER_ERROR: shrinkage,
        _EVEN_WEIGHTS: unevenness,
        f"it allows for the few {units} that carry the estimate": student / normal,
    }
    if finding.correction.ratios and se:
        factors["it allows for the noise in the denominator"] = new / (2 * student * se)
    return max(factors, key=factors.__getitem__)


def _denominator_shrinkage(finding: Finding) -> float:
    """The factor by which a standard error grows when the treatment's variance is corrected."""
    result = finding.result
    if "variance" not in result.estimates:
        return 1.0
    variance = result.estimates["variance"].value
    left = variance - result.tested.corrections["variance"].bias.value
    return math.sqrt(variance / left) if 0 < left < variance else 1.0


def _weight_unevenness(finding: Finding) -> float:
    """The factor by which a standard error grows when the weights are recalibrated."""
    overlap = finding.result.overlap
    if overlap is None or not overlap.corrected_rows:
        return 1.0
    return math.sqrt(max(overlap.effective_rows / overlap.corrected_rows, 1.0))


def _folds(finding: Finding) -> Iterator[str]:
    moved = finding.correction.fold_se or 0.0
    if finding.result.sample.folds > 1 and moved > _FOLD_DEPENDENT * finding.corrected.se:
        yield (
            "The corrected estimate depends on the random folds, by much of its standard error. "
            "The interval allows for that. To steady it, refit with more repetitions, such "
            "as n_rep=10 in DoubleML or mc_iters=10 in EconML."
        )


def _recalibration(finding: Finding) -> Iterator[str]:
    if finding.weak or not finding.result.recalibrated:
        return
    estimates = finding.corrected.coef, finding.host.value - finding.test.estimate
    if len({to_precision(value, finding.host.se) for value in estimates}) > 1:
        yield (
            "The corrected estimate is not the fit's minus its bias, because the propensities "
            "were recalibrated before the correction."
        )
