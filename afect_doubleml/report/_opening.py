"""What a reader needs first: the number to report, and whether it changes the conclusion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from .. import inference
from ..inference import Finding, Subject, listed
from . import _numbers, _overview, _wording
from ._estimates import joint_doubts
from ._leads import Quote
from ._numbers import multiple, percent, to_precision


def number_to_report(finding: Finding, quote: Quote) -> list[str]:
    """Of a report's only effect."""
    found, result = finding.corrected, finding.result
    about = f"{_wording.named(finding, quote)}{_wording.stand_ins([finding])}"
    about += f", the {described([finding], quote)}"
    level, ends = percent(finding.at.level), _wording.ends(found, finding)
    p_value = _numbers.p_clause(finding.effect_p_value, 1 - finding.at.level)
    start = "The corrected estimate is" if result.stand_in else "Report"
    coef = to_precision(found.coef, found.se)
    first = f"{start} {coef} for {about}: {level} interval {ends}, {p_value}."
    if math.isnan(found.coef):
        start = "There is only" if result.stand_in else "Report no estimate, but only"
        first = f"{start} the {level} interval {ends} for {about}; {p_value}."
    reasons = listed([doubt.reason for doubt in finding.doubts])
    doubt = f"It is in doubt, because {reasons}." if reasons else "No check calls it into question."
    return [first, doubt, *population([finding]), _wording.beside(finding)]


def numbers_to_report(findings: Sequence[Finding], quote: Quote) -> list[str]:
    """What goes above the table of several effects."""
    doubted = [_wording.named(finding, quote) for finding in findings if finding.in_doubt]
    start = "The table has" if any(f.result.stand_in for f in findings) else "Report"
    doubt = "No check calls them into question."
    if doubted:
        which = f"Those for {_overview.some(doubted)}" if len(doubted) < len(findings) else "All"
        reasons = dict.fromkeys(doubt.reason for finding in findings for doubt in finding.doubts)
        doubt = f"{which} are in doubt, because {listed(list(reasons))}."
    return [
        f"{start} the corrected estimates, {percent(findings[0].at.level)} intervals and p-values "
        f"of these {len(findings)} effects{_wording.stand_ins(findings)}: the "
        f"{described(findings, quote)}.",
        doubt,
        *population(findings),
    ]


def described(findings: Sequence[Finding], quote: Quote) -> str:
    """The estimands and the outcome, after "the"."""
    subjects = [finding.result.subject or Subject("effect") for finding in findings]
    tested = [s for s, finding in zip(subjects, findings, strict=True) if not finding.untested]
    names = (s.estimand + " in each group" * bool(s.group_of and len(findings) > 1) for s in tested)
    outcome = subjects[0].outcome
    estimands = " and the ".join(dict.fromkeys(names)) or "effect"
    return estimands + (f" (outcome {quote(outcome)})" if outcome else "")


def population(findings: Sequence[Finding]) -> list[str]:
    """That of a trimmed report."""
    subjects = (finding.result.subject for finding in findings)
    if not (trims := [subject.trimmed for subject in subjects if subject and subject.trimmed]):
        return []
    low, high = (f"{end:.3g}" for end in (trims[0].threshold, 1 - trims[0].threshold))
    where = f"is at most {high}" if trims[0].upper_only else f"lies in [{low}, {high}]"
    kept = f"{trims[0].kept:,} of {trims[0].rows:,} rows"
    if len(set(trims)) > 1:
        shares = sorted(trim.kept / trim.rows for trim in trims)
        kept = f"from {shares[0]:.0%} to {shares[-1]:.0%} of each effect's rows"
    return [f"The population is trimmed to rows whose propensity {where}, which kept {kept}."]


def joint_tests(findings: Sequence[Finding], quote: Quote) -> Iterator[str]:
    """Of the effects before treatment, and of each effect's groups."""
    before = [f for f in findings if f.result.coordinate and f.result.coordinate.placebo]
    for which, outcome in _joint_test(findings, before, equal=False):
        yield f"Pre-trends: the joint test of no effect in {which} before treatment {outcome}."
    families: dict[str, list[Finding]] = {}
    for finding in findings:
        if finding.result.subject and (name := finding.result.subject.group_of):
            families.setdefault(name, []).append(finding)
    for name, groups in families.items():
        for which, outcome in _joint_test(findings, groups, equal=True):
            of = f" of {quote(name)}" * (len(families) > 1)
            yield f"Groups: the test of equal effects{of} in {which} {outcome}."


def _joint_test(
    findings: Sequence[Finding], among: Sequence[Finding], *, equal: bool
) -> Iterator[tuple[str, str]]:
    """What was tested and what came of it, unless there are too few estimates."""
    chosen = list(filter(inference.has_estimate, among))
    if len(chosen) <= equal or not all(finding.result.correlations for finding in chosen):
        return
    if (found := inference.wald_test(findings, chosen, equal=equal)).df:
        noun = "tested " * (len(chosen) < len(among)) + ("group" if equal else "comparison")
        p_value = _numbers.p_clause(found.p_value, findings[0].at.alpha)
        outcome = f"gives {p_value} (Wald statistic {found.statistic:.1f}, {found.df} df)"
        yield (
            f"the {_numbers.count(len(chosen), noun)}",
            outcome + ", in doubt" * bool(joint_doubts(chosen)),
        )


def conclusion(finding: Finding) -> list[str]:
    """Whether the correction changes what a reader would conclude."""
    changes = []
    if finding.changes_significance:
        own, ours = ("leaves 0 out", "holds 0")[:: 1 if finding.corrected.holds(0) else -1]
        changes.append(f"the uncorrected interval {own} and the corrected one {ours}")
    if finding.has_moved:
        changes.append(f"the estimate moved by {multiple(finding.move)} corrected standard errors")
    if changes:
        return [f"The conclusion changes: {', and '.join(changes)}."]
    both = "hold 0" if finding.corrected.holds(0) else "leave 0 out"
    moved = "" if finding.weak else ", and the estimate moved by under 2 corrected standard errors"
    return [f"The conclusion does not change: both intervals {both}{moved}."]


def conclusions(findings: Sequence[Finding], quote: Quote) -> list[str]:
    causes = {
        "one interval holds 0 and the other does not": [
            f for f in findings if f.changes_significance
        ],
        "the estimate moved by more than 2 corrected standard errors": [
            f for f in findings if f.has_moved
        ],
    }
    changes = [
        f"for {_overview.some([_wording.named(finding, quote) for finding in found])} {cause}"
        for cause, found in causes.items()
        if found
    ]
    if changes:
        return [f"The conclusion changes: {'; '.join(changes)}."]
    return [
        "No conclusion changes: each pair of intervals agrees about 0, and no estimate moved by "
        "2 corrected standard errors."
    ]
