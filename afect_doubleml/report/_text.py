"""A report as plain text: a sentence to a line, so that no name or note is ever broken."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from .._settings import exclusively
from ..inference import Finding
from . import _opening, _overview, _wording
from ._remarks import remarks


def render(findings: Sequence[Finding], notes: Sequence[str], *, stale: bool) -> str:
    rows = _overview.tabulated(findings)
    shown = [table([finding.name for finding in rows], _wording.cells(rows))]
    blocks = [[_wording.STALE] * stale]
    if len(findings) == 1:
        (only,) = findings
        blocks.append(_opening.number_to_report(only, quote))
        blocks.append([*_wording.verdict(only, quote), *_opening.conclusion(only)])
        blocks.append([*remarks(only, doubts_given=True), *_wording.explanation(only)])
        blocks += [_wording.advice(only, quote), shown, _wording.scope(findings)]
    else:
        blocks += [_opening.numbers_to_report(findings, quote), shown]
        blocks.append(list(_opening.joint_tests(findings, quote)))
        blocks.append([*_overview.answer(findings, quote), *_opening.conclusions(findings, quote)])
        blocks += _overview.biased(findings, quote)
        blocks.append(_overview.footnotes(findings, quote))
        blocks.append([_overview.ADJUSTMENT, *_wording.scope(findings)])
    blocks.append([f"Note: {note}" for note in notes])
    return paragraphs(blocks)


def paragraphs(blocks: Sequence[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block)


def table(names: Sequence[str], rows: Sequence[Mapping[str, str]]) -> str:
    frame = pd.DataFrame(rows, index=names)
    widths = {column: max(len(column), frame[column].str.len().max()) + 1 for column in frame}
    with exclusively(lambda: pd.option_context("display.unicode.east_asian_width", True)):
        return str(frame.to_string(col_space=widths, justify="right"))


def quote(name: str) -> str:
    return f"`{name}`"
