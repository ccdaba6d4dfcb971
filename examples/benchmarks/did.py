"""Measure what ``diagnose`` costs on 50 difference-in-differences cells, beside their fit.

    python -m examples.benchmarks.did [--units 10000] [--every 1] [--type 4]

Both run on one core, and the times are CPU times. It takes about two minutes.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from doubleml.did import DoubleMLDIDMulti
from doubleml.did.datasets import make_did_CS2021
from lightgbm import LGBMClassifier, LGBMRegressor

from afect_doubleml import diagnose

from .fits import QUIET, some_cells


def cpu_seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def staggered(units: int, every: int, kind: int = 4) -> DoubleMLDIDMulti:
    """Five cohorts over eleven periods. Type 1 is linear, and type 4 has curves to search for."""
    table = make_did_CS2021(units, dgp_type=kind, n_periods=11, n_pre_treat_periods=6)
    return some_cells(table, (LGBMRegressor(**QUIET), LGBMClassifier(**QUIET)), every)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=10_000)
    parser.add_argument("--every", type=int, default=1, help="fit only every so many cells")
    parser.add_argument("--type", type=int, default=4, help="the generator's dgp_type")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", UserWarning)
    np.random.seed(0)  # noqa: NPY002  DoubleML uses the global state.
    fit = staggered(options.units, options.every, options.type)
    fitting = cpu_seconds(fit.fit)
    testing = cpu_seconds(lambda: diagnose(fit, progress=False))
    print(
        f"{fit.n_gt_atts} cells on {options.units:,} units: the fit took {fitting:.1f} s and "
        f"diagnose {testing:.1f} s, or {testing / fitting:.0%} of it."
    )


if __name__ == "__main__":
    main()
