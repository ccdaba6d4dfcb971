"""Designs that draw and fit their own data, and the parts that they share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import doubleml as dml
import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from numpy.random import Generator
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .populations import Array

LINE = LinearRegression()
LOGIT = make_pipeline(StandardScaler(), LogisticRegression(C=100, max_iter=1000))


@dataclass(frozen=True)
class Scenario:
    """``make`` takes a generator and the run's number, and returns a fit and its true effects.

    The true bias is not worked out, so ``both_right`` or ``one_right`` marks the design as sound.
    ``by`` names a column of groups to diagnose.
    """

    name: str
    make: Callable[[Generator, int], tuple[Any, Any]]
    both_right: bool = False
    one_right: bool = False
    poor_overlap: bool = False
    set_aside: bool = False
    by: str | None = None
    missing: str | None = None  # what must be there before it can run

    def at_most(self, runs: int) -> int:
        return runs


def boosting(**settings: Any) -> tuple[Any, Any]:
    """A regressor and a classifier."""
    settings |= {"verbose": -1, "n_jobs": 1}
    return LGBMRegressor(**settings), LGBMClassifier(**settings)


def coin(rng: Generator, log_odds: Array) -> Array:
    return 1.0 * (rng.random(len(log_odds)) < expit(log_odds))


def seed_from(rng: Generator) -> int:
    return int(rng.integers(2**31))


def table(x: Array, y: Array, d: Array, **others: Array) -> dml.DoubleMLData:
    """Columns named ``z`` and ``cluster`` take those roles. Any other is no covariate."""
    names = [f"x{j}" for j in range(x.shape[1])]
    frame = pd.DataFrame(x, columns=names).assign(y=y, d=d, **others)
    roles = {f"{role}_cols": role for role in ("z", "cluster") if role in others}
    return dml.DoubleMLData(frame, "y", "d", names, **roles)


def average_effect(
    data: dml.DoubleMLData, regressor: Any = LINE, classifier: Any = LOGIT, **options: Any
) -> dml.DoubleMLIRM:
    """``classifier`` may be an array of known propensities."""
    if not isinstance(classifier, np.ndarray):
        return dml.DoubleMLIRM(data, regressor, classifier, **options).fit()
    known = {"d": {"ml_m": classifier[:, None]}}
    return dml.DoubleMLIRM(data, regressor, LOGIT, **options).fit(external_predictions=known)
