"""A report as HTML: a fragment for notebooks, and a whole page. Neither has scripts or links."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from html import escape

from ..inference import KINDS, Finding
from . import (
    _curve,
    _event_study,
    _leads,
    _numbers,
    _opening,
    _overview,
    _panels,
    _plots,
    _svg,
    _wording,
)
from ._markup import (
    box,
    code,
    container,
    details,
    fine_print,
    gallery,
    note_list,
    paragraph,
    table,
    wide,
)
from ._numbers import MISSING, multiple, to_precision
from ._remarks import remarks

Draw = Callable[..., str]  # _svg.inline or _svg.image

_MOST_SECTIONS = 6  # a page with more effects has plots only for those that need attention
_OTHER_TESTS = (
    "Only the effect test is about the interval above. The others often reject when the estimate "
    "has no bias."
)
_PANEL_NAMES = (
    "Own and corrected intervals",
    "Bias as the basis grows",
    "Coverage against bias",
)
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
:root {{ color-scheme: light dark; }}
body {{ max-width: 62rem; margin: 0 auto; padding: 1rem; color: #1c2128; background: #ffffff; }}
@media screen and (prefers-color-scheme: dark) {{ body {{ color: #e3e7ec; background: #14181d; }} }}
</style>
</head>
<body>
{body}
</body>
</html>
"""


def fragment(findings: Sequence[Finding], notes: Sequence[str], *, stale: bool) -> str:
    """The notebook display. Its text takes its colours from the notebook's theme."""
    if len(findings) == 1:
        parts = [_number(findings[0]), _section(findings[0], [_summary(findings)], _svg.image)]
    else:
        paragraphs = map(paragraph, _overview.biased(findings, code))
        parts = [*_answer(findings), *paragraphs, *_all_effects(findings, _svg.image)]
    parts += _curves(findings[0], _svg.image)[:1]
    return container([_staleness(stale), *parts, *_closing(findings, notes)])


def page(
    findings: Sequence[Finding],
    notes: Sequence[str],
    methods: str,
    settings: Mapping[str, object],
    *,
    stale: bool,
) -> str:
    parts = [
        f"<h1>The corrected estimate{'s' * (len(findings) > 1)}</h1>",
        _staleness(stale),
    ]
    if len(findings) > 1:
        parts += [*_answer(findings), *_all_effects(findings, _svg.inline)]
    else:
        parts.append(_number(findings[0]))
    parts += _curves(findings[0], _svg.inline)
    summary = [_summary(findings)] if len(findings) == 1 else []
    for finding in findings if len(findings) <= _MOST_SECTIONS else _overview.explained(findings):
        parts.append(_section(finding, summary, _svg.inline, _evidence(finding)))
    shown = ", ".join(f"{key} {value}" for key, value in settings.items() if value is not None)
    parts += [
        *_closing(findings, notes),
        "<h2>For a methods section</h2>",
        *(paragraph([text]) for text in methods.split("\n\n")),
        fine_print([shown]),
    ]
    title = f"Bias test: {_overview.some([finding.name for finding in findings])}"
    return document(title, container(parts))


def document(title: str, body: str) -> str:
    return _PAGE.format(title=escape(title), body=body)


def forest(labels: Sequence[str], findings: Sequence[Finding], draw: Draw) -> str:
    panel = partial(_panels.forest, labels=labels, findings=findings)
    return wide(draw(panel, "Each interval, with its correction", _plots.forest_inches(labels)))


def _staleness(stale: bool) -> str:
    return box("stale", [paragraph([_wording.STALE], lead=True)]) if stale else ""


def _number(finding: Finding) -> str:
    return paragraph(_opening.number_to_report(finding, code), lead=True)


def _answer(findings: Sequence[Finding]) -> list[str]:
    kinds = {finding.adjusted_kind for finding in findings}
    worst = next(kind for kind in KINDS if kind in kinds)
    first, *rest = _overview.answer(findings, code)
    rest += _opening.conclusions(findings, code)
    return [
        paragraph(_opening.numbers_to_report(findings, code), lead=True),
        _summary(_overview.tabulated(findings)),
        *(paragraph([text]) for text in _opening.joint_tests(findings, code)),
        box(worst, [paragraph([first], lead=True), *(paragraph([text]) for text in rest)]),
    ]


def _all_effects(findings: Sequence[Finding], draw: Draw) -> list[str]:
    """The footnotes and plots. An event study replaces the forest if it tells the effects apart."""
    rows, times = _overview.tabulated(findings), _wording.event_times(findings)
    parts = [paragraph([sentence]) for sentence in _overview.footnotes(findings, code)]
    if times:
        panel = partial(_event_study.draw, findings=findings)
        description = "Own and corrected intervals against event time"
        parts.append(wide(draw(panel, description, _event_study.INCHES)))
    if not times or any(len(together) > 1 for together in times.values()):
        parts.append(forest([finding.name for finding in rows], rows, draw))
    return parts


def _curves(first: Finding, draw: Draw) -> list[str]:
    """A conditional effect along each covariate that it depends on."""
    inches, parts = (_plots.WIDE_INCHES, _curve.HEIGHT), []
    for along in _curve.covariates(first.result):
        points = _curve.table(first.result, first.at, along, joint=False)
        panel = partial(_curve.draw, found=points, first=first, joint=False)
        parts.append(wide(draw(panel, "The fit's own curve and the corrected one", inches)))
    return parts


def _closing(findings: Sequence[Finding], notes: Sequence[str]) -> list[str]:
    parts = ["<p><strong>Notes</strong></p>", *note_list(notes)] if notes else []
    adjustment = [_overview.ADJUSTMENT] * (len(findings) > 1)
    return [*parts, fine_print(adjustment + _wording.scope(findings))]


def _section(
    finding: Finding, summary: Sequence[str], draw: Draw, evidence: Sequence[str] = ()
) -> str:
    """The ``summary`` of a report's only effect goes with it, whose doubts are already given."""
    said = [paragraph(_wording.verdict(finding, code), lead=True)]
    said += [paragraph(_opening.conclusion(finding))] * (not finding.untested)
    said.append(paragraph(remarks(finding, doubts_given=bool(summary))))
    said += [paragraph(_wording.explanation(finding)), paragraph(_wording.advice(finding, code))]
    parts = [box(finding.adjusted_kind, said), *summary]
    if not finding.untested:
        parts += [_overview_plots(finding, draw), *evidence]
    return "\n".join(["<section>", *parts, "</section>"])


def _summary(findings: Sequence[Finding]) -> str:
    return table("effect", [f.name for f in findings], _wording.cells(findings))


def _overview_plots(finding: Finding, draw: Draw) -> str:
    return gallery(
        draw(partial(panel, finding=finding), f"{name}, for {finding.name}")
        for panel, name in zip(_plots.PANELS, _PANEL_NAMES, strict=True)
    )


def _evidence(finding: Finding) -> list[str]:
    """The leads, open where there is a bias to explain, and the other tests."""
    result, parts = finding.result, []
    if result.sources and not finding.weak:
        rows = [{"bias": to_precision(s.bias, finding.host.se)} for s in result.sources]
        parts.append(table("source", [_leads.label(source) for source in result.sources], rows))
    if result.learners:
        rows = [
            {
                "detectable squared error": to_precision(each.error.value, each.error.se),
                "se": to_precision(each.error.se, each.error.se),
                "mean squared residual": f"{each.residual:.4g}",
            }
            for each in result.learners
        ]
        parts.append(table("learner", [each.name for each in result.learners], rows))
    parts += [
        gallery(
            _svg.inline(
                partial(_panels.residuals, profile=profile, row=row, level=finding.at.level),
                f"Residuals of {profile.learner} against {profile.covariate}, for {finding.name}",
            )
            for profile in row
        )
        for row in _plots.profile_rows(finding)
    ]
    return [
        details("Sources and residuals (leads, not tests)", parts, shown=finding.kind == "biased"),
        details("All tests", [_tests(finding), fine_print([_OTHER_TESTS])], shown=False),
    ]


def _tests(finding: Finding) -> str:
    rows = []
    for name, outcome in finding.outcomes.items():
        wild = name == "effect" and finding.weak
        rows.append(
            {
                "estimate": MISSING if wild else to_precision(outcome.estimate, outcome.se),
                "se": MISSING if wild else to_precision(outcome.se, outcome.se),
                "p (bias)": _numbers.p_value(outcome.p_value, finding.at.alpha),
                "max_delta": multiple(outcome.max_delta, floor=True),
                "rejected": "yes" if outcome.rejected else "no",
            }
        )
    return table("test", list(finding.outcomes), rows)
