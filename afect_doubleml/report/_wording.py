"""What a report says of one effect. The text and the HTML only lay it out."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..inference import LARGE_BIAS, Finding, Interval, listed, rounded_share
from . import _leads, _numbers
from ._leads import Quote
from ._numbers import MISSING, count, multiple, percent, standard_errors, to_precision
from ._remarks import weakness

STALE = (
    "This report is stale: its fit has changed since the diagnosis. Call diagnose on the fit again."
)
FAITHFULNESS = (
    "A bound on coverage holds unless bias that the test cannot see cancels what it found."
)
_EVENT_TIME = "event time"  # the axis of a difference-in-differences effect


def first_sentence(finding: Finding, quote: Quote) -> str:
    """What the test found about the uncorrected interval."""
    name = named(finding, quote) + stand_ins([finding])
    if finding.adjusted_kind == "biased":
        return (
            f"The {headings([finding])[1]} {percent(finding.at.level)} interval for {name} is "
            f"biased by {size(finding)}, and covers at most {ceiling(finding)}."
        )
    if finding.adjusted_kind == "inconclusive":
        return f"The test of bias is inconclusive for {name}: {obstacle(finding)}."
    return (
        f"No bias detected in the {headings([finding])[1]} estimate for {name}: {allowed(finding)}."
    )


def verdict(finding: Finding, quote: Quote) -> list[str]:
    """The finding, and the bound on coverage if that is not part of it."""
    sentences, level = [first_sentence(finding, quote)], percent(finding.at.level)
    if finding.adjusted_kind == "biased":
        return sentences
    if finding.test.max_delta > 0:
        return [*sentences, f"That {level} interval covers at most {ceiling(finding)}."]
    return [*sentences, f"The test sets no bound under {level} on that interval's coverage."]


def named(finding: Finding, quote: Quote) -> str:
    """A name that is only a number gets its axis, as in "event time `-2`"."""
    place = finding.result.coordinate
    numeric = re.match(r"-?\d+(\.\d+)?( \w+)?$", finding.name)
    return f"{place.axis} {quote(finding.name)}" if place and numeric else quote(finding.name)


def stand_ins(findings: Sequence[Finding]) -> str:
    """What is tested, in brackets, where that is not the estimate that the user saw."""
    models = dict.fromkeys(finding.result.model for finding in findings if finding.result.stand_in)
    parts = [f"the {model}" for model in models]
    parts += ["in a refitted copy, not your own fit"] * any(f.result.of_copy for f in findings)
    return f" ({'; '.join(parts)})" if parts else ""


def headings(findings: Sequence[Finding]) -> tuple[str, str]:
    """Of the corrected intervals and of the others. A stand-in's is not one to report."""
    if any(finding.result.stand_in for finding in findings):
        return "corrected", "uncorrected"
    if any(finding.result.subject and finding.result.subject.trimmed for finding in findings):
        return "corrected (to report)", "uncorrected"
    whose = "copy's" if any(finding.result.of_copy for finding in findings) else "fit's"
    return "corrected (to report)", f"{whose} own"


def beside(finding: Finding) -> str:
    """The uncorrected interval, after the one to report."""
    start = "It is corrected for the learners' errors"
    if finding.result.stand_in:
        start = "It is for that effect alone"
    return (
        f"{start}; the {headings([finding])[1]} estimate is {interval(finding.original, finding)}."
    )


def allowed(finding: Finding) -> str:
    bound = multiple(finding.upper_delta, ceiling=True)
    return f"the data allow a detectable bias of at most {bound} standard errors"


def obstacle(finding: Finding) -> str:
    """What an inconclusive test cannot rule out, and why."""
    why = cause(finding)
    if not impediments(finding) and not finding.by_chance and finding.test.max_delta > 0:
        start = f"the bias differs from 0, by {size(finding)}"
        if finding.upper_delta <= finding.at.delta:
            return f"{start}, although it seems to be within the tolerated {finding.at.delta:g}"
        return (
            f"{start}, and may exceed the tolerated {finding.at.delta:g}, so the "
            f"{headings([finding])[1]} estimate should not be used"
        )
    if not impediments(finding) and not finding.by_chance and finding.upper_delta > LARGE_BIAS:
        noise = multiple(finding.test.se / finding.host.se)
        why = f"the bias is estimated at {multiple(finding.size)}, give or take {noise}"
    return f"the data cannot rule out {possible_bias([finding])}, because {why}"


def possible_bias(findings: Sequence[Finding]) -> str:
    """The largest bias that inconclusive tests leave open."""
    bounds = [finding.upper_delta for finding in findings if finding.upper_delta > LARGE_BIAS]
    blind = any(map(impediments, findings))
    if not bounds:
        return "a large bias" if blind else "a bias that matters"
    return f"a bias of {multiple(max(bounds), ceiling=True)} standard errors{' or more' * blind}"


def cause(finding: Finding) -> str:
    """Why a test is inconclusive, with no figure, so that effects can share the clause."""
    reasons = impediments(finding)
    if finding.by_chance:
        reasons = ["a rejection among this many tests may be chance", *reasons]
    if not reasons and finding.test.max_delta > 0:
        return "the estimated bias differs from 0"
    if not reasons and finding.has_moved and finding.upper_delta <= LARGE_BIAS:
        return "the correction moves the estimate far"
    return listed(reasons) or "the estimated bias is too large or too noisy"


def impediments(finding: Finding) -> list[str]:
    """Why the test's own bound on the bias is missing or cannot be trusted."""
    if finding.untested:
        return ["no test could be run (see the notes)"]
    reasons = [weakness(finding)] * finding.weak + [doubt.reason for doubt in finding.doubts]
    reasons += finding.result.blind_spots
    return list(dict.fromkeys(reasons + ["the standard error is 0"] * finding.exact))


def explanation(finding: Finding) -> list[str]:
    """How to read the finding."""
    if finding.untested:
        return []
    sentences = []
    if finding.adjusted_kind == "biased":
        if not finding.weak:
            coef = to_precision(finding.host.value, finding.host.se)
            side = "high" if finding.test.estimate > 0 else "low"
            sentences.append(f"The estimate, {coef}, is too {side}.")
        sentences.append(FAITHFULNESS)
    elif not finding.weak:
        sentences += _unrejected(finding)
    return sentences + (_no_estimate(finding) if finding.weak else []) + overlap(finding)


def advice(finding: Finding, quote: Quote) -> list[str]:
    """Where a detected bias seems to come from, and what to try."""
    if finding.adjusted_kind != "biased":
        return []
    if not finding.result.learners:  # a combination of effects that have learners of their own
        return [f"Next step: {quote('diagnose(fit)')} alone gives the likely sources."]
    sources = _leads.leading(finding)
    if not sources:
        return ["No single source stands out. Next step: tune the learners, then diagnose again."]
    labels = "; ".join(_leads.label(source, quote) for source in sources)
    heading = "sources (leads, not tests)" if len(sources) > 1 else "source (a lead, not a test)"
    return [
        f"Likely {heading}: {labels}.",
        f"Next step: {_leads.suggestion(sources[0], quote)}. Then refit and diagnose again.",
    ]


def overlap(finding: Finding, heading: str = "Overlap") -> list[str]:
    overlap = finding.result.overlap
    if overlap is None:
        return []
    low, high = map(_numbers.probability, (overlap.min_propensity, overlap.max_propensity))
    share = rounded_share(overlap.effective_share)
    sentences = [
        f"{heading}: propensities run from {low} to {high}, and the worse arm's weights leave "
        f"{count(round(overlap.effective_rows), 'effective row')} ({share})."
    ]
    if overlap.clipped_share:
        clipped = rounded_share(overlap.clipped_share)
        sentences.append(f"For {clipped} of the population, the propensity is at the clip.")
    return sentences


def scope(findings: Sequence[Finding]) -> list[str]:
    """What was tested, and what was not."""
    at = findings[0].at
    return [
        f"Tolerated bias: {standard_errors(at.delta)}. "
        f"Tests at the {percent(at.alpha)} level; bounds hold with {percent(1 - at.alpha)} "
        "confidence.",
        "Unmeasured confounding is not tested.",
    ]


def event_times(findings: Sequence[Finding]) -> dict[float, list[Finding]]:
    """The effects that have an event time, by that time in order."""
    times: dict[float, list[Finding]] = {}
    for finding in findings:
        if (place := finding.result.coordinate) and place.axis == _EVENT_TIME:
            times.setdefault(place.value, []).append(finding)
    return dict(sorted(times.items()))


def status(finding: Finding) -> str:
    """The finding in a few words."""
    return "biased if tested alone" if finding.by_chance else finding.kind


def cells(findings: Sequence[Finding]) -> list[dict[str, str]]:
    """The rows of the small table."""
    columns = headings(findings)
    return [_row(finding, *columns) for finding in findings]


def _row(finding: Finding, ours: str, own: str) -> dict[str, str]:
    corrected = interval(finding.corrected, finding) + " (in doubt)" * finding.in_doubt
    shown, p_value = (
        figures(finding),
        _numbers.p_value(finding.effect_p_value, 1 - finding.at.level),
    )
    return {
        ours: "not tested" if finding.untested else corrected,
        "p (no effect)": MISSING if finding.untested else p_value,
        own: interval(finding.original, finding),
        "finding": status(finding),
        "bias": shown["bias"],
        "bias_se": shown["bias_se"],
        "p (bias)": shown["p_value"],
    }


def figures(finding: Finding) -> dict[str, str]:
    """The test's numbers, under the names of ``report.summary``."""
    host, test = finding.host, finding.test
    shown = not finding.weak  # else the bias is as wild as the correction
    return {
        "se": to_precision(host.se, host.se),
        "bias": to_precision(test.estimate, host.se) if shown else MISSING,
        "bias_se": to_precision(test.se, _finer(host.se, test.se)) if shown else MISSING,
        "p_value": _numbers.p_value(test.p_value, finding.at.alpha),
    }


def interval(found: Interval, finding: Finding) -> str:
    """The estimate, where there is one, and the ends."""
    se = finding.host.se if math.isnan(found.se) else found.se
    if math.isnan(found.lower):
        return to_precision(found.coef, se)
    return f"{to_precision(found.coef, se)} " * (not math.isnan(found.coef)) + ends(found, finding)


def ends(found: Interval, finding: Finding) -> str:
    se = finding.host.se if math.isnan(found.se) else found.se
    lower, upper = (to_precision(end, se).replace("inf", "∞") for end in (found.lower, found.upper))
    return f"({lower}, {upper})" if math.isinf(found.upper - found.lower) else f"[{lower}, {upper}]"


def size(finding: Finding) -> str:
    """The estimated bias with its lower bound."""
    least = multiple(finding.test.max_delta, floor=True)
    if finding.exact:
        return f"about {to_precision(abs(finding.test.estimate), finding.test.se)}"
    if finding.weak:
        return f"at least {least} standard errors"
    return f"about {multiple(finding.size)} standard errors (at least {least})"


def ceiling(finding: Finding) -> str:
    return _numbers.coverage_ceiling(finding.test.coverage_bound, finding.at.level)


def _finer(se: float, noise: float) -> float:
    """The precision of ``se``, unless that would show ``noise`` as zero."""
    return min(se, 10 * noise) or se


def _unrejected(finding: Finding) -> list[str]:
    if finding.exact:
        return ["Its standard error is 0: check whether the outcome is predicted exactly."]
    sentences = []
    sentences.append(
        f"The test would likely have found a bias of {multiple(finding.detectable)} standard "
        f"errors or more in the {count(finding.result.tested.k, 'direction')} searched, and cannot "
        "see bias in others."
    )
    if finding.large_errors:
        sentences += [
            "The learners' errors are too large for the usual argument that the bias is small.",
            "That is common, also where the estimate has no bias, and is a caveat only.",
        ]
    return sentences


def _no_estimate(finding: Finding) -> list[str]:
    if finding.instrumented:
        return [
            "The instrument is weak, or little of the first stage is left after the correction.",
            "No corrected estimate is given. The fit's interval can fail for this reason alone.",
        ]
    return [
        "Almost no variation in the treatment is left once the learners' errors are removed.",
        "No corrected estimate is given, since it would divide by nearly zero.",
        "Check whether the covariates nearly determine the treatment.",
    ]
