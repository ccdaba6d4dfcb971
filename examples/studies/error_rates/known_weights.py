"""Every score with a propensity, where only the known propensities adjust for some strata.

The strata are no covariate, so the fit is right only through its weights. Every effect is 1.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from econml.dr import LinearDRLearner
from numpy.random import Generator
from scipy.special import expit, logit
from sklearn.frozen import FrozenEstimator
from sklearn.tree import DecisionTreeClassifier

from .populations import Array
from .scenario import LINE, LOGIT, Scenario, average_effect, coin, seed_from, table

# Each stratum's share of the rows, its chance of treatment and its mean outcome.
STRATA = np.array([[0.06, 0.1, 0.0], [0.06, 0.3, 4.0], [0.8, 0.5, 0.0], [0.08, 0.8, 2.0]])
ROWS = 3000


def _draw(rng: Generator) -> tuple[Array, Array, Array, Array]:
    """The covariates, the propensity, the treatment and the untreated outcome."""
    x = rng.standard_normal((ROWS, 4))
    _, chance, level = rng.choice(STRATA, ROWS, p=STRATA[:, 0]).T
    d = coin(rng, logit(chance))
    return x, chance, d, x[:, 0] + level + rng.standard_normal(ROWS)


def _knowing(x: Array, chance: Array) -> FrozenEstimator:
    """A classifier that looks up each row's chance, for hosts that take no predictions."""
    both = np.vstack([x, x]), np.repeat([0.0, 1.0], len(x))
    return FrozenEstimator(DecisionTreeClassifier().fit(*both, np.append(1 - chance, chance)))


def ate(rng: Generator, run: int, **others: Array) -> tuple[Any, float]:
    x, chance, d, y = _draw(rng)
    return average_effect(table(x, y + d, d, **others), classifier=chance), 1.0


def potential_outcome(rng: Generator, run: int) -> tuple[Any, float]:
    x, chance, d, y = _draw(rng)
    data = table(x, y + d - STRATA[:, 0] @ STRATA[:, 2], d)
    return dml.DoubleMLAPO(data, LINE, _knowing(x, chance), treatment_level=1).fit(), 1.0


def local_effect(rng: Generator, run: int) -> tuple[Any, float]:
    x, chance, z, y = _draw(rng)
    keen = rng.standard_normal(ROWS)
    d = z * (keen > -0.5)
    one_sided = {"always_takers": False, "never_takers": True}
    data = table(x, y + d + keen, d, z=z)
    return dml.DoubleMLIIVM(data, LINE, _knowing(x, chance), LOGIT, subgroups=one_sided).fit(), 1.0


def quantile(rng: Generator, run: int) -> tuple[Any, float]:
    x, chance, d, y = _draw(rng)
    fit = dml.DoubleMLQTE(table(x, y + d, d), LOGIT, _knowing(x, chance), 0.8, n_folds=3)
    return fit.fit(), 1.0


def selection(rng: Generator, run: int) -> tuple[Any, float]:
    """The outcomes of the treated are seldom seen outside the largest stratum."""
    x, chance, _, y = _draw(rng)
    d = coin(rng, 0.5 * x[:, 1])
    seen = np.array([np.full(ROWS, 0.7), np.where(chance == 0.5, 0.85, 0.3)])
    s = coin(rng, logit(np.where(d, seen[1], seen[0])))
    levels = np.vstack([np.column_stack([x, np.full(ROWS, level)]) for level in (0, 1)])
    frame = pd.DataFrame(x).add_prefix("x").assign(y=(y + d) * s, d=d, s=s)
    data = dml.DoubleMLSSMData(frame, "y", "d", list(frame)[:4], s_col="s")
    return dml.DoubleMLSSM(data, LINE, _knowing(levels, seen.ravel()), LOGIT).fit(), 1.0


def trends(rng: Generator, run: int, panel: bool) -> tuple[Any, float]:
    """The strata have their own trends. Cross-sections see each unit in one period."""
    x, chance, d, trend = _draw(rng)
    unit = np.tile(np.arange(ROWS), 1 + panel)
    after = np.repeat([0.0, 1.0], ROWS) if panel else coin(rng, np.zeros(ROWS))
    frame = pd.DataFrame(x[unit]).add_prefix("x")
    frame = frame.assign(
        y=after * (trend + d)[unit] + rng.standard_normal(len(unit)),
        cohort=np.where(d, 2.0, np.inf)[unit],
        time=1 + after,
        unit=unit,
    )
    data = dml.DoubleMLPanelData(frame, "y", "cohort", "time", "unit", list(frame)[:4])
    return dml.did.DoubleMLDIDMulti(data, LINE, _knowing(x, chance), panel=panel).fit(), 1.0


def doubly_robust_learner(rng: Generator, run: int) -> tuple[Any, float]:
    x, chance, d, y = _draw(rng)
    fit = LinearDRLearner(
        model_regression=LINE, model_propensity=_knowing(x, chance), random_state=seed_from(rng)
    )
    return fit.fit(y + d, d, W=x, cache_values=True), 1.0


def by_risk_score(rng: Generator, run: int) -> tuple[Any, float]:
    """In place of the strata there is a score, in which the outcome bends."""
    x, risk = rng.standard_normal((2000, 4)), rng.standard_normal(2000)
    d = coin(rng, 0.9 * risk - 0.5)
    y = d + x[:, 0] + 1.5 * risk + np.abs(risk) + rng.standard_normal(len(x))
    return average_effect(table(x, y, d), classifier=expit(0.9 * risk - 0.5), score="ATTE"), 1.0


_known = partial(Scenario, one_right=True)
KNOWN_WEIGHTS = [
    _known("known-strata", ate),
    _known("known-score-att", by_risk_score),
    _known("known-groups", partial(ate, group=np.arange(ROWS) % 2), by="group"),
    _known("known-potential-outcome", potential_outcome),
    _known("known-late", local_effect),
    _known("known-quantile", quantile),
    _known("known-selection", selection),
    _known("known-did-panel", partial(trends, panel=True)),
    _known("known-did-cross-sections", partial(trends, panel=False)),
    _known("known-econml", doubly_robust_learner),
]
