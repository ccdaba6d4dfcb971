"""Panels arranged in figures, new ones or the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import AfectError, check_flag
from ..inference import Finding, Profile
from ..tables import Array
from . import _panels, _wording
from ._lettering import literal, wrap

PANELS = (_panels.intervals, _panels.bias_path, _panels.coverage_curve)
PANEL_INCHES = (3.5, 2.7)
WIDE_INCHES = 7.5  # of a plot that stands alone


def overview(findings: Sequence[Finding], axes: Any) -> Array:
    """A row of three panels for each effect."""
    titles = [wrap(f.name, 34) + f"\n{_wording.status(f).capitalize()}" for f in findings]
    grid = axes_grid(axes, len(findings), len(PANELS), _row_inches(titles))
    for row, finding, text in zip(grid, findings, titles, strict=True):
        for ax, draw in zip(row, PANELS, strict=True):
            draw(ax, finding)
        title(row[0], text)
    return grid


def residuals(findings: Sequence[Finding], axes: Any) -> Array:
    """A row for each learner of each effect, and a column for each of its top covariates."""
    rows = [(finding, row) for finding in findings for row in profile_rows(finding)]
    if not rows:
        raise AfectError(
            "There are no residuals to plot, because no covariate varies or the effects have no "
            "learners of their own. Use report.plot()."
        )
    titles = [wrap(finding.name, 30) if len(findings) > 1 else "" for finding, _ in rows]
    grid = axes_grid(axes, len(rows), max(len(row) for _, row in rows), _row_inches(titles))
    for cells, (finding, profiles), text in zip(grid, rows, titles, strict=True):
        for ax, profile in zip(cells, profiles, strict=False):
            _panels.residuals(ax, profile, profiles, finding.at.level)
        for ax in cells[len(profiles) :]:
            ax.set_axis_off()
        title(cells[0], text)
    return grid


def forest(
    labels: Sequence[str], findings: Sequence[Finding], axes: Any, corrected_only: bool
) -> Axes:
    check_flag("corrected_only", corrected_only)
    ax = one_axes(axes, forest_inches(labels))
    _panels.forest(ax, labels, findings, corrected_only)
    return ax


def forests(
    labels: Sequence[str], findings: Sequence[Finding], axes: Any, corrected_only: bool
) -> Axes:
    """One for each outcome, unless the user gives a single Axes. The first is returned."""
    outcomes = by_outcome(labels, findings)
    if len(outcomes) == 1 or (axes is not None and np.size(axes) == 1):
        return forest(labels, findings, axes, corrected_only)
    if axes is None:
        import matplotlib.pyplot as plt  # only here, since it starts a backend

        heights = [forest_inches(own)[1] for own, _ in outcomes]
        size = (WIDE_INCHES, sum(heights))
        axes = plt.subplots(
            len(heights), figsize=size, height_ratios=heights, layout="constrained"
        )[1]
    grid = axes_grid(axes, len(outcomes), 1)[:, 0]
    drawn = [forest(*rows, ax, corrected_only) for ax, rows in zip(grid, outcomes, strict=True)]
    for ax in drawn[1:]:
        if legend := ax.get_legend():
            legend.remove()
    return drawn[0]


def by_outcome(
    labels: Sequence[str], findings: Sequence[Finding]
) -> list[tuple[list[str], list[Finding]]]:
    outcomes: dict[Any, tuple[list[str], list[Finding]]] = {}
    for label, finding in zip(labels, findings, strict=True):
        subject = finding.result.subject
        rows = outcomes.setdefault(subject and subject.outcome_key, ([], []))
        rows[0].append(label)
        rows[1].append(finding)
    return list(outcomes.values())


def forest_inches(labels: Sequence[str]) -> tuple[float, float]:
    breaks = max(wrap(label, 30, 3).count("\n") for label in labels)
    return WIDE_INCHES, 1.1 + (0.34 + 0.12 * breaks) * len(labels)


def profile_rows(finding: Finding) -> list[list[Profile]]:
    rows: dict[str, list[Profile]] = {}
    for profile in finding.result.profiles:
        rows.setdefault(profile.learner, []).append(profile)
    return list(rows.values())


def axes_grid(
    axes: Any,
    rows: int,
    columns: int,
    height: float = PANEL_INCHES[1],
    *,
    width: float = PANEL_INCHES[0],
) -> Array:
    """The user's ``axes`` as a (rows, columns) array, or a new figure with cells of that size."""
    if axes is None:
        import matplotlib.pyplot as plt  # only here, since it starts a backend

        size = (width * columns, height * rows)
        axes = plt.subplots(rows, columns, figsize=size, layout="constrained")[1]
    grid = np.asarray(axes, dtype=object)
    if grid.size != rows * columns or not all(isinstance(ax, Axes) for ax in grid.flat):
        found = sum(isinstance(ax, Axes) for ax in grid.flat)
        raise AfectError(
            f"`axes` holds {found} matplotlib Axes, but this plot needs {rows * columns}. "
            f"Pass the Axes from plt.subplots({rows}, {columns}), or leave `axes` out."
        )
    return grid.reshape(rows, columns)


def one_axes(ax: Any, inches: tuple[float, float]) -> Axes:
    found: Axes = axes_grid(ax, 1, 1, inches[1], width=inches[0])[0, 0]
    return found


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium", **literal(text))


def _row_inches(titles: Sequence[str]) -> float:
    return PANEL_INCHES[1] + 0.17 * max(len(text.splitlines()) for text in titles)
