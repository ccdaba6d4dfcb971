"""Error rates of an event study of 50 states, whose cells are too small to test alone.

    python -m examples.studies.small_cohorts

Five cohorts of 8 states adopt a policy with an effect of 1, and 10 states never do. The fits have
DoubleML's default of five folds.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from doubleml.data import DoubleMLPanelData
from doubleml.did import DoubleMLDIDMulti
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import diagnose

from .simulation import markdown, outcomes, percent, tabulate

RUNS, YEARS, EFFECT = 200, 6, 1.0
STARTS = (2, 3, 4, 5, 6, np.inf)
CELLS = [(g, g - 1, t) for g in np.arange(2.0, YEARS + 1) for t in np.arange(g, YEARS + 1)]


@dataclass(frozen=True)
class Design:
    """How strongly the trends and the adoption follow a parabola that the linear learners miss."""

    trend: float = 0.0
    adoption: float = 0.0
    controls: str = "not_yet_treated"
    covariates: int = 1
    cohorts: tuple[int, ...] = (8, 8, 8, 8, 8, 10)
    options: dict[str, Any] = field(default_factory=dict)


DESIGNS = {
    "sound": Design(),
    "sound, never-treated controls, 3 covariates": Design(controls="never_treated", covariates=3),
    "sound, cohorts of 2 to 4": Design(cohorts=(4, 3, 2, 3, 2, 36)),
    "outcome wrong": Design(trend=1.0),
    "outcome wrong, weights not normalised": Design(
        trend=1.0, options={"in_sample_normalization": False}
    ),
    "outcome wrong, experimental score": Design(trend=1.0, options={"score": "experimental"}),
    "outcome wrong, cross-sections": Design(trend=1.0, options={"panel": False}),
    "propensity wrong": Design(adoption=1.5),
    "both wrong": Design(trend=1.0, adoption=1.5),
    "both wrong, cross-sections": Design(trend=1.0, adoption=1.5, options={"panel": False}),
}


def _panel(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    states = sum(design.cohorts)
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (states, design.covariates))
    parabola = x[:, 0] ** 2 - 1
    eagerness = design.adoption * parabola + rng.logistic(size=states)
    starts = np.repeat(STARTS, design.cohorts)[np.argsort(np.argsort(-eagerness))]
    state, year = np.repeat(np.arange(states), YEARS), np.tile(np.arange(1.0, YEARS + 1), states)
    frame = pd.DataFrame(x[state]).add_prefix("x").assign(state=state, t=year, g=starts[state])
    trend = (0.3 * x[:, 0] + design.trend * parabola)[state] * year
    noise = rng.standard_normal(states)[state] + rng.standard_normal(len(frame))
    frame["y"] = EFFECT * (year >= frame.g) + trend + noise
    return frame


def fitted(design: Design, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    if design.options.get("panel", True):
        frame = _panel(design, rng)
    else:  # other units in each year
        years = [_panel(design, rng).query(f"t == {year + 1}") for year in range(YEARS)]
        frame = pd.concat(years, ignore_index=True).assign(state=lambda rows: rows.index)
    data = DoubleMLPanelData(frame, "y", "g", "t", "state", list(frame.filter(regex="^x")))
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from the global state.
    learners = LinearRegression(), LogisticRegression()
    return DoubleMLDIDMulti(data, *learners, CELLS, design.controls, **design.options).fit()


def run(design: str, seed: int) -> pd.DataFrame:
    rows = outcomes(diagnose(fitted(DESIGNS[design], seed)), EFFECT)
    return rows[rows.doubts != "untested"]


def table(runs: pd.DataFrame) -> str:
    lines = []
    for (design, is_overall), rows in runs.groupby(["design", runs.name == "overall"], sort=False):
        shares = rows.finding == "biased", rows.fit_covers, rows.covers, rows.in_doubt
        rates = (percent(share.astype(float).mean(), rows.seed.nunique()) for share in shares)
        bias = ((rows.coef - rows.effect) / rows.se).mean()
        effects = "overall" if is_overall else "event times"
        lines.append([design, effects, f"{bias:.1f}", *rates, f"{rows.width.median():.2f}"])
    rates = ["Rejects", "The fit covers", "`confint` covers", "In doubt"]
    return markdown(["Learners", "Effects", "Bias, in se", *rates, "Width"], lines)


def main() -> None:
    tabulate(__doc__, DESIGNS, run, RUNS, table, page="did.md", block="states")


if __name__ == "__main__":
    main()
