"""The object that ``diagnose`` returns. Plots and HTML import matplotlib on first use."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import AfectError, AfectWarning
from ..inference import (
    EffectResult,
    Finding,
    Method,
    Thresholds,
    findings_of,
    select,
)
from ..paper import UNLABELED_PER_COLUMN, SequentialStep, sequential_test
from ..tables import Array
from . import _curve, _frames, _methods, _storage, _text, _wording
from ._link import Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Report:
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
    The 95% interval for `d` is biased by ...
    >>> report.summary.loc["d", "finding"]
    'biased'
    >>> lower, upper = report.confint().loc["d"]
    >>> lower < 0 < upper
    True
    """

    _results: tuple[EffectResult, ...]
    _thresholds: Thresholds
    _method: Method
    _notes: tuple[str, ...]
    _versions: dict[str, str]
    _link: Link

    @property
    def summary(self) -> pd.DataFrame:
        """One row per effect: the effect test, the corrected interval and the finding.

        ``coef`` and ``se`` are the fit's own. ``bias``, ``bias_se``, ``p_value``, ``rejected``,
        ``max_delta`` and ``coverage_bound`` are the test of that estimate. The four ``corrected_``
        columns hold the estimate to report. ``finding`` is "biased", "inconclusive" or
        "no bias detected" for the effect tested alone, and ``adjusted_p_value`` allows for the
        number of effects by Holm's method. ``in_doubt`` says that the corrected interval may well
        not cover, and ``doubts`` gives the reasons as codes joined by commas, such as "overlap".
        """
        self._warn_if_stale()
        return _frames.summary(self._results, self._thresholds)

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

        The key "derived" is there only if the effects came from ``effects=`` or ``by=``.
        """
        settings = asdict(self._thresholds) | asdict(self._method)
        return {key: value for key, value in settings.items() if key != "derived" or value}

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
            The settings, the findings and the intervals to report, in plain text.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> print(diagnose(fit).methods())
        We tested the 95% confidence interval for bias from the nuisance learners ...
        """
        self._warn_if_stale()
        return self._paragraph()

    def plot(self, effect: str | Sequence[str] | None = None, axes: Any = None) -> Array:
        """Draw the intervals, the bias as the basis grows, and the coverage bound.

        With many effects, ``plot_forest`` is easier to read.

        Parameters
        ----------
        effect : str or list of str, optional
            The effects to draw, by default all.
        axes : array of matplotlib Axes, optional
            Three for each effect. Without them a figure is made.

        Returns
        -------
        ndarray of Axes
            With shape (effects, 3).

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).plot().shape
        (1, 3)
        """
        from . import _plots

        self._warn_if_stale()
        return _plots.overview(select(self._findings, effect), axes)

    def plot_residuals(self, effect: str | Sequence[str] | None = None, axes: Any = None) -> Array:
        """Draw each learner's mean residual against the top covariates.

        A perfect learner is flat at 0. Bias arises where two learners bend together.

        Parameters
        ----------
        effect : str or list of str, optional
            The effects to draw, by default all.
        axes : array of matplotlib Axes, optional
            As many as are returned. Without them a figure is made.

        Returns
        -------
        ndarray of Axes
            With a row per effect and learner, and a column per covariate.

        Raises
        ------
        AfectError
            If no covariate varies, or the effects are aggregates with no learners of their own.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).plot_residuals().shape
        (2, 1)
        """
        from . import _plots

        self._warn_if_stale()
        return _plots.residuals(select(self._findings, effect), axes)

    def plot_forest(self, effect: str | Sequence[str] | None = None, ax: Any = None) -> Axes:
        """Draw every effect's own and corrected intervals on one Axes.

        Parameters
        ----------
        effect : str or list of str, optional
            The effects to draw, by default all.
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).plot_forest().get_xlabel()
        'Effect, with 95% interval'
        """
        from . import _plots

        self._warn_if_stale()
        findings = select(self._findings, effect)
        return _plots.forest([finding.name for finding in findings], findings, ax)

    def plot_event_study(self, ax: Any = None) -> Axes:
        """Draw the fit's and the corrected intervals against event time.

        Thin bars are the joint intervals, and periods before treatment are shaded. Cohorts that
        share an event time stand side by side. Parallel trends is not tested.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.

        Returns
        -------
        Axes

        Raises
        ------
        AfectError
            If no effect has an event time.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from doubleml.data import DoubleMLPanelData
        >>> from doubleml.did import DoubleMLDIDMulti
        >>> from sklearn.linear_model import LinearRegression, LogisticRegression
        >>> from afect_doubleml import diagnose
        >>> unit, t = np.divmod(np.arange(1200), 3)
        >>> y, x = np.random.default_rng(0).normal(size=(2, 1200))
        >>> frame = pd.DataFrame({"y": y, "g": 3 * (unit % 2), "t": t + 1, "id": unit, "x": x})
        >>> data = DoubleMLPanelData(frame, "y", "g", "t", "id", ["x"])
        >>> fit = DoubleMLDIDMulti(data, LinearRegression(), LogisticRegression()).fit()
        >>> diagnose(fit, effects=fit.aggregate("eventstudy")).plot_event_study().get_xlabel()
        'Event time'
        """
        from . import _event_study

        self._warn_if_stale()
        return _event_study.plot(self._findings, ax)

    def curve(self, along: str | None = None, joint: bool = False) -> pd.DataFrame:
        """The fit's and the corrected ``cate`` or ``capo``, with bands, along a covariate.

        ``along`` is by default the covariate that the basis depends on most. A basis in several
        is averaged over the rows in each of its deciles. With ``joint``, a band covers all the
        points at once.

        >>> import doubleml as dml, numpy as np, pandas as pd
        >>> from sklearn.linear_model import LinearRegression
        >>> from afect_doubleml import diagnose
        >>> age, d, noise = np.random.default_rng(0).normal(size=(3, 500))
        >>> frame = pd.DataFrame({"age": age, "d": d, "y": age * d + noise})
        >>> data = dml.DoubleMLData(frame, "y", "d")
        >>> fit = dml.DoubleMLPLR(data, LinearRegression(), LinearRegression()).fit()
        >>> report = diagnose(fit, effects=fit.cate(frame[["age"]].assign(one=1.0)))
        >>> report.curve().index.name
        'age'
        """
        self._warn_if_stale()
        return _curve.table(self._results[0], self._thresholds, along, joint)

    def plot_curve(self, along: str | None = None, joint: bool = False, ax: Any = None) -> Axes:
        """Draw the two curves of ``curve``, each with its band."""
        from ._plots import WIDE_INCHES, one_axes

        points = self.curve(along, joint)
        found = one_axes(ax, (WIDE_INCHES, _curve.HEIGHT))
        _curve.draw(found, points, self._findings[0], joint)
        return found

    def sequential(self, effect: str | None = None) -> pd.DataFrame:
        """The paper's sequential test of the corrected intervals for E[var(D | X)], by size k.

        A size is rejected only if all smaller ones are. The largest has nothing to be compared
        with, and its test is missing.

        Parameters
        ----------
        effect : str, optional
            The effect's name, which a report of several effects needs.

        Returns
        -------
        DataFrame
            A row per size, with its corrected interval and the test that it is unbiased.

        Raises
        ------
        AfectError
            Unless the diagnosis had ``unlabeled=`` and a fixed basis of several sizes.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> from afect_doubleml.bases import SplineBasis
        >>> more = np.random.default_rng(1).normal(size=5000)
        >>> report = diagnose(fit, basis=SplineBasis([4, 8]), unlabeled=more)
        >>> len(report.sequential())
        2
        """
        self._warn_if_stale()
        return _frames.sequential(self._sequential_steps(effect))

    def plot_sequential(self, effect: str | None = None, axes: Any = None) -> Array:
        """Draw a panel for each size in ``sequential``, up to the first that is not rejected.

        Parameters
        ----------
        effect : str, optional
            The effect's name, which a report of several effects needs.
        axes : array of matplotlib Axes, optional
            One for each panel. Without them a figure is made.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> from afect_doubleml.bases import SplineBasis
        >>> more = np.random.default_rng(1).normal(size=5000)
        >>> report = diagnose(fit, basis=SplineBasis([4, 8]), unlabeled=more)
        >>> report.plot_sequential().shape
        (1,)
        """
        from . import _sequential

        self._warn_if_stale()
        return _sequential.plot(self._sequential_steps(effect), self._thresholds, axes)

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

    @property
    def _findings(self) -> list[Finding]:
        return findings_of(self._results, self._thresholds)

    def _sequential_steps(self, effect: str | None) -> list[SequentialStep]:
        findings, unlabeled = select(self._findings, effect), self._method.unlabeled
        if len(findings) > 1:
            names = ", ".join(repr(finding.name) for finding in findings)
            raise AfectError(
                f"The sequential test is of one effect. Pass `effect=`, one of {names}."
            )
        steps = sequential_test(findings[0], known_gram=unlabeled is not None)
        if unlabeled and unlabeled < UNLABELED_PER_COLUMN * steps[-1].k:
            text = (
                f"The Gram matrix at k = {steps[-1].k:,} comes from only {unlabeled:,} unlabeled "
                "rows. Its noise inflates the bias found there, so smaller sizes can be rejected "
                f"wrongly. Pass at least {UNLABELED_PER_COLUMN} rows per column."
            )
            warnings.warn(AfectWarning(text, code="few_unlabeled_rows"), stacklevel=3)
        return steps

    def _paragraph(self) -> str:
        version = self._versions.get("afect_doubleml", "unknown")
        return _methods.paragraph(self._findings, self._method, version)

    def _warn_if_stale(self) -> bool:
        stale = self._link.stale()
        if stale:
            warnings.warn(AfectWarning(_wording.STALE, code="stale_report"), stacklevel=3)
        return stale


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
