"""What folds that are not random do to the intervals, and how often the report says so.

    python -m examples.studies.ordered_folds

The model is linear, with an effect of 1. The rows are arranged, and then split without shuffling.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict
from sklearn.tree import DecisionTreeRegressor

from afect_doubleml import CrossFit, diagnose

from .simulation import markdown, outcomes, parser, percent, simulate

ROWS, FOLDS, RUNS = 1000, 4, 40
PERSISTENCE = 0.99  # of a lasting shock, from one row to the next
COPIES = 150
LEARNERS = {
    "linear": LinearRegression(),
    "tree": DecisionTreeRegressor(min_samples_leaf=15, random_state=0),
    "deep tree": DecisionTreeRegressor(min_samples_leaf=3, random_state=0),
}
# Each design's row in the table, and its learner.
DESIGNS = {
    "random": ("In random order", "deep tree"),
    "outcome": ("Sorted by the outcome", "linear"),
    "covariate": ("Sorted by a covariate", "tree"),
    "time": ("In time order, with lasting shocks", "linear"),
    "copies": ("30% of them in identical pairs", "deep tree"),
}


def run(design: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(ROWS, 2)), rng.normal(size=(2, ROWS))
    if design == "time":
        noise = lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], noise)
    d = 0.7 * x[:, 0] + noise[0]
    y = d + x[:, 0] + noise[1]
    rows = {
        "outcome": np.argsort(y),
        "covariate": np.argsort(x[:, 0]),
        "copies": rng.permutation(np.arange(ROWS) % (ROWS - COPIES)),
    }.get(design, np.arange(ROWS))
    x, y, d = x[rows], y[rows], d[rows]
    y_pred, d_pred = (
        cross_val_predict(LEARNERS[DESIGNS[design][1]], x, target, cv=FOLDS) for target in (y, d)
    )
    folds = np.arange(ROWS) * FOLDS // ROWS
    fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=y_pred, d_pred=d_pred, folds=folds)
    report = diagnose(fit, progress=False)
    return outcomes(report, 1.0).assign(warned=any("fold" in note for note in report.notes))


def main() -> None:
    options = parser(__doc__, DESIGNS).parse_args()
    counts = dict.fromkeys(options.only, options.runs or RUNS)
    runs = simulate(run, counts, jobs=options.jobs, minutes=options.minutes, log=options.log)
    if len(failed := runs[runs.failure != ""]):
        raise SystemExit(failed.groupby(["design", "failure"]).size().to_string())
    rows = []
    for name, found in runs.groupby("design", sort=False):
        corrected = (found.corrected_lower <= 1) & (found.corrected_upper >= 1)
        hits = (found.fit_covers, corrected, found.warned)
        rows.append([*DESIGNS[name], len(found), *(percent(h.mean(), len(h)) for h in hits)])
    header = ["Rows", "Learner", "Runs", "The fit covers", "Corrected covers", "Warned"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
