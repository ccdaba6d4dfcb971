"""The plot of the paper's sequential test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from ..inference import Thresholds
from ..paper import SequentialStep
from ..tables import Array
from ._panels import ACCENT, ink, tidy
from ._plots import axes_grid

_PANELS_PER_ROW = 3
_PANEL_HEIGHT = 3.0  # inches


def plot(steps: Sequence[SequentialStep], at: Thresholds, axes: Any) -> Array:
    """A panel for each size tested, up to the first that is not rejected."""
    count = min(sum(step.rejected for step in steps) + 1, len(steps) - 1)
    if axes is None:
        columns = min(count, _PANELS_PER_ROW)
        grid = axes_grid(None, math.ceil(count / columns), columns, _PANEL_HEIGHT).ravel()
        for spare in grid[count:]:
            spare.remove()
    else:
        grid = axes_grid(axes, 1, count).ravel()
    for ax, step in zip(grid[:count], steps, strict=False):
        _draw(ax, step, at)
    return grid[:count]


def _draw(ax: Axes, step: SequentialStep, at: Thresholds) -> None:
    """A bar that lies wholly below the tolerated band rejects the size under test."""
    unit, cutoff = step.corrected.se or 1.0, -ndtri(at.alpha / len(step.beyond))
    tolerance = at.delta * step.corrected.se / unit
    ax.axhspan(-tolerance, 0, color=ink(), alpha=0.15, linewidth=0)
    ax.axhline(0, color=ink(), linewidth=0.6)
    ax.plot([step.k], [0], "D", color=ink())
    for k, bias in step.beyond.items():
        height, margin = -bias.value / unit, cutoff * bias.se / unit
        look: dict[str, Any] = {"color": ink(), "markerfacecolor": "none", "linewidth": 1}
        if height + margin < -tolerance:
            look = {"color": ACCENT}
        ax.errorbar(k, height, margin, marker="o", capsize=3, **look)
    ax.set_xscale("log")
    ticks = np.array([step.k, *step.beyond])
    ticks = ticks[np.unique(np.linspace(0, len(ticks) - 1, 4).round().astype(int))]
    ax.set_xticks(ticks, [f"{k:,}" for k in ticks])
    ax.minorticks_off()
    ax.margins(x=0.1)
    ax.set(xlabel="Size of the basis", ylabel="Change in the estimate,\nin standard errors")
    decision = "rejected" if step.rejected else "not rejected"
    ax.set_title(f"k = {step.k:,}: {decision}", fontsize="medium")
    tidy(ax)
