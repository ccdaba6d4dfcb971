"""The object that ``diagnose`` returns. Plots and HTML import matplotlib on first use."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..inference import (
    EffectResult,
    Method,
    Thresholds,
)
from . import _frames, _methods, _storage, _text
from ._assumptions import Assumptions
from ._estimates import Estimates
from ._figures import Figures
from ._link import Link
from ._maketables import TableSource


@dataclass(frozen=True, eq=False, repr=False)
class Report(Estimates, Assumptions, Figures, TableSource):
    """What ``diagnose`` found: a finding and an interval to report, for each effect.

    Print it, or end a notebook's cell with it. Each table is a new DataFrame. A report holds no
    rows of data, and does not keep the fit alive. Make one with ``diagnose``
    or ``Report.from_dict``.

    Examples
    --------
    Here the effect is 0, and both learners predict ``x`` where they should predict 0:

    >>> import numpy as np
    >>> from afect_doubleml import CrossFit, diagnose
    >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
    >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
    >>> report = diagnose(fit)
    >>> print(report)
    Report ... for `d`, the effect in a partially linear model: 95% interval ...
    >>> report.summary.loc["d", "finding"]
    'biased'
    >>> lower, upper = report.confint().loc["d"]
    >>> lower < 0 < upper
    True
    """

    @property
    def summary(self) -> pd.DataFrame:
        """One row per effect: the effect test, the corrected interval and the finding.

        ``coef`` and ``se`` are the fit's own. ``bias``, ``bias_se``, ``p_value``, ``rejected``,
        ``max_delta`` and ``coverage_bound`` are the test of that estimate. The five ``corrected_``
        columns hold the estimate to report. ``finding`` is "biased", "inconclusive" or
        "no bias detected" for the effect tested alone, and ``adjusted_p_value`` allows for the
        number of effects by Holm's method. ``in_doubt`` says that the corrected interval may well
        not cover, and ``doubts`` gives the reasons as codes joined by commas, such as "overlap".
        """
        self._warn_if_stale()
        return _frames.summary(self._findings)

    def confint(self, level: float | None = None, joint: bool = False) -> pd.DataFrame:
        """The interval to report, whatever the finding: the corrected one, for each effect.

        An effect that could not be tested has the fit's own interval. ``summary["in_doubt"]``
        marks it, and any other interval that may undercover.

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the report's.
        joint : bool
            Whether the intervals cover all the effects at once, by the max-|t| critical value.

        Returns
        -------
        DataFrame
            A row per effect, and two columns labelled as DoubleML labels them. With a weak
            instrument the ends may be infinite.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> interval = diagnose(fit).confint(level=0.9)
        >>> list(interval.columns)
        ['5.0 %', '95.0 %']
        """
        self._warn_if_stale()
        return _frames.confint(self._results, self.retest(level=level)._thresholds, joint)

    @property
    def tests(self) -> pd.DataFrame:
        """Every test, indexed by (effect, test)."""
        self._warn_if_stale()
        return _frames.tests(self._results, self._thresholds)

    @property
    def estimands(self) -> pd.DataFrame:
        """First-order and corrected intervals, indexed by (effect, estimand)."""
        self._warn_if_stale()
        return _frames.estimands(self._results, self._thresholds)

    @property
    def path(self) -> pd.DataFrame:
        """The estimates as the basis grows, indexed by (effect, k). Never pick k from it."""
        self._warn_if_stale()
        return _frames.path(self._results, self._thresholds)

    @property
    def sources(self) -> pd.DataFrame:
        """Where the bias seems to come from, indexed by (effect, source). Leads, not tests.

        An effect's top source comes first, and its learners' detectable errors come last.
        """
        self._warn_if_stale()
        return _frames.sources(self._results)

    @property
    def details(self) -> pd.DataFrame:
        """One row per effect: the sample, the basis, the detectable bias and the overlap.

        ``upper_delta`` is an upper confidence bound on the detectable bias, in standard errors.
        ``clipped_share`` and ``unreached_share`` are shares of the estimand's population, and
        ``fold_se`` is how far the corrected estimate would move with another draw of the folds.
        """
        self._warn_if_stale()
        return _frames.details(self._findings)

    @property
    def notes(self) -> list[str]:
        """Caveats about the fit, and what the diagnosis had to assume."""
        return list(self._notes)

    @property
    def settings(self) -> dict[str, Any]:
        """The thresholds, and the options that decided the numbers.

        The key "derived" is there only if the effects came from ``effects=``, ``by=`` or
        ``trim=``. The key "trim" is there only with the last, and has the threshold that was used.
        """
        settings = asdict(self._thresholds) | asdict(self._method)
        unused = {"derived": not self._method.derived, "trim": self._method.trim is None}
        return {key: value for key, value in settings.items() if not unused.get(key)}

    def retest(
        self, *, delta: float | None = None, alpha: float | None = None, level: float | None = None
    ) -> Report:
        """The same measurements under other thresholds. Nothing is recomputed.

        Parameters
        ----------
        delta, alpha, level : float, optional
            As in ``diagnose``. Those left out stay as they are.

        Returns
        -------
        Report
            A new report. This one does not change.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).retest(delta=50).summary["rejected"].tolist()
        [False]
        """
        given = {"delta": delta, "alpha": alpha, "level": level}
        changes = {key: value for key, value in given.items() if value is not None}
        return replace(self, _thresholds=replace(self._thresholds, **changes))

    def describes(self, fit: Any) -> bool:
        """Whether this report is about ``fit`` as it now stands, or about a copy of it.

        Parameters
        ----------
        fit
            Any object.

        Returns
        -------
        bool
            False for another fit, and for this one after a refit.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).describes(fit)
        True
        """
        return self._link.describes(fit)

    def methods(self) -> str:
        """A paragraph for a paper's methods section, followed by the citation.

        Returns
        -------
        str
            The estimand, the learners, the estimates to report and the test of bias, in plain text.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> print(diagnose(fit).methods())
        We estimated the effect in a partially linear model by double machine learning ...
        """
        self._warn_if_stale()
        return self._paragraph()

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained page with the plots, and no scripts.

        Parameters
        ----------
        path : str or path, optional
            A file to write the page to as well.

        Returns
        -------
        str

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).to_html().startswith("<!DOCTYPE html>")
        True
        """
        from . import _html

        stale, shown = self._warn_if_stale(), self.settings | self._versions
        page = _html.page(self._findings, self._notes, self._paragraph(), shown, stale=stale)
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def to_dict(self) -> dict[str, Any]:
        """The whole report as strict JSON data, with its format, settings and library versions.

        Returns
        -------
        dict
            What ``from_dict`` restores, in this release and in later ones.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).to_dict()["settings"]["delta"]
        0.5
        """
        return _storage.write(self._contents, self._thresholds, self._method)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Report:
        """Restore the result of ``to_dict``.

        Parameters
        ----------
        data : dict
            A stored report, of this format or an older one.

        Returns
        -------
        Report

        Raises
        ------
        AfectError
            If a field is missing or malformed, or the format is newer than this release.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, Report, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> Report.from_dict(diagnose(fit).to_dict()).describes(fit)
        True
        """
        stored, at, method = _storage.read(data)
        link = Link(stored.fingerprint)
        return cls(stored.effects, at, method, stored.notes, stored.versions, link)

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pickled(self._contents, self._thresholds, self._method, self._link)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, at, method, link = _storage.unpickled(state)
        restored = Report(stored.effects, at, method, stored.notes, stored.versions, link)
        vars(self).update(vars(restored))

    @property
    def _contents(self) -> _storage.Contents:
        return _storage.Contents(self._versions, self._link.fingerprint, self._notes, self._results)

    def __repr__(self) -> str:
        return _text.render(self._findings, self._notes, stale=self._warn_if_stale())

    def _repr_html_(self) -> str:
        from . import _html

        return _html.fragment(self._findings, self._notes, stale=self._warn_if_stale())

    def _paragraph(self) -> str:
        version = self._versions.get("afect_doubleml", "unknown")
        return _methods.paragraph(self._findings, self._method, version)


def new_report(
    fit: Any,
    results: tuple[EffectResult, ...],
    thresholds: Thresholds,
    method: Method,
    notes: tuple[str, ...],
    *,
    attach: bool,
) -> Report:
    link = Link.to(fit)
    report = Report(results, thresholds, method, tuple(notes), _storage.versions(fit), link)
    if attach:
        try:
            fit.afect_report = report
        except (AttributeError, TypeError, ValueError):  # slots, or frozen in one way or another
            note = (
                f"The report is not attached, because a {type(fit).__name__} takes no new "
                "attribute. Keep the object that diagnose returned."
            )
            return replace(report, _notes=(*notes, note))
        link.follow_copies(fit)
    return report
