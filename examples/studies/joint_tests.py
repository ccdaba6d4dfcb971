"""The size and power of the Wald tests, among them that of pre-trends.

    python -m examples.studies.joint_tests

The fit's own test takes its estimates and standard errors, and the report's correlations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from doubleml.data import DoubleMLPanelData
from doubleml.did import DoubleMLDIDMulti
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import Report, diagnose

from .simulation import markdown, percent, tabulate

RUNS, ROWS, YEARS = 200, 1500, 5
LINE, LOGIT = LinearRegression(), LogisticRegression(C=1e4)
# Whether the outcome and the treatment follow a parabola that the linear learners miss, and
# whether the null hypothesis is false.
SCENARIOS = {
    "Both right": (0, 0, 0),
    "Outcome wrong": (1, 0, 0),
    "Treatment wrong": (0, 1, 0),
    "Both wrong": (1, 1, 0),
    "Power, both right": (0, 0, 1),
}

Case = tuple[str, Report, Any, bool]  # a name, a report, the effects to test, and `equal`


def cross_section(scenario: str, rng: np.random.Generator) -> pd.DataFrame:
    """The parabola is stronger in some groups, so that a wrong fit finds them to differ."""
    in_outcome, in_treatment, differs = SCENARIOS[scenario]
    a, b = rng.uniform(-np.sqrt(3), np.sqrt(3), (2, ROWS))
    group, school = rng.integers(4, size=ROWS), rng.integers(30, size=ROWS)
    parabola, effect = (b**2 - 1) * group / 3, 0.15 * differs * group
    index, chance = 0.3 * a + 0.8 * in_treatment * parabola, rng.random(ROWS)
    frame = pd.DataFrame({"a": a, "b": b, "group": group, "school": school})
    frame["binary"], frame["dose"] = 1 * (chance < expit(index)), index + rng.normal(size=ROWS)
    frame["level"] = 1 + (chance < expit(index - 0.7)) - (1 - chance < expit(-index - 0.7))
    frame["shared"] = frame.dose + rng.normal(size=30)[school]
    rest = 0.5 * a + in_outcome * parabola + rng.normal(size=ROWS)
    for d in ("binary", "dose", "level", "shared"):
        frame[f"y_{d}"] = effect * frame[d] / frame[d].std() / 2 + rest
    return frame.assign(y_shared=frame.y_shared + rng.normal(size=30)[school])


def groups(scenario: str, rng: np.random.Generator) -> Iterator[Case]:
    frame = cross_section(scenario, rng)

    def fit(cls: type, d: str, clusters: str | None = None, **options: Any) -> Any:
        data = dml.DoubleMLData(frame, f"y_{d}", d, ["a", "b", "group"], cluster_cols=clusters)
        return cls(data, LINE, LINE if cls is dml.DoubleMLPLR else LOGIT, **options).fit()

    average = fit(dml.DoubleMLIRM, "binary", n_folds=2)
    yield "IRM, 4 groups equal", diagnose(average, by="group"), None, True
    basis = pd.DataFrame({power: frame.group**power for power in range(3)})
    repeated = fit(dml.DoubleMLPLR, "dose", n_folds=2, n_rep=3)
    yield (
        "PLR, `n_rep=3`, `cate` all 0",
        diagnose(repeated, effects=repeated.cate(basis)),
        None,
        False,
    )
    clustered = fit(dml.DoubleMLPLR, "shared", "school", n_folds=2)
    yield "PLR, 30 clusters, 4 groups equal", diagnose(clustered, by="group"), None, True
    levels = fit(dml.DoubleMLAPOS, "level", n_folds=2, treatment_levels=[0, 1, 2])
    yield "APOS, 3 levels equal", diagnose(levels), None, True


def panel(scenario: str, units: int, rng: np.random.Generator) -> pd.DataFrame:
    in_outcome, in_treatment, differs = SCENARIOS[scenario]
    a, b = rng.uniform(-np.sqrt(3), np.sqrt(3), (2, units))
    eagerness = 0.3 * a + in_treatment * (b**2 - 1) + rng.logistic(size=units)
    start = np.where(eagerness > np.median(eagerness), rng.integers(4, YEARS + 1, units), np.inf)
    frame = pd.DataFrame({"id": range(units), "a": a, "b": b, "g": start})
    slope = 0.3 * a + 0.5 * in_outcome * (b**2 - 1) + 3 * differs * (start < np.inf) / units**0.5
    frame = frame.assign(slope=slope, level=rng.normal(size=units))
    frame = frame.merge(pd.DataFrame({"t": np.arange(1.0, YEARS + 1)}), how="cross")
    noise = rng.normal(size=len(frame))
    return frame.assign(y=frame.level + frame.slope * frame.t + (frame.t >= frame.g) + noise)


def pre_trends(scenario: str, rng: np.random.Generator) -> Iterator[Case]:
    for units, folds in ((800, 2), (50, 5)):
        data = DoubleMLPanelData(panel(scenario, units, rng), "y", "g", "t", "id", ["a", "b"])
        fit = DoubleMLDIDMulti(data, LINE, LogisticRegression(), n_folds=folds).fit()
        report = diagnose(fit, effects=fit.aggregate("eventstudy"))
        tested = report.summary.index[report.summary.corrected_coef.notna()]
        before = [name for name in tested if name.startswith("-")]
        yield f"Pre-trends, {units} units", report, before, False


def own_p_value(report: Report, effects: Any, equal: bool) -> float:
    names = list(report.summary.index if effects is None else effects)
    rows, covariance = report.summary.loc[names], report.vcov().loc[names, names].to_numpy()
    scale = (rows.se / rows.corrected_se).to_numpy()
    steps = np.diff(np.eye(len(names)), axis=0) if equal else np.eye(len(names))
    values, matrix = steps @ rows.coef, steps @ (covariance * np.outer(scale, scale)) @ steps.T
    return float(chi2.sf(values @ np.linalg.solve(matrix, values), len(steps)))


def run(scenario: str, seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from the global state.
    for case, report, effects, equal in (*groups(scenario, rng), *pre_trends(scenario, rng)):
        found, own = report.wald_test(effects, equal), own_p_value(report, effects, equal)
        rows.append({"case": case, "ours": found.p_value < 0.05, "own": own < 0.05})
    return pd.DataFrame(rows)


def table(runs: pd.DataFrame) -> str:
    def cell(rows: pd.DataFrame) -> str:
        ours, own = rows[["ours", "own"]].astype(float).mean()
        return f"{percent(ours, len(rows), 1)} ({100 * own:.0f})"

    scenarios = [name for name in SCENARIOS if name in set(runs.design)]
    lines = [
        [case, *(cell(rows[rows.design == name]) for name in scenarios)]
        for case, rows in runs.groupby("case", sort=False)
    ]
    return markdown(["Test", *scenarios], lines)


def main() -> None:
    tabulate(__doc__, SCENARIOS, run, RUNS, table, page="publishing.md", block="wald")


if __name__ == "__main__":
    main()
