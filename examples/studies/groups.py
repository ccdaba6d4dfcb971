"""Error rates of group effects, conditional effects and contrasts.

    python -m examples.studies.groups

A run draws one table, fits each model once, and tests all that is derived from it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from doubleml.irm.datasets import make_heterogeneous_data
from econml.dml import LinearDML
from lightgbm import LGBMRegressor
from scipy.special import expit
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression

from afect_doubleml import diagnose

from .simulation import finished, markdown, outcomes, parser, percent

ROWS, FOLDS, RUNS = 1200, 2, 200
# Whether the outcome and the treatment follow a parabola that the linear learners miss.
SCENARIOS = {"sound": (0, 0), "outcome": (1, 0), "treatment": (0, 1), "both": (1, 1)}
HETEROGENEOUS = "heterogeneous"
# The parabola's size in each outcome, for a bias of about three standard errors.
BENDS = {"binary": 0.7, "level": 1.25, "contrast": 0.45, "dose": 0.37, "taken": 0.72}
STEP = np.sqrt(0.8)  # between the four values of c, for a variance of one
FURTHER = 4  # one run in so many has the further models

Case = tuple[str, Any, dict[str, Any], Any]  # a name, a fit, what to test, and the true effects


def draw(scenario: str, seed: int) -> pd.DataFrame:
    """Every effect is 0.5 + 0.3 c. The product of a and c is a covariate, as the outcomes need."""
    rng, (in_outcome, in_treatment) = np.random.default_rng(seed), SCENARIOS[scenario]
    a, b = rng.uniform(-np.sqrt(3), np.sqrt(3), (2, ROWS))
    c = STEP * (rng.integers(4, size=ROWS) - 1.5)
    index, chance = 0.3 * a + 0.5 * in_treatment * (b**2 - 1), rng.random(ROWS)
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "ac": a * c, "high": 1 * (c > 0)})
    frame["binary"] = 1 * (chance < expit(index))
    frame["level"] = 1 + (chance < expit(index - 0.5)) - (1 - chance < expit(-index - 0.5))
    frame["contrast"], frame["dose"] = frame.level, index + rng.standard_normal(ROWS)
    frame["taken"] = 1 * (rng.random(ROWS) < 0.1 + 0.8 * frame.binary)
    noise = 0.5 * a + rng.standard_normal(ROWS)
    for d, bend in BENDS.items():
        frame[f"y_{d}"] = (0.5 + 0.3 * c) * frame[d] + in_outcome * bend * (b**2 - 1) + noise
    return frame


def planted(scenario: str, seed: int) -> Iterator[Case]:
    frame, covariates = draw(scenario, seed), ["a", "b", "c", "ac"]
    line, logit = LinearRegression(), LogisticRegression(C=1e4)

    def fit(cls: type, d: str, *learners: Any, z: str | None = None, **options: Any) -> Any:
        data = dml.DoubleMLData(frame, f"y_{d}", d, covariates, z)
        return cls(data, *learners, n_folds=FOLDS, **options).fit()

    groups = pd.get_dummies(frame.high)
    basis = pd.DataFrame({"at -1": (1 - frame.c) / 2, "at 1": (1 + frame.c) / 2})
    in_groups = 0.5 + 0.3 * STEP * np.array([-1, 1])
    at_points = np.array([0.2, 0.8])
    for name, d, second in [("IRM", "binary", logit), ("PLR", "dose", line)]:
        model = fit(getattr(dml, f"DoubleML{name}"), d, line, second)
        yield f"{name} `gate`", model, {"effects": model.gate(groups)}, in_groups
        yield f"{name} `cate`", model, {"effects": model.cate(basis)}, at_points
    model = fit(dml.DoubleMLAPO, "level", line, logit, treatment_level=2)
    yield "APO `gapo`", model, {"effects": model.gapo(groups)}, 2 * in_groups
    yield "APO `capo`", model, {"effects": model.capo(basis)}, 2 * at_points
    model = fit(dml.DoubleMLAPOS, "contrast", line, logit, treatment_levels=[0, 2])
    yield "APOS `causal_contrast`", model, {"effects": model.causal_contrast(0)}, 1.0
    model = fit(dml.DoubleMLIRM, "binary", line, logit, score="ATTE")
    yield "IRM on the treated, `by=`", model, {"by": "high"}, in_groups
    if seed % FURTHER:
        return
    model = fit(dml.DoubleMLIIVM, "taken", line, logit, logit, z="binary")
    yield "IIVM, `by=`", model, {"by": "high"}, in_groups
    model = LinearDML(model_y=line, model_t=line, cv=FOLDS, random_state=seed)
    model.fit(
        frame.y_dose, frame.dose, X=frame[["c"]], W=frame[["a", "b", "ac"]], cache_values=True
    )
    in_sample = 0.5 + 0.3 * frame.c.groupby(frame.high).mean().to_numpy()
    yield "`LinearDML`, `by=`", model, {"by": frame.high}, in_sample


def heterogeneous() -> Iterator[Case]:
    """The group design of DoubleML's coverage study, whose effect is exp(2x) + 3 sin(4x)."""
    frame = make_heterogeneous_data(n_obs=500, p=10, support_size=5, n_x=1)["data"]
    boosting = LGBMRegressor(n_estimators=100, learning_rate=0.05, n_jobs=1, verbose=-1)
    model = dml.DoubleMLPLR(
        dml.DoubleMLData(frame, "y", "d"), LassoCV(alphas=20, cv=3), boosting
    ).fit()
    edges = np.array([0, 0.3, 0.7, 1])
    groups = pd.get_dummies(pd.cut(frame.X_0, edges).astype(str))
    truth = np.diff(np.exp(2 * edges) / 2 - 0.75 * np.cos(4 * edges)) / np.diff(edges)
    yield "PLR `gate`", model, {"effects": model.gate(groups)}, truth


def run(design: str, seed: int) -> pd.DataFrame:
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its data and folds from the global state.
    rows = []
    for case, fit, what, truth in (
        heterogeneous() if design == HETEROGENEOUS else planted(design, seed)
    ):
        report = diagnose(fit, **what)
        lower, upper = report.confint(joint=True).to_numpy().T
        jointly = bool(np.all((lower <= truth) & (truth <= upper)))
        rows.append(outcomes(report, truth).assign(case=case, jointly=jointly))
    return pd.concat(rows)


def _rate(rows: pd.DataFrame, values: pd.Series) -> str:
    """The rows of one run are not independent, so the error is that of a single row's rate."""
    return percent(values.astype(float).mean(), rows.seed.nunique()) if len(rows) else "no runs"


def _bias(rows: pd.DataFrame) -> str:
    return f"{((rows.coef - rows.effect) / rows.se).mean():.1f}"


def tables(runs: pd.DataFrame) -> dict[str, str]:
    tests, coverage, failing = [], [], []
    for case, rows in runs[runs.design.isin(SCENARIOS)].groupby("case", sort=False):
        each = [rows[rows.design == scenario] for scenario in SCENARIOS]
        tests.append([case, *(_rate(r, r.finding == "biased") for r in each), _bias(each[-1])])
        covered = (f"{_rate(r, r.covers)} ({r.jointly.astype(float).mean():.0%})" for r in each)
        coverage.append([case, *covered, _rate(each[-1], each[-1].fit_covers)])
    for name, rows in runs[runs.design == HETEROGENEOUS].groupby("name"):
        rates = rows.finding == "biased", rows.fit_covers, rows.covers, rows.jointly, rows.in_doubt
        failing.append([name, _bias(rows), *(_rate(rows, values) for values in rates)])
    columns = ["Effects", "Sound", "Outcome wrong", "Treatment wrong", "Both wrong"]
    header = ["Group", "Bias, in se", "Rejects", "The fit covers", "`confint` covers"]
    header += ["Jointly", "In doubt"]
    counts = runs.groupby("design", sort=False).seed.nunique()
    return {
        "runs": "Runs: " + ", ".join(f"{name} {count}" for name, count in counts.items()) + ".",
        "rejections": markdown([*columns, "Its bias, in se"], tests),
        "coverage": markdown([*columns, "The fit's own, both wrong"], coverage),
        "heterogeneous": markdown(header, failing),
    }


def main() -> None:
    options = parser(__doc__, [*SCENARIOS, HETEROGENEOUS]).parse_args()
    print(*tables(finished(run, options, RUNS)).values(), sep="\n\n")


if __name__ == "__main__":
    main()
