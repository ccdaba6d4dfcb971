"""The study's figures as Markdown, for its page and for the README."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ..simulation import markdown, percent, publish
from .catalogue import GROUPS, PUBLISHED
from .measures import SIZES, classified, figures
from .plot import plot
from .remedies import PLANTED

RATES = {
    "fit_covers": "Fit covers",
    "covers": "Covers",
    "in_doubt": "In doubt",
    "silent": "Silent misses",
    "rejected": "Biased",
    "inconclusive": "Inconclusive",
}


def blocks(attempts: pd.DataFrame) -> dict[str, str]:
    """The text of each marked block of the page."""
    runs = classified(attempts)
    return {
        "extent": f"{_extent(runs)} {failures(attempts)}",
        "summary": _summary(runs),
        "sources": _sources(runs),
        "designs": _designs(runs),
    }


def renew(attempts: pd.DataFrame, root: Path) -> None:
    runs = classified(attempts)
    publish(root / "docs" / "error-rates.md", **blocks(attempts))
    plot(runs).savefig(root / "docs" / "images" / "power.png", dpi=110)
    publish(root / "README.md", headline=_for_readme(runs))


def failures(attempts: pd.DataFrame) -> str:
    failed = attempts[attempts.failure != ""]
    if failed.empty:
        return "No run raised an error."
    rows = [
        [f"`{name}`", len(part), " ".join(part.failure.iloc[0].replace("|", "/").split())]
        for name, part in failed.groupby("design")
    ]
    table = markdown(["Design", "Runs", "First message"], rows)
    return f"These runs raised an error, and are left out:\n\n{table}"


def _extent(runs: pd.DataFrame) -> str:
    counts = runs.groupby("design").seed.nunique()
    each = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    return (
        f"The figures come from {len(counts)} designs with {each} runs each. "
        f"Diagnosing them took {runs.seconds.sum() / 60:.0f} minutes of CPU time."
    )


def _by_size(runs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for size, label in SIZES.items():
        if len(part := runs[runs.bias_size == size]):
            yield label, part


def _summary(runs: pd.DataFrame) -> str:
    rows = [
        [
            label,
            f"{row.designs:.0f}",
            *(percent(row[rate], row.runs, places=1) for rate in RATES),
            f"{row.width:.2f}",
            percent(row.bound_holds, row.known, places=1) if row.known else "",
        ]
        for label, part in _by_size(runs)
        for row in [figures(part)]
    ]
    return markdown(["True bias", "Designs", *RATES.values(), "Width", "Bound holds"], rows)


def _for_readme(runs: pd.DataFrame) -> str:
    columns = {
        "rejected": "Found biased",
        "fit_covers": "The fit's interval covers",
        "covers": "`confint()` covers",
        "in_doubt": "It is in doubt",
        "silent": "It misses and is not in doubt",
    }
    rows = []
    for label, part in _by_size(runs):
        each = {name: figures(own) for name, own in part.groupby("design")}
        worst = min(each, key=lambda n: each[n].covers), max(each, key=lambda n: each[n].silent)
        rows.append([label, f"All {len(each)}", *(f"{figures(part)[c]:.0%}" for c in columns)])
        for name in dict.fromkeys(worst):
            rows.append(["", f"Worst: `{name}`", *(f"{each[name][c]:.0%}" for c in columns)])
    table = markdown(["True bias, in standard errors", "Designs", *columns.values()], rows)
    fits = len(runs.drop_duplicates(["design", "seed"]))
    return (
        f"{table}\n\nThese are shares of the 95% intervals of {fits:,} DoubleML and EconML fits "
        "with a known effect.\nThe worst designs are those on which `confint()` covers least, "
        "or most often misses while not in doubt.\n[Error rates](docs/error-rates.md) has every "
        "design."
    )


def _sources(runs: pd.DataFrame) -> str:
    return "\n\n".join(
        f"In `{name}`, {part.source_found.mean():.0%} of the reports find the bias and name its "
        "planted source first. After a refit with the\nterms that they suggest, "
        f"{part.rejected_after.mean():.0%} are still biased."
        for name, part in runs[runs.design.isin(PLANTED)].groupby("design")
    )


def _designs(runs: pd.DataFrame) -> str:
    table = {name: figures(part) for name, part in runs.groupby("design")}
    header = ["Design", "True bias", *RATES.values(), "Width", "Error"]
    groups = {title: [design.name for design in designs] for title, designs in GROUPS.items()}
    groups["Screening"] = [name for name in table if name not in PUBLISHED]
    rows = []
    for title, names in groups.items():
        if own := [_design(name, table[name]) for name in names if name in table]:
            rows += [[f"**{title}**"], *own]
    return markdown(header, rows)


def _design(name: str, row: pd.Series) -> list[str]:
    return [
        f"`{name}`",
        f"{'' if row.known else '≈'}{row.true_bias:.1f}",
        *(f"{100 * row[rate]:.0f}" for rate in RATES),
        f"{row.width:.2f}",
        f"{row.error:.2f}",
    ]
