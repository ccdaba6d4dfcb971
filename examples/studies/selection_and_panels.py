"""Level, power and coverage for DoubleML's sample selection and panel models.

    python -m examples.studies.selection_and_panels

All learners are linear. In each design a parabola in one covariate enters nothing, the treatment,
the outcome, the selection, or both the treatment and the outcome. Only the last is biased, by about
three standard errors.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import diagnose

from .simulation import markdown, outcomes, parser, percent, simulate

ROWS, PERIODS, FOLDS = 1200, 4, 2
EFFECT = 1.0
X = ["a", "b"]
LINE, LOGIT = LinearRegression(), LogisticRegression(C=100)
# Whether the parabola enters the treatment, the outcome and the selection.
CURVES = {
    "sound": (0, 0, 0),
    "treatment": (1, 0, 0),
    "outcome": (0, 1, 0),
    "selection": (0, 0, 1),
    "both": (1, 1, 0),
}


class Draw:
    """Covariates, and the two regressions' parts that depend on them."""

    def __init__(self, seed: int, curves: str, height: float) -> None:
        self.rng = np.random.default_rng(seed)
        self.frame = pd.DataFrame(self.rng.uniform(-2, 2, (ROWS, 2)), columns=X)
        a, b = self.frame.a, self.frame.b
        in_d, in_y, self.in_s = (on * height * (a**2 - 4 / 3) for on in CURVES[curves])
        self.in_d, self.in_y = in_d + 0.3 * b, in_y + 0.5 * a + 0.3 * b

    def noise(self) -> Any:
        return self.rng.normal(size=ROWS)

    def coin(self, odds: Any) -> Any:
        return 1.0 * (self.rng.random(ROWS) < expit(odds))

    def with_outcome(self, d: Any, extra: Any = 0.0, **columns: Any) -> pd.DataFrame:
        return self.frame.assign(d=d, y=EFFECT * d + self.in_y + extra + self.noise(), **columns)


def panel(seed: int, curves: str, approach: str) -> Any:
    draw, unit = Draw(seed, curves, 0.3), np.arange(ROWS) // PERIODS
    fixed = draw.noise()[unit] + draw.frame.b.groupby(unit).transform("mean")
    d = draw.in_d + fixed + draw.noise()
    frame = draw.with_outcome(d, fixed, unit=unit, time=np.arange(ROWS) % PERIODS)
    data = dml.DoubleMLPanelData(frame, "y", "d", "time", "unit", X, static_panel=True)
    return dml.DoubleMLPLPR(data, LINE, LINE, n_folds=FOLDS, approach=approach)


def selection(seed: int, curves: str) -> Any:
    draw = Draw(seed, curves, 0.41)
    d = draw.coin(draw.in_d)
    selected = draw.coin(0.8 + 0.5 * d + 0.3 * draw.frame.b + draw.in_s)
    frame = draw.with_outcome(d, s=selected)
    data = dml.DoubleMLSSMData(frame.assign(y=frame.y * selected), "y", "d", X, s_col="s")
    return dml.DoubleMLSSM(data, LINE, LOGIT, LOGIT, n_folds=FOLDS)


# Each design's row in the table, its model, and its runs with each parabola.
DESIGNS: dict[str, tuple[str, Callable[[int, str], Any], int]] = {
    "ssm": ("`DoubleMLSSM`", selection, 200),
    **{
        name: (f"`DoubleMLPLPR`, `{name}`", partial(panel, approach=name), 20)
        for name in ("cre_general", "cre_normal", "wg_approx", "fd_exact")
    },
}


def run(design: str, seed: int) -> pd.DataFrame:
    name, curves = design.split("/")
    np.random.seed(seed)  # noqa: NPY002  DoubleML draws its folds from the global state.
    return outcomes(diagnose(DESIGNS[name][1](seed, curves).fit(), progress=False), EFFECT)


def table(runs: pd.DataFrame) -> str:
    def share(hits: pd.Series) -> str:
        return percent(hits.astype(float).mean(), len(hits)) if len(hits) else ""

    rows = []
    for name, (label, _, _) in DESIGNS.items():
        cells = {curves: runs[runs.design == f"{name}/{curves}"] for curves in CURVES}
        if len(biased := cells["both"]):
            unbiased = pd.concat([cell for curves, cell in cells.items() if curves != "both"])
            bias = ((biased.coef - biased.effect) / biased.se).mean()
            rejections = [share(cell.finding == "biased") for cell in cells.values()]
            coverage = [
                f"{share(cell.groupby('seed').covers.mean())} "
                f"({100 * cell.fit_covers.astype(float).mean():.0f})"
                for cell in (unbiased, biased)
            ]
            rows.append([label, len(biased), *rejections, f"{bias:.1f}", *coverage])
    header = ["Design", "Runs", "Rejects: sound", "Treatment wrong", "Outcome wrong"]
    header += ["Selection wrong", "Both wrong", "Bias of both, in se"]
    return markdown([*header, "Covers: unbiased", "Covers: both wrong"], rows)


def main() -> None:
    options = parser(__doc__, DESIGNS).parse_args()
    counts = {
        f"{name}/{curves}": options.runs or DESIGNS[name][2]
        for name in options.only
        for curves in CURVES
        if curves != "selection" or name == "ssm"
    }
    runs = simulate(run, counts, jobs=options.jobs, minutes=options.minutes, log=options.log)
    if len(failed := runs[runs.failure != ""]):
        raise SystemExit(failed.groupby(["design", "failure"]).size().to_string())
    print(table(runs))


if __name__ == "__main__":
    main()
