"""Observational designs that strain the inverse weights: thin tails, noisy learners, small arms."""

from __future__ import annotations

from functools import partial
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from numpy.random import Generator

from ..nonlinear import EFFECT, quantile_fit
from ..selection_and_panels import selection
from .populations import Array, Mean
from .scenario import LINE, LOGIT, Scenario, average_effect, boosting, coin, table


def logistic(
    rng: Generator, run: int, rows: int, log_odds: Mean, mean: Mean, **options: Any
) -> tuple[Any, float]:
    x = rng.standard_normal((rows, 4))
    d = coin(rng, log_odds(x))
    return average_effect(table(x, d + mean(x) + rng.standard_normal(rows), d), **options), 1.0


def _design(name: str, rows: int, log_odds: Mean, mean: Mean, **settings: Any) -> Scenario:
    traits = {k: settings.pop(k, False) for k in ("both_right", "one_right", "poor_overlap")}
    make = partial(logistic, rows=rows, log_odds=log_odds, mean=mean, **settings)
    return Scenario(name, make, **traits)


def _plane(x: Array) -> Array:
    return x[:, 0] + x[:, 1]


def thin_tail(rng: Generator, run: int) -> tuple[Any, float]:
    """The effect is a unit's exponential size, and large units are nearly always treated."""
    size, others = rng.exponential(size=2000), rng.standard_normal((2000, 3))
    d = coin(rng, 2 * size - 2)
    y = (2 + d) * size + others[:, 0] + 0.3 * rng.standard_normal(2000)
    data = table(np.column_stack([size, others]), y, d)
    return average_effect(data, *boosting(n_estimators=60, max_depth=3), n_folds=2), 1.0


def small_groups(rng: Generator, run: int) -> tuple[Any, float]:
    """Five groups of 100 rows, by a label that is no covariate."""
    x = rng.standard_normal((500, 4))
    d = coin(rng, 0.7 * x[:, 0] - 0.5)
    y = d + _plane(x) + rng.standard_normal(500)
    return average_effect(table(x, y, d, group=np.arange(500) % 5)), 1.0


def small_cohorts(rng: Generator, run: int) -> tuple[Any, float]:
    """Two cohorts of about 25 among 400 units. The learner misses a curve in the trends."""
    x = rng.standard_normal((400, 4))
    cohort = np.where(coin(rng, 0.6 * x[:, 0] - 2.05), rng.choice([2.0, 3.0], 400), np.inf)
    unit, time = np.divmod(np.arange(1200), 3) + np.array([[0], [1]])
    trend = x[:, 0] + x[:, 0] ** 2
    y = rng.standard_normal(400)[unit] + time * trend[unit] + (time >= cohort[unit])
    names = [f"x{j}" for j in range(4)]
    frame = pd.DataFrame(x[unit], columns=names).assign(
        unit=unit, time=1.0 * time, cohort=cohort[unit], y=y + rng.standard_normal(1200)
    )
    data = dml.DoubleMLPanelData(frame, "y", "cohort", "time", "unit", names)
    cells = [(start, start - 1, start) for start in (2.0, 3.0)]
    return dml.did.DoubleMLDIDMulti(data, LINE, LOGIT, gt_combinations=cells).fit(), 1.0


WEIGHTS = [
    _design("ate-square", 2000, lambda x: x[:, 0], lambda x: 2 * x[:, 0] ** 2, one_right=True),
    _design(
        "ate-steep-exponential",
        2000,
        lambda x: 1.5 * x[:, 0],
        lambda x: np.exp(x[:, 0]),
        one_right=True,
        poor_overlap=True,
    ),
    _design(
        "ate-curved-propensity",
        1000,
        lambda x: 1.5 * (x[:, 0] ** 2 - 1 + x[:, 1] * x[:, 2]),
        lambda x: x[:, :3].sum(axis=1),
        one_right=True,
        poor_overlap=True,
    ),
    _design(
        "ate-overfit-propensity",
        1000,
        lambda x: np.sin(2 * x[:, 0]) + 0.5 * x[:, 1],
        lambda x: 2 * np.sin(2 * x[:, 0]) + x[:, 1],
        regressor=boosting(n_estimators=50)[0],
        classifier=boosting()[1],
    ),
    Scenario("ate-thin-tail", thin_tail, poor_overlap=True),
]
SMALL = [
    _design("ate-150-rows", 150, lambda x: 0.5 * x[:, 0], _plane, both_right=True),
    _design("ate-50-treated", 1000, lambda x: 0.5 * x[:, 0] - 3.1, _plane, both_right=True),
    _design(
        "att-40-treated",
        1000,
        lambda x: 0.8 * x[:, 0] - 3.5,
        lambda x: _plane(x) + x[:, 0] ** 2,
        score="ATTE",
        one_right=True,
    ),
    Scenario("groups-of-100", small_groups, both_right=True, by="group"),
    Scenario("did-small-cohorts", small_cohorts, one_right=True),
]
OTHER_SCORES = [
    Scenario("quantile-both-wrong", lambda _, run: (quantile_fit(run, (1, 0.8)), EFFECT)),
    Scenario("selection-both-wrong", lambda _, run: (selection(run, "both").fit(), 1.0)),
]
