"""The attributes by which the maketables package reads a report. It is never imported here."""

from __future__ import annotations

import re
import sys
from typing import Any

import pandas as pd

from ._estimates import tidy
from ._state import ReportState

# maketables escapes HTML, but passes names to LaTeX as they are, and one string serves every
# format. So a special letter gets this invisible mark, which its table of symbols translates.
_MARK = "\u2060"
_LATEX = {letter: f"\\{letter}" for letter in "_&%$#{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
_PARSED = re.compile(r"[:\[]|C\(")  # what maketables takes for a formula's syntax


class TableSource(ReportState):
    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        self._warn_if_stale()
        level, found = self._thresholds.level, tidy(self._findings)
        ends = f"ci{100 * level:.10g}"
        columns = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
        columns |= {"conf_low": f"{ends}l", "conf_high": f"{ends}u"}
        table = found[list(columns)].rename(columns=columns)
        # Any other name stays as it is, so that `labels`, `keep` and `drop` find it.
        names = [_as_text(name) if _PARSED.search(name) else name for name in table.index]
        return table.set_axis(pd.Index(names, name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        subject = self._results[0].subject
        return (subject and subject.outcome) or "Outcome"

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        names = [self.__maketables_depvar__, *(result.name for result in self._results)]
        return {name: text for name in names if (text := _as_text(name)) != name}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        applies = {
            "N": True,
            "n_clusters": self._results[0].sample.clusters is not None,
            "trim": self._method.trim is not None,
            "in_doubt": True,
        }
        return [key for key, holds in applies.items() if holds]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_clusters": "Clusters", "trim": "Propensity trim", "in_doubt": "In doubt"}

    def __maketables_stat__(self, key: str) -> Any:
        samples = [result.sample for result in self._results if result.untested is None]
        clusters = [sample.clusters for sample in samples if sample.clusters]
        return {
            "N": _span([sample.rows for sample in samples]),
            "n_clusters": _span(clusters),
            "se_type": "clustered" if clusters else "robust",
            "trim": self._method.trim,
            "in_doubt": _as_text(self._doubts_by_row()),
        }.get(key)

    def _doubts_by_row(self) -> str:
        findings, rows = self._findings, dict[str, list[str]]()
        for finding in findings:
            for doubt in finding.doubts:
                rows.setdefault(doubt.code.replace("_", " "), []).append(finding.name)
        parts = [
            code if len(names) == len(findings) else f"{code} ({', '.join(names)})"
            for code, names in rows.items()
        ]
        return "; ".join(parts) or "no"


def _span(counts: list[int]) -> int | str | None:
    """Effects can have rows of their own, as groups do."""
    if len(set(counts)) > 1:
        return f"{min(counts):,} to {max(counts):,}"
    return counts[0] if counts else None


def _as_text(name: str) -> str:
    """``name`` so that each format shows it as typed, or else with spaces for special letters."""
    if not any(letter in _LATEX for letter in name):
        return name
    symbols = getattr(sys.modules.get("maketables.symbols"), "SYMBOLS", None)
    if not isinstance(symbols, dict):
        return (
            name
            if "maketables" not in sys.modules
            else "".join(" " if c in _LATEX else c for c in name)
        )
    for letter, escaped in _LATEX.items():
        formats = dict.fromkeys(("html", "docx", "typst", "plain"), letter)
        symbols.setdefault(_MARK + letter, formats | {"tex": escaped})
    symbols.setdefault(_MARK, dict.fromkeys(("tex", "html", "docx", "typst", "plain"), ""))
    marked = "".join(_MARK + letter if letter in _LATEX else letter for letter in name)
    return marked + _MARK * name.endswith("]")  # else it is read as a category's level
