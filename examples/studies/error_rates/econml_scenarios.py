"""EconML fits, each with the population's effects."""

from __future__ import annotations

from typing import Any

import numpy as np
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from numpy.random import Generator
from scipy.special import softmax

from .scenario import LINE, LOGIT, Scenario, boosting, coin, seed_from


def missed_curve(rng: Generator, run: int) -> tuple[Any, float]:
    w = rng.standard_normal((1500, 6))
    bend = 0.35 * np.abs(w[:, 0]) * np.sign(w[:, 1])
    t = 0.5 * w[:, 2] + bend + rng.standard_normal(1500)
    y = t + w[:, 2] + 1.5 * bend + rng.standard_normal(1500)
    fit = LinearDML(model_y=LINE, model_t=LINE, random_state=seed_from(rng))
    return fit.fit(y, t, W=w, cache_values=True), 1.0


def weighted_rows(rng: Generator, run: int) -> tuple[Any, float]:
    """Sample weights, a right propensity and a curved outcome."""
    w = rng.standard_normal((1500, 4))
    t = coin(rng, 0.6 * w[:, 0] - 0.4 * w[:, 1])
    y = t + w[:, 0] + w[:, 1] ** 2 + rng.standard_normal(1500)
    fit = LinearDRLearner(
        model_regression=LINE, model_propensity=LOGIT[-1], random_state=seed_from(rng)
    )
    return fit.fit(y, t, W=w, sample_weight=rng.uniform(0.5, 2, 1500), cache_values=True), 1.0


def four_arms(rng: Generator, run: int) -> tuple[Any, Any]:
    """Large units seldom stay at the baseline, and each effect grows with the size."""
    size, others = rng.exponential(size=3000), rng.standard_normal((3000, 3))
    chances = softmax(np.outer(size - 1, [0, 0.7, 1.4, 2]), axis=1)
    t = (rng.random((3000, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    y = (2 + t / 2) * size + others[:, 0] + 0.3 * rng.standard_normal(3000)
    regressor, classifier = boosting(n_estimators=60, max_depth=3)
    fit = LinearDRLearner(
        model_regression=regressor, model_propensity=classifier, random_state=seed_from(rng)
    )
    return fit.fit(y, t, W=np.column_stack([size, others]), cache_values=True), [0.5, 1.0, 1.5]


ECONML = [
    Scenario("econml-dml-both-wrong", missed_curve),
    Scenario("econml-dr-weighted", weighted_rows, one_right=True),
    Scenario("econml-four-arms-thin-tail", four_arms, poor_overlap=True),
]
