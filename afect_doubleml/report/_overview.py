"""What a report says of several effects at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from ..inference import KINDS, Finding, listed, needing_attention
from . import _wording
from ._leads import Quote
from ._remarks import remarks

ADJUSTMENT = (
    "The findings in words allow for the number of effects (Holm's method); the table does not."
)

_MOST_NAMED = 5  # in one sentence; the table has the others
_MOST_EXPLAINED = 3  # effects of each finding that get a paragraph or plots of their own
_MOST_ROWS = 60  # as many as pandas shows of a table


def answer(findings: Sequence[Finding], quote: Quote) -> list[str]:
    """What the test found about the uncorrected intervals, with the worst finding first."""
    biased, unsure, rest = (needing_attention(findings, kind) for kind in KINDS)
    total = len(findings)
    sentences: list[str] = []

    def share(part: Sequence[Finding]) -> str:
        whole = f"{total} effects" if sentences else f"the {total} uncorrected estimates"
        return f"{len(part)} of {whole}"

    if biased:
        worst = max(biased, key=lambda finding: finding.test.max_delta)
        sentences.append(
            f"Bias detected in {share(biased)}, allowing for their number: "
            f"{_names(biased, quote)}, {'the worst ' * (len(biased) > 1)}by "
            f"{_wording.size(worst)}. That interval covers at most {_wording.ceiling(worst)}."
        )
    if unsure:
        causes = list(dict.fromkeys(map(_wording.cause, unsure)))
        where = f" in {_names(unsure, quote)}" if len(unsure) < total else ""
        sentences.append(
            f"The test of bias is inconclusive for {share(unsure)}: the data cannot rule out "
            f"{_wording.possible_bias(unsure)}"
            + (f"{where}, because {causes[0]}." if len(causes) == 1 else ", for these reasons.")
        )
        if len(causes) > 1:
            names = [_wording.named(finding, quote) for finding in unsure]
            sentences += shared(names, unsure, lambda finding: [f"{_wording.cause(finding)}."])
    if rest:
        which = f"any of the {total} uncorrected estimates"
        if sentences:
            which = f"the other {len(rest)}" if len(rest) > 1 else _wording.named(rest[0], quote)
        sentences.append(f"No bias detected in {which}: {_wording.allowed(rest[0])}.")
    return sentences


def biased(findings: Sequence[Finding], quote: Quote) -> list[list[str]]:
    """A paragraph for each of the most biased effects. Advice that repeats is given once."""
    paragraphs, advised = [], []
    for finding in needing_attention(findings, "biased")[:_MOST_EXPLAINED]:
        advice = _wording.advice(finding, quote)
        said = [_wording.first_sentence(finding, quote)]
        paragraphs.append(said if advice in advised else said + advice)
        advised.append(advice)
    return paragraphs


def explained(findings: Sequence[Finding]) -> list[Finding]:
    """The tested effects that most need attention, with the biased ones first."""
    tested = [finding for finding in findings if not finding.untested]
    biased, unsure = (needing_attention(tested, kind) for kind in ("biased", "inconclusive"))
    return biased[:_MOST_EXPLAINED] + unsure[:_MOST_EXPLAINED]


def tabulated(findings: Sequence[Finding]) -> list[Finding]:
    """The rows of the table, in the report's order. Of too many, those that most need attention."""
    ranked = [finding.name for kind in KINDS for finding in needing_attention(findings, kind)]
    kept = set(ranked[:_MOST_ROWS])
    return [finding for finding in findings if finding.name in kept]


def footnotes(findings: Sequence[Finding], quote: Quote) -> list[str]:
    """What goes under the table."""
    sentences = shared([_wording.named(finding, quote) for finding in findings], findings)
    if len(findings) > _MOST_ROWS:
        sentences.insert(
            0,
            f"These are the {_MOST_ROWS} effects that most need attention; "
            f"{quote('summary')} and {quote('confint()')} have all {len(findings):,}.",
        )
    sentences.append(f"{quote('confint(joint=True)')} covers all the effects at once.")
    if needing_attention(findings, "biased"):
        sentences.append(_wording.FAITHFULNESS)
    return sentences + _worst_overlap(findings, quote)


def shared(
    labels: Sequence[str],
    findings: Sequence[Finding],
    say: Callable[[Finding], Iterable[str]] = remarks,
) -> list[str]:
    """Each remark once, after the labels of the rows that it is about."""
    rows: dict[str, list[str]] = {}
    for label, finding in zip(labels, findings, strict=True):
        for remark in say(finding):
            rows.setdefault(remark, []).append(label)
    return [
        f"For {'every estimate' if len(about) == len(labels) > 1 else some(about)}: "
        f"{remark[0].lower()}{remark[1:]}"
        for remark, about in rows.items()
    ]


def _worst_overlap(findings: Sequence[Finding], quote: Quote) -> list[str]:
    overlaps = {f.result.overlap: f for f in findings if f.result.overlap}
    if not overlaps:
        return []
    sound = {o: all(d.code != "overlap" for d in f.doubts) for o, f in overlaps.items()}
    worst = overlaps[min(overlaps, key=lambda overlap: (sound[overlap], overlap.effective_share))]
    name = _wording.named(worst, quote)
    heading = f"Overlap is lowest for {name}" if len(overlaps) > 1 else "Overlap"
    return _wording.overlap(worst, heading)


def _names(findings: Sequence[Finding], quote: Quote) -> str:
    return some([_wording.named(finding, quote) for finding in findings])


def some(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return listed(names)
    return listed([*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"])
