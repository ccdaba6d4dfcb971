"""A report's corrected estimates as a paper gives them: with p-values, in contrasts and jointly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .. import inference
from ..errors import AfectError, brief, check_flag
from ..inference import Finding, Interval, select
from ._state import ReportState


class Estimates(ReportState):
    def tidy(self, level: float | None = None) -> pd.DataFrame:
        """The numbers to report, with a row per effect and the columns of R's broom.

        ``p_value`` is for an effect of 0, and is under 1 − level exactly when the interval leaves
        0 out. ``statistic`` is the estimate over its standard error. With repetitions or a weak
        denominator the interval is not symmetric, so take stars from ``p_value`` alone. An effect
        that could not be tested has the fit's own numbers, and is in doubt.

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the report's.

        Returns
        -------
        DataFrame
            With ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low``,
            ``conf_high``, ``df``, ``in_doubt`` and ``doubts``.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> row = diagnose(fit).tidy().loc["d"]
        >>> bool(row.p_value > 0.05), bool(row.conf_low < 0 < row.conf_high)
        (True, True)
        """
        self._warn_if_stale()
        at = self._thresholds if level is None else replace(self._thresholds, level=level)
        return tidy([Finding(result, at) for result in self._results])

    def vcov(self) -> pd.DataFrame:
        """The covariance of the corrected estimates. It is NaN for an effect that has none."""
        self._warn_if_stale()
        names = pd.Index([result.name for result in self._results], name="effect")
        return pd.DataFrame(inference.covariance(self._findings), names, names.rename(None))

    def contrast(self, weights: Mapping[str, float]) -> pd.DataFrame:
        """A weighted sum of effects, such as the difference of two groups.

        Parameters
        ----------
        weights : dict or Series
            A number for each effect in the sum, by name.

        Returns
        -------
        DataFrame
            One row, with the columns of ``tidy``. It has the doubts of all its effects.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> report = diagnose(fit, by=np.tile(["a", "b"], 200))
        >>> report.contrast({"d | group=a": 1, "d | group=b": -1}).index.tolist()
        ['d | group=a - d | group=b']
        """
        self._warn_if_stale()
        findings, level = self._findings, self._thresholds.level
        chosen, numbers = _weighted(findings, weights)
        if len(chosen) == 1:
            row = _scaled(chosen[0], float(numbers[0]))
        else:
            found = inference.contrast(findings, chosen, numbers)
            ends, p_value = (
                inference.corrected_interval(found, level),
                inference.corrected_p_value(found),
            )
            row = _row(ends, p_value, found.degrees_of_freedom, joint_doubts(chosen))
        return pd.DataFrame([row], pd.Index([_formula(chosen, numbers)], name="effect"))

    def wald_test(self, effects: Sequence[str] | None = None, equal: bool = False) -> pd.Series:
        """Test that some effects are all 0, or all equal.

        Parameters
        ----------
        effects : list of str, optional
            Their names. By default they are all that have a corrected estimate.
        equal : bool
            Whether to test that they are equal to each other, and not to 0.

        Returns
        -------
        Series
            ``statistic`` is on the χ² scale, and ``df`` counts the restrictions that do not follow
            from the others. ``p_value`` comes from an F distribution with ``denominator_df``,
            which allows for few clusters. ``in_doubt`` and ``doubts`` are those of the effects.

        Examples
        --------
        >>> import numpy as np
        >>> from afect_doubleml import CrossFit, diagnose
        >>> y, d, x = np.random.default_rng(0).normal(size=(3, 400))
        >>> fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=x, d_pred=x, folds=0)
        >>> diagnose(fit, by=np.tile(["a", "b"], 200)).wald_test(equal=True)["df"]
        1
        """
        self._warn_if_stale()
        check_flag("equal", equal)
        findings = self._findings
        chosen = list(filter(inference.has_estimate, findings)) or findings
        if effects is not None:
            chosen = list({finding.name: finding for finding in select(findings, effects)}.values())
        if equal and len(chosen) < 2:
            raise AfectError(
                "A test of equal effects needs two or more. Name them in `effects`, or diagnose "
                "the fit with `by=` for the effect in each group."
            )
        found = inference.wald_test(findings, chosen, equal=equal)
        return pd.Series(asdict(found) | _flags(joint_doubts(chosen)), dtype=object)


def tidy(findings: Sequence[Finding]) -> pd.DataFrame:
    names = pd.Index([finding.name for finding in findings], name="effect")
    return pd.DataFrame([_scaled(finding, 1.0) for finding in findings], names)


def joint_doubts(chosen: Sequence[Finding]) -> list[str]:
    """An effect whose own interval inverts its score is far from normal, which a sum assumes."""
    inverted = len(chosen) > 1 and any(finding.correction.ratios for finding in chosen)
    codes = [doubt.code for finding in chosen for doubt in finding.doubts]
    return list(dict.fromkeys(codes + ["weak_denominator"] * inverted))


def _scaled(finding: Finding, weight: float) -> dict[str, Any]:
    own = finding.recommended(finding.at.level)
    ends = weight * own.lower, weight * own.upper
    found = Interval(weight * own.coef, abs(weight) * own.se, *(ends if weight > 0 else ends[::-1]))
    freedom = finding.correction.degrees_of_freedom
    return _row(found, finding.effect_p_value, freedom, joint_doubts([finding]))


def _row(
    found: Interval, p_value: float, freedom: float | None, doubts: list[str]
) -> dict[str, Any]:
    return {
        "estimate": found.coef,
        "std_error": found.se,
        "statistic": found.coef / found.se if found.se else math.nan,
        "p_value": p_value,
        "conf_low": found.lower,
        "conf_high": found.upper,
        "df": freedom or math.inf,
        **_flags(doubts),
    }


def _flags(doubts: Sequence[str]) -> dict[str, Any]:
    return {"in_doubt": bool(doubts), "doubts": ",".join(doubts)}


def _weighted(findings: Sequence[Finding], weights: Any) -> tuple[list[Finding], Any]:
    """The effects whose weights are not zero, and those weights."""
    given = list(weights.items()) if isinstance(weights, Mapping | pd.Series) else []
    is_valid = all(isinstance(w, Real) and math.isfinite(w) for _, w in given)
    if not is_valid or not any(weight for _, weight in given):
        raise AfectError(
            f"weights={brief(weights)} is no contrast. Pass finite numbers by the effects' names, "
            f"not all of them 0, as in {{{findings[0].name!r}: 1}}."
        )
    chosen = select(findings, [name for name, _ in given])
    numbers = np.array([weight for _, weight in given], dtype=float)
    return [chosen[at] for at in np.flatnonzero(numbers)], numbers[numbers != 0]


def _formula(chosen: Iterable[Finding], weights: Iterable[float]) -> str:
    terms = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.6g} * ' * bool(abs(weight) != 1)}{f.name}"
        for f, weight in zip(chosen, weights, strict=True)
    )
    return " ".join(terms).removeprefix("+ ")
