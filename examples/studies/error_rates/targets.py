"""What the project asks of each design, and which designs miss it by more than chance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import binom, ttest_1samp

from ..simulation import markdown
from .real_tables import REDRAWN
from .remedies import PLANTED

CHANCE = 0.025  # one-sided, so a miss is about two Monte Carlo errors

PerRun = Callable[[pd.DataFrame], pd.Series]


@dataclass(frozen=True)
class Goal:
    """A bound on a figure of some runs. ``p_value`` is for the hypothesis that they meet it."""

    bound: float
    figure: Callable[[pd.DataFrame], float]
    p_value: Callable[[pd.DataFrame], float]
    style: str
    at_least: bool = False

    def __str__(self) -> str:
        return f"At {'least' if self.at_least else 'most'} {self.bound:{self.style}}"

    def shown(self, runs: pd.DataFrame) -> str:
        return f"{self.figure(runs):{self.style}}"

    def shortfall(self, runs: pd.DataFrame) -> float:
        return (self.figure(runs) - self.bound) * (-1 if self.at_least else 1)

    def missed(self, runs: pd.DataFrame) -> bool:
        return bool(self.p_value(runs) < CHANCE)


def _too_often(events: pd.Series, allowed: float) -> float:
    return float(binom.sf(events.sum() - 1, len(events), allowed))


def share_at_most(bound: float, event: PerRun) -> Goal:
    return Goal(bound, lambda r: event(r).mean(), lambda r: _too_often(event(r), bound), ".1%")


def width_at_most(bound: float) -> Goal:
    return Goal(
        bound, lambda r: r.width.median(), lambda r: _too_often(r.width > bound, 0.5), ".2f"
    )


def keeps_coverage(loss: float) -> Goal:
    """The corrected interval's coverage, less the lesser of the fit's and the nominal one."""

    def owed(runs: pd.DataFrame) -> float:
        return float(min(runs.fit_covers.mean(), 0.95))

    return Goal(
        -loss,
        lambda r: r.covers.mean() - owed(r),
        lambda r: _too_often(~r.covers, min(1 - owed(r) + loss, 1.0)),
        ".1%",
        at_least=True,
    )


def error_at_most(bound: float) -> Goal:
    """The corrected estimate's root mean squared error, in the outcome's units."""

    def squares(runs: pd.DataFrame) -> pd.Series:
        return (runs.corrected_coef - runs.effect) ** 2

    return Goal(
        bound,
        lambda r: np.sqrt(squares(r).mean()),
        lambda r: ttest_1samp(squares(r), bound**2, alternative="greater").pvalue,
        ".3f",
    )


@dataclass(frozen=True)
class Target:
    """A ``pooled`` goal is for all the runs that it applies to, and not for each design."""

    name: str
    applies: PerRun
    goal: Goal
    pooled: bool = False


def _named(*prefixes: str) -> PerRun:
    return lambda runs: runs.design.str.startswith(prefixes)


def _finding(finding: str) -> PerRun:
    return lambda runs: runs.finding == finding


def _fair_and_covering(runs: pd.DataFrame) -> pd.Series:
    return ~runs.poor_overlap & (runs.covers.groupby(runs.design).transform("mean") >= 0.94)


_SELDOM_IN_DOUBT = share_at_most(0.1, lambda runs: runs.in_doubt)
TARGETS = [
    Target("Coverage, less the fit's or 95%", _named(""), keeps_coverage(0.02)),
    Target("Misses that are not in doubt", _named(""), share_at_most(0.06, lambda r: r.silent)),
    Target("In doubt, with fair overlap and 94% coverage", _fair_and_covering, _SELDOM_IN_DOUBT),
    Target("In doubt, on real tables", _named(*(d.name for d in REDRAWN)), _SELDOM_IN_DOUBT),
    Target(
        "False alarms on a sound design",
        lambda runs: runs.bias_size == "sound",
        share_at_most(0.05, _finding("biased")),
    ),
    Target(
        '"No bias detected" in runs with a true bias over 2 standard errors',
        lambda runs: runs.delta.abs() > 2,
        share_at_most(0.05, _finding("no bias detected")),
    ),
    Target(
        '"Inconclusive" with both learners right and 1,000 rows or more',
        lambda runs: runs.both_right & (runs.rows >= 1000),
        share_at_most(0.1, _finding("inconclusive")),
        pooled=True,
    ),
    Target(
        "Width with both learners right",
        lambda runs: runs.both_right,
        width_at_most(1.1),
        pooled=True,
    ),
    Target(
        "Width where the correction removes most of the noise",
        _named("ate-overfit-propensity", "kang-schafer", "ate-square"),
        width_at_most(0.3),
    ),
    Target("Error on ACIC 2016, in sd of y", _named("acic-77"), error_at_most(0.02)),
    Target(
        "The planted source is not named first",
        _named(*PLANTED),
        share_at_most(0.1, lambda runs: ~runs.source_found.astype(bool)),
    ),
]


def tables(runs: pd.DataFrame) -> str:
    """Every target over classified runs, and the designs that miss one."""
    header = ["Figure", "Target", "All runs", "Worst design", "Designs that miss"]
    misses = [
        [target.name, f"`{name}`", len(part), target.goal.shown(part)]
        for target in TARGETS
        for name, part in _by_design(target, runs)
        if target.goal.missed(part)
    ]
    missed = markdown(["Figure", "Design", "Intervals", "Measured"], misses)
    return f"{markdown(header, _rows(runs))}\n\n{missed if misses else 'No design misses.'}"


def _by_design(target: Target, runs: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The runs that a target applies to, with the worst design first."""
    chosen = runs[target.applies(runs)]
    parts = (chosen.assign(design="pooled") if target.pooled else chosen).groupby("design")
    return sorted(parts, key=lambda part: -target.goal.shortfall(part[1]))


def _rows(runs: pd.DataFrame) -> Iterator[list[object]]:
    for target in TARGETS:
        if parts := _by_design(target, runs):
            goal, (name, worst) = target.goal, parts[0]
            yield [
                target.name,
                goal,
                goal.shown(runs[target.applies(runs)]),
                f"{goal.shown(worst)} (`{name}`)",
                f"{sum(goal.missed(part) for _, part in parts)} of {len(parts)}",
            ]
