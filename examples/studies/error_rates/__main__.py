"""Measure the coverage, false alarms and power of ``diagnose`` on designs with a known effect.

    python -m examples.studies.error_rates --only wave-ols known-strata --runs 20
    python -m examples.studies.error_rates --set-aside --log results/runs.jsonl --publish

Each run is fitted once, and kept in ``--fits``. Fitting does not depend on this package, so that
folder stays valid when the package changes. Delete a design's subfolder after changing the design.
"""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path

from ..simulation import ROOT, parser, simulate
from . import pages, targets
from .catalogue import DESIGNS, PUBLISHED, RUNS, SCREENING_RUNS
from .measures import classified
from .runs import FITS, run, store


def main(arguments: list[str] | None = None) -> None:
    command = parser(__doc__, DESIGNS)
    command.set_defaults(only=None)
    command.add_argument("--fits", type=Path, default=FITS, help="the folder that keeps the fits")
    command.add_argument("--fit-only", action="store_true", help="fill --fits; diagnose nothing")
    command.add_argument("--set-aside", action="store_true", help="add the designs set aside")
    command.add_argument("--screen", action="store_true", help="run the unpublished designs")
    command.add_argument("--publish", action="store_true", help="renew the figures in the manual")
    options = command.parse_args(arguments)
    if options.fit_only and (options.log or options.publish):
        command.error("--fit-only takes neither --log nor --publish.")
    partial_study = options.only, options.screen, options.runs, options.minutes < math.inf
    if options.publish and (any(partial_study) or not options.set_aside):
        command.error(
            "--publish replaces every figure, so it needs --set-aside, and cannot go with --only, "
            "--screen, --runs or --minutes."
        )

    names = options.only or [name for name in DESIGNS if (name in PUBLISHED) != options.screen]
    chosen = [DESIGNS[name] for name in names]
    for design in chosen:
        if design.missing and options.publish:
            command.error(f"--publish needs {design.name}, but {design.missing}.")
        if design.missing:
            print(f"Skipping {design.name}: {design.missing}.")
    counts = {
        design.name: design.at_most(options.runs or (SCREENING_RUNS if options.screen else RUNS))
        for design in chosen
        if not design.missing and (options.set_aside or not design.set_aside)
    }
    if not counts:
        command.error("No design is left to run. Those named held-* need --set-aside.")
    task = partial(store if options.fit_only else run, fits=options.fits)
    runs = simulate(task, counts, jobs=options.jobs, minutes=options.minutes, log=options.log)

    if options.fit_only:
        print(f"Stored {(runs.failure == '').sum()} new fits.", pages.failures(runs))
    elif not (runs.failure == "").any():
        raise SystemExit(f"No run finished. {pages.failures(runs)}")
    else:
        print(*pages.blocks(runs).values(), targets.tables(classified(runs)), sep="\n\n")
        if options.publish:
            pages.renew(runs, ROOT)


if __name__ == "__main__":
    main()
