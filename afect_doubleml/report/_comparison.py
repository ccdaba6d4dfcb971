"""Several fits' reports in one table and one plot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..inference import Finding, select
from . import _overview, _text, _wording
from ._leads import Quote
from ._remarks import remarks
from ._report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAUTION = (
    "Whatever the finding, report the corrected interval. The test cannot see every bias.",
    "Picking a fit by this test is itself a selection: report every fit that you tried.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several reports, read at the same thresholds, as ``compare`` returns them.

    Attributes
    ----------
    reports : dict
        The reports, by the labels given to ``compare``.
    """

    reports: dict[Any, Report]

    @property
    def summary(self) -> pd.DataFrame:
        """The reports' summaries and ``detectable_delta``, by (fit, effect)."""
        frames = []
        for report in self.reports.values():
            frame, findings = report.summary, report._findings
            place = frame.columns.get_loc("finding")
            frame.insert(place, "detectable_delta", [finding.detectable for finding in findings])
            frames.append(frame)
        return self._stacked(frames)

    def confint(self, level: float | None = None, joint: bool = False) -> pd.DataFrame:
        """Each report's ``confint``, indexed by (fit, effect).

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the reports' own.
        joint : bool
            Whether each fit's intervals cover all its effects at once. They are never joint
            across fits.
        """
        return self._stacked([report.confint(level, joint) for report in self.reports.values()])

    def plot(self, effect: str | None = None, axes: Axes | None = None) -> Axes:
        """Draw every interval on one Axes, each with its correction beneath it.

        Parameters
        ----------
        effect : str, optional
            The effect to draw, by default all.
        axes : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        """
        from . import _plots

        return _plots.forest(*self._rows(effect), axes)

    def __repr__(self) -> str:
        labels, findings = self._rows()
        blocks = [
            [_text.table(labels, _wording.cells(findings))],
            _footnotes(labels, findings, _text.quote),
            [*_wording.scope(findings), *_CAUTION],
            [f"Note: {note}" for note in self._notes()],
        ]
        return _text.paragraphs(blocks)

    def _repr_html_(self) -> str:
        from . import _html, _markup, _svg

        labels, findings = self._rows()
        return _markup.container(
            [
                _markup.table("fit", labels, _wording.cells(findings)),
                *(_markup.paragraph([s]) for s in _footnotes(labels, findings, _markup.code)),
                _html.forest(labels, findings, _svg.image),
                *_markup.note_list(self._notes()),
                _markup.fine_print([*_wording.scope(findings), *_CAUTION]),
            ]
        )

    def _stacked(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames)
        labels = [label for label, report in self.reports.items() for _ in report._results]
        fits = pd.Index(labels, name="fit", tupleize_cols=False)  # a label may be a tuple
        return table.set_index([fits, table.index])

    def _rows(self, effect: str | None = None) -> tuple[list[str], list[Finding]]:
        """A label and a finding per row, with the fits of each effect together."""
        rows = [(label, f) for label, report in self.reports.items() for f in report._findings]
        effects = select(list({finding.name: finding for _, finding in rows}.values()), effect)
        rows = [(label, f) for chosen in effects for label, f in rows if f.name == chosen.name]
        labels = [f"{label}: {f.name}" if len(effects) > 1 else str(label) for label, f in rows]
        return labels, [finding for _, finding in rows]

    def _notes(self) -> list[str]:
        """Every note once, after the labels of its fits unless they all have it."""
        notes = {
            label: [_wording.STALE] * report._warn_if_stale() + report.notes
            for label, report in self.reports.items()
        }
        counts = Counter(note for own in notes.values() for note in set(own))
        shown = (
            note if counts[note] == len(notes) else f"({label}) {note}"
            for label, own in notes.items()
            for note in own
        )
        return list(dict.fromkeys(shown))


def _footnotes(labels: Sequence[str], findings: Sequence[Finding], quote: Quote) -> list[str]:
    def say(finding: Finding) -> list[str]:
        subject = [f"The row is the {finding.result.model}."] * finding.result.stand_in
        return subject + remarks(finding)

    return _overview.shared([quote(label) for label in labels], findings, say)
