"""What the simulation studies share: running seeds, tabulating rates and renewing the manual."""

from __future__ import annotations

import argparse
import json
import os
import pickle
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from scipy.stats import norm
from tqdm import tqdm

from afect_doubleml import Report

ROOT = Path(__file__).parents[2]
Z = norm.ppf(0.975)
FIRST_SEEDS = 10  # the fewest runs that are worth a row in a table

Run = Callable[[str, int], pd.DataFrame]


def parser(description: str | None, designs: Iterable[str]) -> argparse.ArgumentParser:
    """The options that every study takes."""
    names = list(designs)
    found = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    found.add_argument("--only", nargs="+", choices=names, default=names, metavar="DESIGN")
    found.add_argument("--runs", type=int, help="runs of each design, in place of its own number")
    found.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    found.add_argument("--minutes", type=float, default=np.inf, help="start no run after this")
    found.add_argument("--log", type=Path, help="a file of finished runs, to resume from")
    return found


def schedule(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    """Designs and seeds, in an order that leaves a balanced study wherever it stops.

    The first few seeds go to all designs alike, and later ones in proportion to ``counts``.
    """
    tasks = [(name, seed) for name, count in counts.items() for seed in range(count)]
    return sorted(tasks, key=lambda task: (min(task[1], FIRST_SEEDS), task[1] / counts[task[0]]))


def simulate(
    run: Run,
    counts: Mapping[str, int],
    *,
    jobs: int = 1,
    minutes: float = np.inf,
    log: Path | None = None,
) -> pd.DataFrame:
    """The rows of ``run(design, seed)`` for every seed, with ``design``, ``seed`` and ``failure``.

    A run that raises gives one row, with the message as its ``failure``. Runs that ``log`` holds
    are not repeated, so delete it after changing the package or a design.
    """
    deadline, tasks = time.monotonic() + 60 * minutes, schedule(counts)
    done = {} if log is None else _read_log(log)
    missing = [task for task in tasks if task not in done]
    in_time = takewhile(lambda _: time.monotonic() < deadline, missing)
    finished = Parallel(jobs, return_as="generator", batch_size=1)(
        delayed(_attempt)(_importable(run), *task) for task in in_time
    )
    for task, rows in zip(missing, tqdm(finished, total=len(missing), disable=None), strict=False):
        done[task] = rows
        if log is not None:
            with log.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([task, rows]))
    rows = [
        {"design": name, "seed": seed, "failure": "", **row}
        for name, seed in tasks
        for row in done.get((name, seed), [])
    ]
    return pd.DataFrame(rows, columns=None if rows else ["design", "seed", "failure"])


def finished(run: Run, options: argparse.Namespace, runs: int) -> pd.DataFrame:
    """The study that the ``parser``'s options ask for, in which no run may fail."""
    counts = dict.fromkeys(options.only, options.runs or runs)
    found = simulate(run, counts, jobs=options.jobs, minutes=options.minutes, log=options.log)
    if (failures := found.failure[found.failure != ""]).size:
        raise RuntimeError(f"{len(failures)} runs failed, the first with {failures.iloc[0]}")
    return found


def tabulate(
    description: str | None,
    designs: Iterable[str],
    run: Run,
    runs: int,
    table: Callable[[pd.DataFrame], str],
    *,
    page: str,
    block: str,
) -> None:
    """The command of a study with one table, which stands in a ``block`` of the manual."""
    command = parser(description, designs)
    command.add_argument("--publish", action="store_true", help=f"renew docs/{page}")
    options = command.parse_args()
    found = table(finished(run, options, runs))
    print(found)
    if options.publish:
        publish(ROOT / "docs" / page, **{block: found})


def _importable(run: Run) -> Run:
    """A command's own function under its module's name, by which workers can import it.

    Sent by value, it would take along NumPy's and SciPy's functions, which they cannot look up.
    """
    if isinstance(run, partial):
        return partial(_importable(run.func), *run.args, **run.keywords)
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    if getattr(run, "__module__", None) != "__main__" or spec is None:
        return run
    return getattr(import_module(spec.name), run.__name__)


def _attempt(run: Run, name: str, seed: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return run(name, seed).to_dict("records")
        except Exception as error:
            return [{"failure": f"{type(error).__name__}: {error}"}]


def _read_log(log: Path) -> dict[tuple[str, int], list[dict[str, Any]]]:
    log.parent.mkdir(parents=True, exist_ok=True)
    log.touch()
    lines = log.read_text("utf-8").splitlines()
    whole = [json.loads(line) for line in lines if line.endswith("]]")]  # not cut short
    return {(name, seed): rows for (name, seed), rows in whole}


def cached(path: Path, make: Callable[[], Any]) -> Any:
    """What ``make`` returns, pickled at ``path``. Other processes never see half a file."""
    if path.exists():
        return pickle.loads(path.read_bytes())
    made, part = make(), path.with_suffix(f".{os.getpid()}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    part.write_bytes(pickle.dumps(made))
    part.replace(path)
    return made


def outcomes(report: Report, truth: ArrayLike) -> pd.DataFrame:
    """A row per effect: the report's summary, and how its intervals stand to the true effects."""
    summary = report.summary
    lower, upper = report.confint().to_numpy().T
    effect = np.broadcast_to(np.asarray(truth, dtype=float), len(summary))
    return summary.assign(
        effect=effect,
        lower=lower,
        upper=upper,
        fit_covers=(summary.coef - effect).abs() <= Z * summary.se,
        covers=(lower <= effect) & (effect <= upper),
        width=(upper - lower) / (2 * Z * summary.se),
    ).reset_index(names="name")


def rates(runs: pd.DataFrame) -> pd.Series:
    """The shares among rows of ``outcomes``, and the median width over the fit's."""
    shares = {
        "rejected": runs.finding == "biased",
        "inconclusive": runs.finding == "inconclusive",
        "fit_covers": runs.fit_covers,
        "covers": runs.covers,
        "in_doubt": runs.in_doubt,
        "covers_or_in_doubt": runs.covers.astype(bool) | runs.in_doubt.astype(bool),
    }
    means = {name: share.astype(float).mean() for name, share in shares.items()}
    return pd.Series({"runs": len(runs), **means, "width": runs.width.median()})


def percent(rate: float, runs: float, places: int = 0) -> str:
    """A rate with its Monte Carlo error, which is not zero when every run agrees."""
    shrunk = (rate * runs + 1) / (runs + 2)
    error = np.sqrt(shrunk * (1 - shrunk) / runs)
    return f"{100 * rate:.{places}f} ± {100 * error:.{places}f}"


def markdown(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    names = list(header)
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (names, *rows)]
    return "\n".join([lines[0], "|---" * len(names) + "|", *lines[1:]])


def publish(page: Path, **blocks: str) -> None:
    """Puts each text between the page's ``<!-- name -->`` and ``<!-- /name -->``."""
    text = page.read_text("utf-8")
    for name, block in blocks.items():
        marked = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", text, re.DOTALL)
        if marked is None:
            raise ValueError(f"{page} has no block between <!-- {name} --> and <!-- /{name} -->.")
        text = f"{text[: marked.start(1)]}\n\n{block}\n\n{text[marked.end(1) :]}"
    page.write_text(text, "utf-8")
