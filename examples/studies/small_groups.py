"""Error rates of groups of 150 rows, which borrow the whole sample's predictions.

    python -m examples.studies.small_groups [--publish]

A run cuts 2,400 rows into 16 ranges of a covariate, and tests the effect in each. The fits have
DoubleML's default of five folds.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import diagnose

from .simulation import markdown, outcomes, tabulate

RUNS, ROWS, GROUPS, COVARIATES, EFFECT = 200, 2400, 16, 8, 0.5
FURTHER = 4  # one run in so many has the further models
CLUSTER_ROWS = 3
# Whether the outcome and the treatment follow a wave and a product, which linear learners miss.
SCENARIOS = {"none": (0, 0), "outcome": (1, 0), "treatment": (0, 1), "both": (1, 1)}
LINE, LOGIT = LinearRegression(), LogisticRegression(C=1e4)
BOOSTING = LGBMRegressor(n_estimators=50, n_jobs=1, verbose=-1)


@dataclass(frozen=True)
class Model:
    kind: str
    treatment: str
    learners: tuple[Any, ...]
    roles: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)


MAIN = {"PLR": Model("PLR", "dose", (LINE, LINE)), "IRM": Model("IRM", "binary", (LINE, LOGIT))}
MODELS = MAIN | {
    "PLR, boosting": Model("PLR", "dose", (BOOSTING, BOOSTING)),
    "PLR, IV-type score": Model("PLR", "dose", (LINE,) * 3, options={"score": "IV-type"}),
    "PLR, clusters": Model("PLR", "shared", (LINE, LINE), {"cluster_cols": "cluster"}),
    "PLIV": Model("PLIV", "induced", (LINE,) * 3, {"z_cols": "dose"}),
    "IRM on the treated": Model("IRM", "binary", (LINE, LOGIT), options={"score": "ATTE"}),
    "IIVM": Model("IIVM", "taken", (LINE, LOGIT, LOGIT), {"z_cols": "binary"}),
}


def draw(scenario: str, seed: int) -> pd.DataFrame:
    """The last covariate rises with the rows, so that each cluster lies in one group."""
    rng, (in_outcome, in_treatment) = np.random.default_rng(seed), SCENARIOS[scenario]
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (ROWS, COVARIATES))
    x[:, -1].sort()
    missed, cluster = np.sin(3 * x[:, 0]) + 0.7 * x[:, 1] * x[:, 2], np.arange(ROWS) // CLUSTER_ROWS
    index, noise = 0.3 * x[:, 3] + 0.6 * in_treatment * missed, rng.standard_normal((5, ROWS))
    frame = pd.DataFrame(x).add_prefix("x").assign(cluster=cluster, dose=index + noise[0])
    frame["shared"] = index + np.sqrt(0.5) * (noise[0] + noise[1, cluster])
    frame["induced"] = frame.dose + 0.5 * noise[2] + noise[3]
    frame["binary"] = 1 * (rng.random(ROWS) < expit(index))
    frame["taken"] = 1 * (rng.random(ROWS) < 0.1 + 0.8 * frame.binary)
    base = 0.5 * x[:, 3] + 1.5 * in_outcome * missed
    for d in ("dose", "induced", "binary", "taken"):
        frame[f"y_{d}"] = EFFECT * frame[d] + base + noise[2]
    frame["y_shared"] = EFFECT * frame.shared + base + np.sqrt(0.5) * (noise[2] + noise[4, cluster])
    return frame


def fitted(model: Model, frame: pd.DataFrame) -> Any:
    covariates, d = list(frame.filter(regex="^x")), model.treatment
    data = dml.DoubleMLData(frame, f"y_{d}", d, covariates, **model.roles)
    return getattr(dml, f"DoubleML{model.kind}")(data, *model.learners, **model.options).fit()


def run(design: str, seed: int) -> pd.DataFrame:
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from the global state.
    frame, labels = draw(design, seed), np.arange(ROWS) * GROUPS // ROWS
    rows = pd.concat(
        outcomes(diagnose(fitted(model, frame), by=labels), EFFECT).assign(case=name)
        for name, model in (MAIN if seed % FURTHER else MODELS).items()
    )
    return rows[rows.doubts != "untested"]


def table(runs: pd.DataFrame) -> str:
    """The groups of a run share their learners, so an error is that of a mean over the runs."""
    runs = runs.assign(rejects=runs.finding == "biased")
    shares = runs[["rejects", "fit_covers", "covers", "in_doubt"]].astype(float) * 100
    by_run = shares.groupby([runs.case, runs.design, runs.seed], sort=False).mean()
    cells = by_run.groupby(level=["case", "design"], sort=False)
    rates, errors = cells.mean(), cells.sem().covers
    widths = runs.groupby(["case", "design"], sort=False).width.median()
    lines = [
        [
            case,
            *(" / ".join(map("{:.0f}".format, rates.loc[case][name])) for name in shares),
            " / ".join(map("{:.1f}".format, widths[case])),
            f"{errors[case].max():.1f}",
        ]
        for case in runs.case.unique()
    ]
    header = ["Model", "Rejects", "The fit covers", "`confint` covers", "In doubt", "Width"]
    return markdown([*header, "Error of the coverage"], lines)


def main() -> None:
    tabulate(__doc__, SCENARIOS, run, RUNS, table, page="groups.md", block="small")


if __name__ == "__main__":
    main()
