"""Several fits' reports in one table and one plot."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AfectError
from ..inference import Finding, holm, select
from . import _frames, _methods, _overview, _storage, _text, _wording
from ._leads import Quote
from ._numbers import MISSING
from ._remarks import remarks
from ._report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAUTION = (
    "Whatever the finding, report the corrected interval. The test cannot see every bias.",
    "Picking a fit by this test is itself a selection: report every fit that you tried.",
)
_ONE_FAMILY = (
    "The fits are of different outcomes or effects, so the findings allow for all {} rows (Holm's "
    "method)."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several reports, read at the same thresholds, as ``compare`` returns them.

    Fits of the same effects on the same outcome are alternatives, and each allows for its own
    effects alone. Otherwise adjusted p-values and joint intervals allow for all the rows.

    Attributes
    ----------
    reports : dict
        The reports, by the labels given to ``compare``.
    refusals : dict
        The ``AfectError`` of each fit that could not be diagnosed, by label.
    """

    reports: dict[Any, Report]
    refusals: dict[Any, AfectError] = field(default_factory=dict)
    _labels: tuple[Any, ...] = ()  # of both, in the order given

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"refusals": {}, "_labels": ()} | state)

    @property
    def summary(self) -> pd.DataFrame:
        """The reports' summaries, ``detectable_delta`` and any ``refusal``, by (fit, effect)."""
        frames = {}
        for label, findings in self._findings().items():
            self.reports[label]._warn_if_stale()
            frame = _frames.summary(findings).assign(refusal="")
            place = frame.columns.get_loc("finding")
            frame.insert(place, "detectable_delta", [finding.detectable for finding in findings])
            frames[label] = frame
        return self._stacked(frames)

    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """Each report's ``tidy``, indexed by (fit, effect).

        ``p_value`` is that of each row alone, and ``adjusted_p_value`` has Holm's adjustment.

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the reports' own.
        """
        frames = {label: report.tidy(level) for label, report in self.reports.items()}
        adjusted = self._adjusted({label: list(frame.p_value) for label, frame in frames.items()})
        return self._stacked(
            {k: frame.assign(adjusted_p_value=adjusted[k]) for k, frame in frames.items()}
        )

    def confint(self, level: float | None = None, joint: bool = False) -> pd.DataFrame:
        """Each report's ``confint``, indexed by (fit, effect).

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the reports' own.
        joint : bool
            Whether the intervals cover all the effects at once. The correlations between fits are
            not known, so Šidák's rule joins those of different outcomes.
        """
        frames, rows = {}, self._family_rows()
        for label, report in self.reports.items():
            report._warn_if_stale()
            results, at = report._results, report.retest(level=level)._thresholds
            frames[label] = _frames.confint(
                results, at, joint, len(results) / (rows or len(results))
            )
        return self._stacked(frames)

    def plot(
        self, effect: str | None = None, axes: Any = None, *, corrected_only: bool = False
    ) -> Axes:
        """Draw every interval with its correction beneath it, on an Axes for each outcome.

        Parameters
        ----------
        effect : str, optional
            The effect to draw, by default all.
        axes : matplotlib Axes or an array of them, optional
            One for each outcome, or one for all. Without them a figure is made.
        corrected_only : bool
            Whether to leave the fits' own intervals out, as for a paper.

        Returns
        -------
        Axes
            The first. Its ``figure`` has any others.
        """
        from . import _plots

        return _plots.forests(*self._rows(effect), axes, corrected_only)

    def methods(self) -> str:
        """A paragraph on each fit for a paper's methods section, followed by the citations."""
        paragraphs = []
        for label, findings in self._findings().items():
            (report := self.reports[label])._warn_if_stale()
            version = report._versions.get("afect_doubleml", "unknown")
            paragraphs.append(f"{label}: {_methods.account(findings, report._method, version)}")
        paragraphs += self._refused()
        if rows := self._family_rows():
            paragraphs.append(
                _methods.across_fits([f for fs in self._findings().values() for f in fs], rows)
            )
        return "\n\n".join([*paragraphs, _methods.CITATIONS])

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page with the table, the plots and the methods, and no scripts.

        Parameters
        ----------
        path : str or path, optional
            A file to write the page to as well.
        """
        from . import _html, _markup, _svg

        methods = [_markup.paragraph([text]) for text in self.methods().split("\n\n")]
        parts = ["<h1>The fits side by side</h1>", *self._html_parts(_svg.inline)]
        body = _markup.container([*parts, "<h2>For a methods section</h2>", *methods])
        page = _html.document(f"Comparison: {_overview.some(list(map(str, self.reports)))}", body)
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data, with the labels as text.

        Returns
        -------
        dict
            ``summary`` has the rows of that table. ``fits`` has each ``label`` with either its
            ``report``, which ``Report.from_dict`` restores, or its ``refusal`` and ``code``.
        """
        fits = [
            {"label": str(label), "report": self.reports[label].to_dict()}
            if label in self.reports
            else {
                "label": str(label),
                "refusal": str(error := self.refusals[label]),
                "code": error.code,
            }
            for label in self._in_order()
        ]
        rows = [row | {"fit": str(row["fit"])} for row in _storage.json_rows(self.summary)]
        return {"format": _storage.FORMAT, "summary": rows, "fits": fits}

    def __repr__(self) -> str:
        labels, findings = self._rows()
        blocks = [
            [_text.table(*self._table())],
            [*self._refused(), *_footnotes(labels, findings, _text.quote)],
            self._scope(findings),
            [f"Note: {note}" for note in self._notes()],
        ]
        return _text.paragraphs(blocks)

    def _repr_html_(self) -> str:
        from . import _markup, _svg

        return _markup.container(self._html_parts(_svg.image))

    def _html_parts(self, draw: Callable[..., str]) -> list[str]:
        from . import _html, _markup, _plots

        labels, findings = self._rows()
        footnotes = [*self._refused(), *_footnotes(labels, findings, _markup.code)]
        return [
            _markup.table("fit", *self._table()),
            *(_markup.paragraph([sentence]) for sentence in footnotes),
            *(_html.forest(*rows, draw) for rows in _plots.by_outcome(labels, findings)),
            *_markup.note_list(self._notes()),
            _markup.fine_print(self._scope(findings)),
        ]

    def _table(self) -> tuple[list[str], list[dict[str, str]]]:
        labels, findings = self._rows()
        cells = _wording.cells(findings)
        cells += [dict.fromkeys(cells[0], MISSING) | {"finding": "refused"}] * len(self.refusals)
        return [*labels, *map(str, self.refusals)], cells

    def _scope(self, findings: Sequence[Finding]) -> list[str]:
        rows = self._family_rows()
        return [*[_ONE_FAMILY.format(rows)] * bool(rows), *_wording.scope(findings), *_CAUTION]

    def _refused(self) -> list[str]:
        return [
            f"{label} could not be diagnosed. {error}" for label, error in self.refusals.items()
        ]

    def _family_rows(self) -> int:
        """The number of rows if they are adjusted for together, and else 0."""
        questions = set()
        for label, report in self.reports.items():
            subject = report._results[0].subject  # an older report does not know its outcome
            outcome = (subject.outcome_key,) if subject else (None, label)
            questions.add((outcome, frozenset(result.name for result in report._results)))
        return sum(len(report._results) for report in self.reports.values()) * (len(questions) > 1)

    def _adjusted(self, p_values: Mapping[Any, Sequence[float]]) -> dict[Any, list[float]]:
        if not self._family_rows():
            return {label: holm(own) for label, own in p_values.items()}
        adjusted = iter(holm([p for own in p_values.values() for p in own]))
        return {label: [next(adjusted) for _ in own] for label, own in p_values.items()}

    def _findings(self) -> dict[Any, list[Finding]]:
        own = {label: report._findings for label, report in self.reports.items()}
        adjusted = self._adjusted({k: [f.test.p_value for f in found] for k, found in own.items()})
        return {
            label: [
                replace(f, adjusted_p_value=p) for f, p in zip(found, adjusted[label], strict=True)
            ]
            for label, found in own.items()
        }

    def _in_order(self) -> list[Any]:
        labels = dict.fromkeys([*self._labels, *self.reports, *self.refusals])
        return [label for label in labels if label in self.reports or label in self.refusals]

    def _stacked(self, frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
        """A refused fit has one row, whose effect has no name."""
        columns, rows = next(iter(frames.values())).columns, dict(frames)
        for label, error in self.refusals.items():
            known = {"finding": "refused", "refusal": str(error), "rejected": False}
            known |= {"in_doubt": True, "doubts": "untested"}
            row = {column: known.get(column, np.nan) for column in columns}
            rows[label] = pd.DataFrame([row], pd.Index([""], name="effect"))
        table = pd.concat([rows[label] for label in self._in_order()])
        labels = [label for label in self._in_order() for _ in range(len(rows[label]))]
        fits = pd.Index(labels, name="fit", tupleize_cols=False)  # a label may be a tuple
        return table.set_index([fits, table.index])

    def _rows(self, effect: str | None = None) -> tuple[list[str], list[Finding]]:
        """A label and a finding per row, with the fits of each effect together."""
        rows = [(label, f) for label, findings in self._findings().items() for f in findings]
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
