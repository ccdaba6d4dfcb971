"""What a report holds. Its methods are grouped by job in the classes that build on this one."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from ..errors import AfectWarning
from ..inference import EffectResult, Finding, Method, Thresholds, findings_of
from ._link import Link
from ._wording import STALE


@dataclass(frozen=True, eq=False, repr=False)
class ReportState:
    _results: tuple[EffectResult, ...]
    _thresholds: Thresholds
    _method: Method
    _notes: tuple[str, ...]
    _versions: dict[str, str]
    _link: Link

    @property
    def _findings(self) -> list[Finding]:
        return findings_of(self._results, self._thresholds)

    def _warn_if_stale(self) -> bool:
        stale = self._link.stale()
        if stale:
            warnings.warn(AfectWarning(STALE, code="stale_report"), stacklevel=3)
        return stale
