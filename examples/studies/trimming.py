"""The coverage of trimmed intervals, and what comes of the trim that a doubt names.

    ACIC_2016=folder python -m examples.studies.trimming

The folder is that of the study of error rates. Of its 77 settings (Dorie et al. 2019), the 45 in
which some rows are never treated are taken in turn, with a new treatment and noise. The truth is
the average effect of the rows that the trim keeps.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from afect_doubleml import Report, diagnose

from .error_rates.populations import Array
from .error_rates.real_tables import acic_draws, acic_folder
from .error_rates.scenario import LINE, LOGIT, average_effect, boosting, table
from .simulation import markdown, outcomes, percent, tabulate

RUNS = 200
Drawn = tuple[Array, Array, Array, Array]  # x, the propensity, and both mean outcomes


@cache
def poor_settings() -> Array:
    return np.flatnonzero(pd.read_csv(acic_folder() / "settings.csv")["overlap.trt"] != "full")


def acic(rng: np.random.Generator, seed: int) -> Drawn:
    (x, draws), setting = acic_draws(), poor_settings()[seed % len(poor_settings())]
    return x, *(draws[key][setting].astype(float) for key in ("propensity", "mu0", "mu1"))


def steep(rng: np.random.Generator, seed: int, outcome: float, treatment: float) -> Drawn:
    """The last two say how strongly each follows a parabola that linear learners miss."""
    x = rng.normal(size=(3000, 4))
    untreated = x[:, 0] + outcome * (x[:, 1] ** 2 - 1)
    chance = expit(3 * x[:, 0] + treatment * (x[:, 1] ** 2 - 1))
    return x, chance, untreated, untreated + 1 + 0.5 * x[:, 0]


TREES = boosting(n_estimators=100, max_depth=4, max_bin=63, learning_rate=0.1)
DESIGNS: dict[str, tuple[Callable[..., Drawn], tuple[Any, Any], str]] = {
    "ACIC, boosting, ATE": (acic, TREES, "ATE"),
    "ACIC, boosting, ATT": (acic, TREES, "ATTE"),
    "ACIC, linear, ATE": (acic, (LINE, LOGIT), "ATE"),
    "ACIC, linear, ATT": (acic, (LINE, LOGIT), "ATTE"),
    "Steep, both right": (partial(steep, outcome=0, treatment=0), (LINE, LOGIT), "ATE"),
    "Steep, outcome wrong": (partial(steep, outcome=1, treatment=0), (LINE, LOGIT), "ATE"),
    "Steep, propensity wrong": (partial(steep, outcome=0, treatment=0.5), (LINE, LOGIT), "ATE"),
    "Steep, both wrong": (partial(steep, outcome=1, treatment=0.5), (LINE, LOGIT), "ATE"),
    "Steep, ATT, both wrong": (partial(steep, outcome=1, treatment=0.5), (LINE, LOGIT), "ATTE"),
}


def named_trim(report: Report) -> float | str | None:
    found = re.search(r'trim="?([\w.]+)"?\)`\.$', "\n".join(report.notes), re.MULTILINE)
    return found and (found[1] if found[1] == "auto" else float(found[1]))


def run(design: str, seed: int) -> pd.DataFrame:
    (make, learners, score), rng = DESIGNS[design], np.random.default_rng(seed)
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from the global state.
    x, chance, untreated, treated = make(rng, seed)
    d = 1.0 * (rng.random(len(x)) < chance)
    y = np.where(d, treated, untreated) + rng.standard_normal(len(x))
    fit = average_effect(table(x, y, d), *learners, score=score)
    predicted = fit.predictions["ml_m"].ravel()
    margins = 1 - predicted if score == "ATTE" else np.minimum(predicted, 1 - predicted)
    weights = chance if score == "ATTE" else np.ones(len(x))

    def outcome(case: str, trim: Any) -> pd.DataFrame:
        report = diagnose(fit, trim=trim)
        kept = margins >= report.settings.get("trim", 0.0)
        assert kept.sum() == report.details.rows.item()
        truth = np.average((treated - untreated)[kept], weights=weights[kept])
        return outcomes(report, truth).assign(case=case, kept=kept.mean())

    if make is acic:
        return pd.concat([outcome("0.1", 0.1), outcome("auto", "auto")])
    rows = [outcome("none", None)]
    if (trim := named_trim(fit.afect_report)) is not None:
        rows.append(outcome("as advised", trim))
    return pd.concat(rows)


def summary(runs: pd.DataFrame) -> str:
    lines = []
    for (design, case), rows in runs.groupby(["design", "case"], sort=False):
        shares = rows.covers, rows.fit_covers, rows.in_doubt
        rates = (percent(share.astype(float).mean(), len(rows), 1) for share in shares)
        lines.append([design, case, len(rows), f"{100 * rows.kept.mean():.0f}", *rates])
    header = ["Design", "`trim`", "Runs", "Rows kept", "`confint` covers", "Uncorrected covers"]
    return markdown([*header, "In doubt"], lines)


def main() -> None:
    tabulate(__doc__, DESIGNS, run, RUNS, summary, page="overlap.md", block="trimmed")


if __name__ == "__main__":
    main()
