"""One run of a design: its fit, from a cache if there is one, and its diagnosis."""

from __future__ import annotations

import time
from pathlib import Path

import pandas as pd

from afect_doubleml import diagnose

from ..simulation import cached, outcomes
from .catalogue import DESIGNS
from .fitting import Design, Fitted, fit_design
from .remedies import PLANTED, follow_advice

FITS = Path.home() / ".cache" / "afect_doubleml" / "fits"


def fitted(design: Design, seed: int, fits: Path | None = None) -> Fitted:
    """The folder ``fits`` holds plain tuples, which name none of the study's modules."""
    if fits is None:
        return fit_design(design, seed)
    return Fitted(*cached(_path(design.name, seed, fits), lambda: tuple(fit_design(design, seed))))


def _path(name: str, seed: int, fits: Path) -> Path:
    return fits / name / f"{seed}.pickle"


def store(name: str, seed: int, fits: Path) -> pd.DataFrame:
    """Fits a run that is not yet stored, and gives the CPU time that this took."""
    if _path(name, seed, fits).exists():
        return pd.DataFrame()
    start = time.process_time()
    fitted(DESIGNS[name], seed, fits)
    return pd.DataFrame({"seconds": [time.process_time() - start]})


def run(name: str, seed: int, fits: Path | None = None) -> pd.DataFrame:
    """A row for each effect that the design studies, with the CPU time of the diagnosis."""
    design = DESIGNS[name]
    fit, effect, bias = fitted(design, seed, fits)
    start = time.process_time()
    report = diagnose(fit, by=getattr(design, "by", None), progress=False)
    found = outcomes(report, effect).assign(
        true_bias=bias,
        seconds=(time.process_time() - start) / len(report.summary),
        rows=report.details["rows"].to_numpy(),
    )
    if isinstance(design, Design):  # its further treatments have no known effect
        found = found[:1]
    return found.assign(**follow_advice(name, fit, report)) if name in PLANTED else found
