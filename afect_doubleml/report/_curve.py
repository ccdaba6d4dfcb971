"""A conditional effect along a covariate: the fit's curve and the corrected one, with bands."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AfectError, check_flag
from ..inference import EffectResult, Finding, Thresholds, interval, joint_level
from ._numbers import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HEIGHT = 3.9  # inches

_FEW_POINTS = 4  # up to which a covariate has levels, with nothing between them to draw


def covariates(result: EffectResult) -> list[str]:
    """Those along which the result holds a curve."""
    return list(dict.fromkeys(p.coordinate.axis for p in result.curve if p.coordinate))


def table(result: EffectResult, at: Thresholds, along: Any, joint: bool) -> pd.DataFrame:
    """A row per point. Both joint bands take their level from the corrected estimates."""
    check_flag("joint", joint)
    name, points = _points(result, along)
    level, rows = joint_level(points, at.level) if joint else at.level, []
    for point in points:
        finding = Finding(point, at)
        own, corrected = interval([finding.host], level), finding.recommended(level)
        rows.append(
            {"coef": own.coef, "se": own.se, "lower": own.lower, "upper": own.upper}
            | {"bias": finding.test.estimate, "bias_se": finding.test.se}
            | {"corrected_coef": np.nan if finding.untested else corrected.coef}
            | {"corrected_lower": corrected.lower, "corrected_upper": corrected.upper}
        )
    values = [point.coordinate.value for point in points if point.coordinate]
    return pd.DataFrame(rows, pd.Index(values, name=name))


def _points(result: EffectResult, along: Any) -> tuple[str, list[EffectResult]]:
    if not (known := covariates(result)):
        raise AfectError(
            "This report has no curve. Diagnose a conditional effect whose basis varies, as in "
            "diagnose(fit, effects=fit.cate(basis)), or use report.plot_forest() for groups."
        )
    name = known[0] if along is None else str(along)
    if name not in known:
        raise AfectError(
            f"along={along!r:.80} is not one of the columns that the basis depends on most. "
            f"Use {' or '.join(map(repr, known))}."
        )
    curve = result.curve
    chosen = [i for i, p in enumerate(curve) if p.coordinate and p.coordinate.axis == name]
    return name, [
        replace(curve[i], correlations=tuple(curve[i].correlations[j] for j in chosen))
        if curve[i].correlations
        else curve[i]
        for i in chosen
    ]


def draw(ax: Axes, found: pd.DataFrame, first: Finding, joint: bool) -> None:
    """``found`` is a ``table``, and ``first`` the finding whose result carries the curve."""
    from ._lettering import literal, wrap
    from ._panels import ACCENT, ink, tidy

    at = first.at
    doubted = " (in doubt)" * any(Finding(point, at).in_doubt for point in first.result.curve)
    _band(ax, found[["coef", "lower", "upper"]], "Fit's own", ink(), -1)
    columns = ["corrected_coef", "corrected_lower", "corrected_upper"]
    _band(ax, found[columns], "Corrected" + doubted, ACCENT, 1)
    corner: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(ncols=2, frameon=False, fontsize="small", **corner)
    label, kind = wrap(str(found.index.name), 60, 2), "joint" if joint else "pointwise"
    ax.set_xlabel(label, **literal(label))
    ax.set_ylabel(f"Effect, with {kind} {percent(at.level)} band", usetex=False)
    if len(found) <= _FEW_POINTS:
        ax.set_xticks(list(found.index))
    tidy(ax)


def _band(ax: Axes, curve: pd.DataFrame, label: str, color: str, side: int) -> None:
    """A point whose interval is unbounded leaves a gap."""
    x, values = curve.index.to_numpy(), curve.to_numpy(dtype=float)
    middle, lower, upper = np.where(np.isfinite(values), values, np.nan).T
    if len(x) <= _FEW_POINTS:
        x = x + side * 0.04 * min(np.diff(x), default=1.0)
        ax.vlines(x, lower, upper, color=color)
        ax.plot(x, middle, "o" if side < 0 else "D", color=color, label=label)
        return
    ax.fill_between(x, lower, upper, color=color, alpha=0.12 if side < 0 else 0.22, linewidth=0)
    ax.plot(x, middle, color=color, linestyle="--" if side < 0 else "-", label=label)
