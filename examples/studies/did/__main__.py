"""Measure the false alarms, power and coverage of ``diagnose`` for difference-in-differences.

python -m examples.studies.did --only panel-both-wrong --runs 20
python -m examples.studies.did --log results/did.jsonl
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

from ..simulation import parser, simulate
from .designs import DESIGNS
from .runs import RUNS, run, tables


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, DESIGNS)
    command.add_argument("--fits", type=Path, help="a folder that keeps the fits")
    options = command.parse_args(arguments)
    runs = simulate(
        partial(run, fits=options.fits),
        {name: options.runs or RUNS[name] for name in options.only},
        jobs=options.jobs,
        minutes=options.minutes,
        log=options.log,
    )
    print(*tables(runs).values(), sep="\n\n")


if __name__ == "__main__":
    main()
