"""Each plot, drawn on one Axes. Series differ in shape as well as in colour."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter, StrMethodFormatter

from .. import inference
from ..inference import Finding, Interval, Profile
from . import _wording
from ._lettering import literal, wrap
from ._numbers import multiple, percent

ACCENT = "#2f81d6"  # legible on white and on black, and mid-grey in print
ROUND_STEPS = (1, 2, 5, 10)  # between ticks


def ink() -> str:
    return str(matplotlib.colors.to_hex(matplotlib.rcParams["text.color"]))


def intervals(ax: Axes, finding: Finding) -> None:
    """The original interval above the corrected one."""
    bar(ax, finding.original, 1, corrected=False)
    _caption(ax, f"Fit's own: {_wording.interval(finding.original, finding)}", 1.22)
    if finding.untested:
        _caption(ax, "Not tested, and not corrected", 0)
    else:
        bar(ax, finding.corrected, 0, corrected=True)
        _caption(ax, f"Corrected: {_wording.interval(finding.corrected, finding)}", 0.22)
        role = "of a stand-in" if finding.result.stand_in else "the interval to report"
        _caption(ax, role + ", but in doubt" * finding.in_doubt, -0.4)
    ax.set(ylim=(-0.6, 1.7), yticks=[])
    ax.margins(x=0.1)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS))
    ax.set_xlabel(f"Effect, with {percent(finding.at.level)} interval", usetex=False)
    tidy(ax, "left")


def bias_path(ax: Axes, finding: Finding) -> None:
    """The bias as the basis grows. The band clears the tolerance where the test would reject."""
    se, at = finding.host.se, finding.at
    unit, tolerance = (1.0, 0.0) if finding.exact else (se, at.delta)
    ax.set(
        xlabel="Size of the basis", ylabel="Bias" if finding.exact else "Bias, in standard errors"
    )
    tidy(ax)
    if finding.weak or finding.untested:
        ax.text(0.5, 0.5, "No estimate of the bias", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    positions = [
        (position.k, position.corrections.get("effect")) for position in finding.result.path
    ]
    rows = [(k, c.bias.value / unit, c.bias.se / unit) for k, c in positions if c and c.corrected]
    sizes, bias, noise = np.array([row for row in rows if np.isfinite(row).all()]).T
    margin = np.array([_margin(s, tolerance, at.alpha) for s in noise])
    ax.axhspan(-tolerance, tolerance, color=ink(), alpha=0.1, linewidth=0)
    for edge, label in ((tolerance, "Tolerated"), (-tolerance, None)):
        ax.axhline(edge, color=ink(), linestyle="--", linewidth=0.8, label=label)
    ax.fill_between(sizes, bias - margin, bias + margin, color=ACCENT, alpha=0.25, linewidth=0)
    ax.plot(sizes, bias, color=ACCENT, marker=".")
    tested, k = finding.test, finding.result.tested.k
    reach = _margin(tested.se / unit, tolerance, at.alpha)
    ax.vlines(k, tested.estimate / unit - reach, tested.estimate / unit + reach, color=ACCENT)
    ax.plot(k, tested.estimate / unit, "D", color=ACCENT, label="Tested")
    if sizes.max() > 100 and sizes.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xticks(np.unique(np.geomspace(sizes.min(), sizes.max(), 4).round()))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    low, high = min((bias - margin).min(), -tolerance), max((bias + margin).max(), tolerance)
    span = (high - low) or 1.0
    ax.set_ylim(low - 0.08 * span, high + 0.28 * span)  # the legend goes above
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small", borderaxespad=0)


def coverage_curve(ax: Axes, finding: Finding) -> None:
    """Coverage against bias, with the bound marked and the rejected biases dotted."""
    at, least = finding.at, 0.0 if finding.untested else finding.test.max_delta
    marks = [v for v in (least, finding.upper_delta, at.delta) if math.isfinite(v)]
    end = max(4.0, 1.25 * max(marks))
    deltas = np.union1d(np.linspace(0, min(end, 8), 60), [*marks, end])
    curve = np.array([inference.coverage(delta, at.level) for delta in deltas])
    if least:
        below, label = deltas <= least, "Rejected" if finding.kind == "biased" else None
        ax.plot(deltas[below], curve[below], ":", color=ink(), linewidth=1.2, label=label)
    ax.plot(deltas[deltas >= least], curve[deltas >= least], color=ink(), linewidth=1.2)
    ax.vlines(at.delta, 0, 1, color=ink(), linestyle="--", linewidth=0.8)
    if least or not (finding.weak or finding.untested):
        label = f"{'Covers at most' if least else 'No bound below'} {_wording.ceiling(finding)}"
        point = min(least, end), finding.test.coverage_bound
        ax.plot(*point, "D", color=ACCENT, clip_on=False, zorder=3, label=label)
        if finding.kind != "biased" and math.isfinite(most := finding.upper_delta):
            point = most, inference.coverage(most, at.level)
            label = f"Detectable bias up to {multiple(most, ceiling=True)}"
            ax.plot(*point, "o", color=ink(), fillstyle="none", clip_on=False, label=label)
        ax.legend(loc="upper right", frameon=False, fontsize="small", borderaxespad=0)
    ax.set(xlim=(0, end), ylim=(0, 1.28), yticks=np.linspace(0, 1, 5))
    ax.set(xlabel="Absolute bias, in standard errors", ylabel="Coverage")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines["left"].set_bounds(0, 1)
    tidy(ax)


def residuals(ax: Axes, profile: Profile, row: Sequence[Profile], level: float) -> None:
    """A learner's mean residual in bins of a covariate. It is flat at 0 for a perfect learner.

    The learner's whole ``row`` of profiles has one scale, so that noise does not look like a shape.
    """
    z = inference.critical_value(level)
    reach = z * np.array(profile.ses)
    ends = (np.add(p.means, side * z * np.array(p.ses)) for p in row for side in (-1, 1))
    ax.update_datalim([(0, end) for each in ends for end in each], updatex=False)
    ax.axhline(0, color=ink(), linestyle="--", linewidth=0.8)
    ax.errorbar(profile.centers, profile.means, reach, color=ACCENT, marker="o", markersize=4)
    ax.set_xlabel(wrap(profile.covariate, 32, 3), **literal(profile.covariate))
    ax.set_ylabel(f"Mean residual\n{wrap(profile.learner, 24, 2)}", **literal(profile.learner))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
    ax.margins(x=0.08)
    tidy(ax)


def forest(
    ax: Axes, labels: Sequence[str], findings: Sequence[Finding], corrected_only: bool = False
) -> None:
    """A row for each fit or effect: its own interval, with the corrected one beneath it."""
    ax.axvline(0, color=ink(), linestyle="--", linewidth=0.8)
    for row, finding in enumerate(findings):
        if not corrected_only:
            bar(ax, finding.original, row - 0.16, corrected=False)
        bar(ax, finding.corrected, row + 0.16 * (not corrected_only), corrected=True)
        place: dict[str, Any] = {
            "xycoords": ax.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        doubt = "not tested" if finding.untested else "correction in doubt"
        status = _wording.status(finding) + f",\n{doubt}" * finding.in_doubt
        weight = "bold" if finding.adjusted_kind == "biased" else "normal"
        if corrected_only:  # the finding is about an interval that is not drawn
            status, weight = doubt.removeprefix("correction ") * finding.in_doubt, "normal"
        ax.annotate(status, (1, row), (6, 0), va="center", weight=weight, size="small", **place)
    names = [wrap(label, 30, 3) for label in labels]
    ax.set_yticks(range(len(labels)), names, **literal("".join(labels)))
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS))
    outcomes = {finding.result.subject and finding.result.subject.outcome for finding in findings}
    on = f" on {wrap(outcome, 40, 2)}" if len(outcomes) == 1 and (outcome := outcomes.pop()) else ""
    ax.set_xlabel(f"Effect{on}, with {percent(findings[0].at.level)} interval", **literal(on))
    tidy(ax, "left")
    if corrected_only:
        return
    marks = {str(line.get_label()): line for line in ax.lines}
    ours, own = map(str.capitalize, _wording.headings(findings))
    keys = {own: marks["Original"], ours: marks["Corrected"]}
    corner: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    ax.legend(keys.values(), keys, ncols=2, frameon=False, borderaxespad=0, **corner)


def bar(ax: Axes, found: Interval, height: float, *, corrected: bool) -> None:
    """An unbounded interval runs across the Axes, between arrowheads."""
    color, marker, label = (ACCENT, "D", "Corrected") if corrected else (ink(), "o", "Original")
    if math.isfinite(found.upper - found.lower):
        ax.hlines(height, found.lower, found.upper, color=color, linewidth=2)
    elif not math.isnan(found.lower):
        across = ax.get_yaxis_transform()
        arrow = {"arrowstyle": "<->", "color": color, "linewidth": 2}
        ax.annotate("", (0, height), (1, height), across, across, arrow, annotation_clip=False)
    ax.plot(found.coef, height, marker, color=color, markersize=5, label=label)


def tidy(ax: Axes, *more: str) -> None:
    ax.spines[["top", "right", *more]].set_visible(False)


def _caption(ax: Axes, text: str, height: float) -> None:
    ax.text(0.5, height, text, ha="center", fontsize="small", transform=ax.get_yaxis_transform())


def _margin(noise: float, tolerance: float, alpha: float) -> float:
    """How far beyond the tolerance an estimate must be for the test to reject."""
    return noise * inference.rejection_margin(tolerance / noise, alpha) if noise else 0.0
