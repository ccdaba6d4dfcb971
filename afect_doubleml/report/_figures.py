"""A report's plots of the bias and the intervals, and the tables that they draw."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import AfectError, AfectWarning
from ..inference import select
from ..paper import UNLABELED_PER_COLUMN, SequentialStep, sequential_test
from ..tables import Array
from . import _curve, _frames
from ._state import ReportState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(ReportState):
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

    def plot_forest(
        self,
        effect: str | Sequence[str] | None = None,
        ax: Any = None,
        *,
        corrected_only: bool = False,
    ) -> Axes:
        """Draw every effect's own and corrected intervals on one Axes.

        Parameters
        ----------
        effect : str or list of str, optional
            The effects to draw, by default all.
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        corrected_only : bool
            Whether to leave the fit's own intervals out, as for a paper.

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
        return _plots.forest([finding.name for finding in findings], findings, ax, corrected_only)

    def plot_event_study(self, ax: Any = None, *, corrected_only: bool = False) -> Axes:
        """Draw the fit's and the corrected intervals against event time.

        Thin bars are the joint intervals, and periods before treatment are shaded. Cohorts that
        share an event time stand side by side.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        corrected_only : bool
            Whether to leave the fit's own intervals out, as for a paper.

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
        return _event_study.plot(self._findings, ax, corrected_only)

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
