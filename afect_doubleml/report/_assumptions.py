"""A report's evidence on what the effect assumes: no unmeasured confounding, and overlap."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .. import inference
from ..errors import AfectError, AfectWarning, brief, check_choice
from ..inference import Confounding, Finding, listed, select
from ._state import ReportState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 4  # effects that a message lists


class Assumptions(ReportState):
    def sensitivity_analysis(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null_hypothesis: float | Sequence[float] = 0.0,
    ) -> pd.DataFrame:
        """Bounds around the corrected estimate, if a confounder of a given strength was left out.

        The arguments mean what they do in DoubleML. The learners' errors are taken out of the
        bounds' scale too, so these depend little on the learners.

        Parameters
        ----------
        cf_y : float
            The share of the outcome's residual variance that the confounder explains.
        cf_d : float
            Its share of the Riesz representer's variation. In a partially linear model, that is
            its share of the treatment's residual variance.
        rho : float
            The correlation of the two errors that it causes. The worst case is 1.
        level : float
            The level of each one-sided confidence limit.
        null_hypothesis : float or list of float
            The value that the robustness values are about, for all effects or for each.

        Returns
        -------
        DataFrame
            A row per effect, with the bounds ``theta_lower`` and ``theta_upper``, and their limits
            ``ci_lower`` and ``ci_upper``. ``rv`` is the least equal pair of shares at which a bound
            reaches the null hypothesis, and ``rva`` the least at which its limit does. An effect
            without a corrected estimate has NaN.

        Raises
        ------
        AfectError
            For a model with instruments, selected outcomes or a nonlinear score.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> noise, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=d + noise, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit).sensitivity_analysis()["rv"].round(1).tolist()
        [0.7]
        """
        self._warn_if_stale()
        findings, given = self._findings, Confounding(cf_y, cf_d, rho, level)
        nulls = _nulls(null_hypothesis, len(findings))
        _warn_of_doubts(_with_sensitivity(findings))
        rows = [
            asdict(inference.sensitivity(finding, given, null))
            for finding, null in zip(findings, nulls, strict=True)
        ]
        return pd.DataFrame(rows, pd.Index([finding.name for finding in findings], name="effect"))

    def plot_sensitivity(
        self,
        effect: str | None = None,
        *,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null_hypothesis: float = 0.0,
        value: Literal["theta", "ci"] = "theta",
        ax: Any = None,
    ) -> Axes:
        """Draw the contours of the bound nearer the null hypothesis, against the two shares.

        Parameters
        ----------
        effect : str, optional
            The effect's name, by default that of the first with a corrected estimate.
        cf_y, cf_d, rho, level, null_hypothesis : float
            As in ``sensitivity_analysis``. The two shares are marked.
        value : {"theta", "ci"}
            Whether to draw the bound, or its confidence limit.
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        """
        from . import _assumption_plots

        self._warn_if_stale()
        check_choice("value", value, ("theta", "ci"))
        given, (null,) = Confounding(cf_y, cf_d, rho, level), _nulls(null_hypothesis, 1)
        finding = _with_sensitivity(select(self._findings, effect))[0]
        _warn_of_doubts([finding])
        return _assumption_plots.sensitivity(finding, given, null, value == "ci", ax)

    @property
    def overlap(self) -> pd.DataFrame:
        """What inverse weights leave of each arm, indexed by (effect, arm).

        ``effective_rows`` are those under the fit's weights, and ``corrected_rows`` under the
        recalibrated ones. ``clipped_share`` and ``unreached_share`` are shares of the population.
        """
        self._warn_if_stale()
        rows = [
            {"effect": finding.name, "arm": arm.name, "rows": arm.rows}
            | {"effective_rows": arm.effective_rows, "corrected_rows": arm.corrected_rows}
            | {"clipped_share": math.nan if arm.clipped_share is None else arm.clipped_share}
            | {"unreached_share": arm.unreached_share}
            for finding in _with_weights(self._findings)
            for arm in finding.result.arms
        ]
        return pd.DataFrame(rows).set_index(["effect", "arm"])

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised differences between the arms, indexed by (effect, covariate).

        They are ``raw``, under the ``fit``'s weights, and under the ``corrected`` estimate's.
        """
        self._warn_if_stale()
        tables = {
            finding.name: pd.DataFrame(asdict(found)).set_index("covariates")
            for finding in _with_weights(self._findings)
            if (found := finding.result.balance)
        }
        return pd.concat(tables, names=["effect", "covariate"])

    def plot_overlap(self, effect: str | None = None, ax: Any = None) -> Axes:
        """Draw the fit's propensities in each arm.

        Parameters
        ----------
        effect : str, optional
            The effect's name, by default that of the first with inverse weights.
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        """
        from . import _assumption_plots

        self._warn_if_stale()
        return _assumption_plots.overlap(_with_weights(select(self._findings, effect))[0], ax)

    def plot_balance(self, effect: str | None = None, ax: Any = None) -> Axes:
        """Draw a Love plot of ``balance``, with the worst balanced covariates at the top.

        Parameters
        ----------
        effect : str, optional
            The effect's name, by default that of the first with inverse weights.
        ax : matplotlib Axes, optional
            Where to draw. Without it a figure is made.
        """
        from . import _assumption_plots

        self._warn_if_stale()
        return _assumption_plots.balance(_with_weights(select(self._findings, effect))[0], ax)


def _nulls(given: Any, count: int) -> list[float]:
    try:
        found = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        found = np.array([math.nan])
    if isinstance(given, str | bool) or not np.isfinite(found).all():
        raise AfectError(
            f"null_hypothesis={brief(given)} is out of range. Pass a finite number, or one for "
            "each effect."
        )
    return list(map(float, found))


def _having(findings: Sequence[Finding], has: Callable[[Finding], Any], what: str) -> list[Finding]:
    if findings[0].result.subject is None:
        raise AfectError(
            f"This report was stored by a release that did not measure {what}. Call diagnose on "
            "the fit again.",
            code="older_format",
        )
    return list(filter(has, findings))


def _with_sensitivity(findings: Sequence[Finding]) -> list[Finding]:
    if found := _having(findings, inference.has_sensitivity, "the scale of omitted confounding"):
        return found
    if ruled_out := [finding.result for finding in findings if finding.result.no_sensitivity]:
        raise AfectError(
            f"There is no sensitivity analysis for {ruled_out[0].model}, because it has "
            f"{ruled_out[0].no_sensitivity}. There is one for the partially linear model, average "
            "effects, potential outcomes and difference-in-differences.",
            code="unsupported",
        )
    raise AfectError(
        f"There is no sensitivity analysis for {_names(findings)}, because all or part of it has "
        "no corrected estimate. The report's notes say why.",
        code="untested",
    )


def _with_weights(findings: Sequence[Finding]) -> list[Finding]:
    if found := _having(findings, lambda finding: finding.result.arms, "overlap and balance"):
        return found
    raise AfectError(
        f"Overlap and balance describe inverse weights, and {findings[0].result.model} has none of "
        f"its own for {_names(findings)}. An aggregate's cells have them where they are large "
        "enough to test, in the report without `effects`. For a partially linear model of a binary "
        "treatment, diagnose a DoubleMLIRM or LinearDRLearner fit.",
        code="unsupported",
    )


def _warn_of_doubts(findings: Sequence[Finding]) -> None:
    """The bounds surround the corrected estimate, so they share its doubts."""
    for doubt in dict.fromkeys(doubt for finding in findings for doubt in finding.doubts):
        names = _names([finding for finding in findings if doubt in finding.doubts])
        text = f"The sensitivity bounds for {names} are in doubt, because {doubt.reason}."
        warnings.warn(AfectWarning(text, code=doubt.code), stacklevel=3)


def _names(findings: Sequence[Finding]) -> str:
    return listed([repr(finding.name) for finding in findings], _NAMED)
