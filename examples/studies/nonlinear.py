"""Level, power and coverage for quantile effects and the logistic model.

python -m examples.studies.nonlinear
"""

from __future__ import annotations

from functools import cache
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import diagnose

from .simulation import markdown, outcomes, parser, percent, rates, simulate

ROWS, FOLDS, RUNS = 1500, 3, 200
EFFECT, QUANTILE = 0.5, 0.4
# The heights of a curve that the learners miss, in the outcome's and the treatment's equations.
CURVES = {
    "quantile": {"sound": (0, 0), "outcome": (1, 0), "treatment": (0, 0.8), "both": (1, 0.8)},
    "logistic": {"sound": (0, 0), "outcome": (0.8, 0), "treatment": (0, 0.5), "both": (0.8, 0.5)},
}
DESIGNS = [f"{model}-{wrong}" for model, curves in CURVES.items() for wrong in curves]
WRONG = {"sound": "None", "outcome": "Outcome", "treatment": "Treatment", "both": "Both"}


def _equations(rng: np.random.Generator, rows: int, heights: tuple[float, float]) -> Any:
    x = rng.uniform(-2, 2, (rows, 4))
    curve = np.cos(1.5 * x[:, 0])
    return x, 0.4 * x[:, 1] + heights[0] * curve, 0.3 * (x[:, 1] - x[:, 2]) + heights[1] * curve


def quantile_fit(seed: int, heights: tuple[float, float], rows: int = ROWS, **options: Any) -> Any:
    """The noise is logistic, so that without a curve a logistic learner is right."""
    rng = np.random.default_rng(seed)
    x, mean, log_odds = _equations(rng, rows, heights)
    d = 1.0 * (rng.random(rows) < expit(log_odds))
    data = dml.DoubleMLData.from_arrays(x, EFFECT * d + mean + rng.logistic(0, 0.7, rows), d)
    options = {"quantiles": QUANTILE, "normalize_ipw": bool(seed % 2), "n_folds": FOLDS} | options
    np.random.seed(seed)  # noqa: NPY002 - DoubleML draws its folds from the global state
    return dml.DoubleMLQTE(data, LogisticRegression(), LogisticRegression(), **options).fit()


@cache
def treated_quantile(heights: tuple[float, float]) -> float:
    rng = np.random.default_rng(0)
    mean = _equations(rng, 2_000_000, heights)[1]
    return EFFECT + float(np.quantile(mean + rng.logistic(0, 0.7, len(mean)), QUANTILE))


def logistic_fit(seed: int, heights: tuple[float, float], rows: int = ROWS, **options: Any) -> Any:
    """The treatment is normal given x and y, which makes the log odds linear in it."""
    rng = np.random.default_rng(seed)
    x, log_odds, mean = _equations(rng, rows, heights)
    y = 1.0 * (rng.random(rows) < expit(log_odds + EFFECT * mean + EFFECT**2 / 2))
    data = dml.DoubleMLData.from_arrays(x, y, mean + EFFECT * y + rng.standard_normal(rows))
    learners = LogisticRegression(), LinearRegression(), LinearRegression()
    np.random.seed(seed)  # noqa: NPY002
    return dml.DoubleMLLPLR(data, *learners, n_folds=FOLDS, n_folds_inner=2, **options).fit()


def run(design: str, seed: int) -> pd.DataFrame:
    model, wrong = design.split("-")
    heights = CURVES[model][wrong]
    if model == "logistic":
        fits = [(logistic_fit(seed, heights), EFFECT)]
    else:
        fit = quantile_fit(seed, heights)
        fits = [(fit, EFFECT), (fit.modellist_1[0], treated_quantile(heights))]
    return pd.concat(
        outcomes(diagnose(fit), truth).assign(model=type(fit).__name__, wrong=WRONG[wrong])
        for fit, truth in fits
    )


def table(runs: pd.DataFrame) -> str:
    rows = []
    for (model, wrong), own in runs.groupby(["model", "wrong"], sort=False):
        found, bias = rates(own), abs(((own.coef - own.effect) / own.se).mean())
        shares = (percent(found[key], found.runs) for key in ("rejected", "fit_covers", "covers"))
        rows.append([f"`{model}`", wrong, len(own), f"{bias:.1f}", *shares, f"{found.width:.2f}"])
    header = ["Model", "Wrong learner", "Runs", "Bias", "Biased", "Fit covers", "Covers", "Width"]
    return markdown(header, sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    options = parser(__doc__, DESIGNS).parse_args()
    counts = dict.fromkeys(options.only, options.runs or RUNS)
    runs = simulate(run, counts, jobs=options.jobs, minutes=options.minutes, log=options.log)
    if len(failures := runs.failure[runs.failure != ""]):
        raise SystemExit(f"{len(failures)} runs failed. The first: {failures.iloc[0]}")
    print(table(runs))
