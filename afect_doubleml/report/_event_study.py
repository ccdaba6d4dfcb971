"""Effects against event time, with the fit's intervals beside the corrected ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..errors import AfectError, check_flag
from ..inference import Finding, Interval, joint_level
from ._numbers import percent
from ._panels import ACCENT, ROUND_STEPS, ink, tidy
from ._plots import WIDE_INCHES, one_axes
from ._wording import event_times

INCHES = (WIDE_INCHES, 3.9)

_SHARE_OF_STEP = 0.7  # of the distance between event times, over which their effects are dodged
_PAIR_OFFSET = 0.17  # of an effect's slot, between its middle and each of its two intervals
_THICK, _THIN = 2.0, 0.8  # points
_MOST_TICKS = 15


def plot(findings: Sequence[Finding], ax: Any, corrected_only: bool) -> Axes:
    check_flag("corrected_only", corrected_only)
    if not event_times(findings):
        raise AfectError(
            "No effect in this report has an event time. Diagnose a difference-in-differences fit "
            'with effects=fit.aggregate("eventstudy"), or use report.plot_forest().'
        )
    found = one_axes(ax, INCHES)
    draw(found, findings, corrected_only)
    return found


def draw(ax: Axes, findings: Sequence[Finding], corrected_only: bool = False) -> None:
    """``findings`` are all those of a report, so that the joint intervals are its own."""
    times, level = event_times(findings), findings[0].at.level
    joint = joint_level([finding.result for finding in findings], level)
    step = float(min(np.diff(list(times)), default=1.0))
    ax.axhline(0, color=ink(), linestyle="--", linewidth=_THIN)
    shade: dict[str, Any] = {"color": ink(), "alpha": 0.09, "linewidth": 0}
    for time, together in times.items():
        if any(f.result.coordinate and f.result.coordinate.placebo for f in together):
            ax.axvspan(time - step / 2, time + step / 2, **shade)
        slot = _SHARE_OF_STEP * step / len(together)
        for place, finding in enumerate(together):
            middle = time + (place - (len(together) - 1) / 2) * slot
            offset = 0.0 if corrected_only else _PAIR_OFFSET * slot
            _pair(ax, finding, middle, offset, joint, crowded=len(together) > 1)
    keys: dict[str, Line2D | Patch] = {
        "Fit's own": Line2D([], [], color=ink(), marker="o", markersize=4),
        "Corrected (thin: joint)": Line2D([], [], color=ACCENT, marker="D", markersize=4),
    }
    if corrected_only:
        del keys["Fit's own"]
    if any(f.in_doubt and not f.untested for together in times.values() for f in together):
        keys["In doubt"] = Line2D([], [], color=ACCENT, marker="D", markersize=4, mfc="none", lw=0)
    if ax.patches:
        keys["Before treatment (placebo)"] = Patch(**shade)
    corner: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(keys.values(), keys, ncols=len(keys), frameon=False, fontsize="small", **corner)
    ax.set(xlabel="Event time", xlim=(min(times) - step / 2, max(times) + step / 2))
    ax.set_ylabel(f"Effect, with {percent(level)} interval", usetex=False)
    if len(times) <= _MOST_TICKS:
        ax.set_xticks(list(times), [f"{time:g}" for time in times])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=ROUND_STEPS, integer=step >= 1))
    tidy(ax)


def _pair(
    ax: Axes, finding: Finding, middle: float, offset: float, joint: float, *, crowded: bool
) -> None:
    """Without an ``offset`` there is only the corrected interval."""
    width, size = (_THICK * 0.65, 3) if crowded else (_THICK, 5)
    left, right = middle - offset, middle + offset
    if offset:
        _bar(ax, finding.original, left, ink(), width)
        ax.plot(left, finding.host.value, "o", color=ink(), markersize=size, label="Original")
    if finding.untested:
        return
    _bar(ax, finding.recommended(joint), right, ACCENT, _THIN * width / _THICK)
    _bar(ax, finding.corrected, right, ACCENT, width)
    look: dict[str, Any] = {"mfc": "none", "ms": size + 2} if finding.in_doubt else {"ms": size}
    ax.plot(right, finding.corrected.coef, "D", color=ACCENT, label="Corrected", **look)


def _bar(ax: Axes, found: Interval, place: float, color: str, width: float) -> None:
    if math.isinf(found.upper - found.lower):
        ax.axvline(place, color=color, linewidth=width)
    elif not math.isnan(found.lower):
        ax.vlines(place, found.lower, found.upper, color=color, linewidth=width)
