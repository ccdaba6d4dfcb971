"""The findings and the coverage, against each run's true bias."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

EDGES = [0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3.25, 4, np.inf]  # in standard errors
FEWEST_RUNS = 100  # in a bin; with fewer, its point is mostly noise


def plot(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    findings, coverage = figure.subplots(1, 2, sharex=True, sharey=True)
    curves = [
        (findings, "biased", runs.finding == "biased", "C3"),
        (findings, "inconclusive", runs.finding == "inconclusive", "C1"),
        (findings, "no bias detected", runs.finding == "no bias detected", "C7"),
        (coverage, "report.confint()", runs.covers, "C0"),
        (coverage, "the fit's own", runs.fit_covers, "C7"),
    ]
    for set_aside, part in runs.groupby("set_aside"):
        size = part.delta.abs()
        bins = pd.cut(size, EDGES, include_lowest=True)
        bins = bins.where(size.groupby(bins, observed=True).transform("size") >= FEWEST_RUNS)
        centres = size.groupby(bins, observed=True).median()
        for axes, label, event, colour in curves:
            shares = event[part.index].groupby(bins, observed=True).mean()
            style = {"ls": "--", "mfc": "white"} if set_aside else {"label": label}
            axes.plot(centres, shares, marker="o", ms=4, color=colour, **style)
    for axes, title, level in (findings, "Findings", 0.05), (coverage, "Coverage", 0.95):
        axes.axhline(level, color="grey", lw=0.7, ls=":")
        axes.set(title=title, xlabel="True bias, in standard errors", ylim=(-0.03, 1.03))
        axes.legend(loc="center right")
    findings.set_ylabel("Share of runs")
    return figure
