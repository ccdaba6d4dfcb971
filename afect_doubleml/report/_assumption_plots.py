"""The plots of sensitivity, overlap and balance."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from .. import inference
from ..inference import Confounding, Finding
from ._lettering import literal, wrap
from ._numbers import percent
from ._panels import ACCENT, ink, tidy
from ._plots import WIDE_INCHES, one_axes, title

_GRID = 80  # points along each share
_LEAST_REACH, _MOST_REACH = 0.05, 0.95  # of the axes of shares
_MARGIN = 1.8  # times the largest share that is marked
_MOST_COVARIATES = 30  # in a Love plot, which then fills a page
_USUAL_LIMIT = 0.1  # of a standardised difference (Austin, 2009)
_NARROWEST_BAR = 0.02  # of propensities
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


def sensitivity(finding: Finding, given: Confounding, null: float, limit: bool, axes: Any) -> Axes:
    """``limit`` asks for the bound's confidence limit."""
    ax, side = one_axes(axes, (5.6, 4.8)), inference.side_of(finding, null)
    found = inference.sensitivity(finding, given, null)
    robust = found.rva if limit else found.rv
    reach = np.clip(_MARGIN * max(robust, given.cf_y, given.cf_d), _LEAST_REACH, _MOST_REACH)
    shares = reach * np.linspace(0, 1, _GRID) ** 2  # the bound moves with their roots
    strength = given.strength(shares[:, None], shares)
    ends = inference.bound(finding, strength, side, given.level if limit else None)
    if np.ptp(ends):
        levels = np.asarray(MaxNLocator(8).tick_values(ends.min(), ends.max()))
        others = levels[~np.isclose(levels, null, rtol=0, atol=1e-6 * np.ptp(ends))]
        grey: dict[str, Any] = {"colors": ink(), "linewidths": 0.6, "linestyles": "solid"}
        ax.clabel(ax.contour(shares, shares, ends, others, **grey), fmt="%g", fontsize="small")
    keys = []
    if ends.min() < null < ends.max():
        ax.contour(shares, shares, ends, [null], colors=ACCENT, linewidths=2, linestyles="solid")
        keys.append(Line2D([], [], color=ACCENT, linewidth=2, label=f"Reaches {null:g}"))
    marks: dict[str, Any] = {"linestyle": "none", "clip_on": False}
    if robust <= reach:
        label = f"Robustness value {robust:.1%}"
        keys += ax.plot(robust, robust, "D", color=ACCENT, label=label, **marks)
    keys += ax.plot(given.cf_d, given.cf_y, "o", color=ink(), label="Scenario", **marks)
    ax.legend(handles=keys, loc="upper right", fontsize="small", framealpha=0.9)
    ax.set(xlim=(0, reach), ylim=(0, reach))
    ax.set_xlabel("Confounder's share in the treatment (cf_d)", usetex=False)
    ax.set_ylabel("Confounder's share in the outcome (cf_y)", usetex=False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    what = f"{percent(given.level)} limit" if limit else "bound"
    doubt = " (in doubt)" * finding.in_doubt
    title(ax, wrap(f"{'Lower' if side < 0 else 'Upper'} {what} for {finding.name}{doubt}", 50))
    tidy(ax)
    return ax


def overlap(finding: Finding, axes: Any) -> Axes:
    """Mirrored histograms, in which the arms alternate between above and below."""
    ax, arms, whole = (
        one_axes(axes, (WIDE_INCHES, 3.6)),
        finding.result.arms,
        finding.result.overlap,
    )
    assert whole is not None
    low, high = whole.min_propensity, whole.max_propensity
    for at, arm in enumerate(arms):
        counts, edges = np.array(arm.counts), np.linspace(low, high, len(arm.counts) + 1)
        if high - low < _NARROWEST_BAR:  # as in a trial
            counts, edges = counts.sum(keepdims=True), low + _NARROWEST_BAR * np.array([-0.5, 0.5])
        shares = (-1) ** at * counts / max(counts.sum(), 1)
        look: dict[str, Any] = {
            "fill": at < 2,
            "alpha": 0.6 if at < 2 else 1.0,
            "linewidth": 1.2 * (at > 1),
        }
        label = f"{wrap(arm.name, 30, 1)}: {arm.rows:,} rows, {arm.effective_rows:,.0f} effective"
        ax.stairs(shares, edges, color=ink() if at % 2 else ACCENT, label=label, **look)
    ax.axhline(0, color=ink(), linewidth=0.8)
    ax.set(
        xlim=(min(low, 0), max(high, 1)), xlabel="The fit's propensity", ylabel="Share of the arm"
    )
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    for text in ax.legend(**_LEGEND).get_texts():
        text.set(**literal(text.get_text()))
    title(ax, wrap(f"Overlap for {finding.name}", 60))
    tidy(ax)
    return ax


def balance(finding: Finding, axes: Any) -> Axes:
    found = finding.result.balance
    assert found is not None
    gaps = np.abs(np.array([found.raw, found.fit, found.corrected]))
    worst = np.argsort(-np.nan_to_num(gaps).max(axis=0, initial=0.0), kind="stable")[
        :_MOST_COVARIATES
    ]
    shown = worst[np.argsort(-np.nan_to_num(gaps[0, worst]), kind="stable")]
    names = [wrap(found.covariates[at], 30, 2) for at in shown]
    height = 0.26 + 0.12 * any("\n" in name for name in names)
    ax = one_axes(axes, (WIDE_INCHES, 1.7 + height * len(names)))
    looks: dict[str, dict[str, Any]] = {
        "Raw": {"marker": "x", "color": ink()},
        "Fit's weights": {"marker": "o", "color": ink(), "fillstyle": "none"},
        "Corrected": {"marker": "D", "color": ACCENT, "markersize": 5},
    }
    for row, (label, look) in zip(gaps, looks.items(), strict=True):
        ax.plot(row[shown], range(len(shown)), linestyle="none", clip_on=False, label=label, **look)
    ax.axvline(_USUAL_LIMIT, color=ink(), linestyle="--", linewidth=0.8)
    ax.set_yticks(range(len(names)), names, **literal("".join(names)))
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), xlabel="Absolute standardised difference")
    ax.set_xlim(0, 1.08 * max(np.nan_to_num(gaps).max(initial=0.0), _USUAL_LIMIT))
    ax.grid(axis="y", alpha=0.25)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND)
    part = f" (the worst {len(shown)} covariates)" * (len(shown) < len(found.covariates))
    title(ax, wrap(f"Balance for {finding.name}{part}", 60))
    tidy(ax)
    return ax
