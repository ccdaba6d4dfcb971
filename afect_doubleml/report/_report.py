"""The object that ``diagnose`` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..diagnostics.inference import Thresholds
from ..diagnostics.results import EffectResult, Method
from . import _frames


@dataclass(frozen=True, eq=False)
class Report:
    """What ``diagnose`` found. It holds no rows of data."""

    _results: tuple[EffectResult, ...]
    _thresholds: Thresholds
    _method: Method
    notes: tuple[str, ...]

    @property
    def summary(self) -> pd.DataFrame:
        """One row per effect: the effect test, the coverage bound and the corrected interval."""
        return _frames.summary(self._results, self._thresholds)

    @property
    def tests(self) -> pd.DataFrame:
        """Every test, indexed by (effect, test)."""
        return _frames.tests(self._results, self._thresholds)

    @property
    def estimands(self) -> pd.DataFrame:
        """First-order and corrected intervals, indexed by (effect, estimand)."""
        return _frames.estimands(self._results, self._thresholds)

    @property
    def path(self) -> pd.DataFrame:
        """The estimates as the basis grows, indexed by (effect, k). Never pick k from it."""
        return _frames.path(self._results, self._thresholds)

    def retest(
        self, *, delta: float | None = None, alpha: float | None = None, level: float | None = None
    ) -> Report:
        """The same measurements under other thresholds. Nothing is recomputed."""
        given = {"delta": delta, "alpha": alpha, "level": level}
        changes = {key: value for key, value in given.items() if value is not None}
        return replace(self, _thresholds=replace(self._thresholds, **changes))


def new_report(
    fit: Any,
    results: tuple[EffectResult, ...],
    thresholds: Thresholds,
    method: Method,
    notes: tuple[str, ...],
    *,
    attach: bool,
) -> Report:
    report = Report(results, thresholds, method, notes)
    if attach:
        fit.afect_report = report
    return report
