"""The models that the benchmarks time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLPLR
from doubleml.data import DoubleMLPanelData
from doubleml.did import DoubleMLDIDMulti
from doubleml.did.datasets import make_did_CS2021
from econml.dml import LinearDML
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

QUIET = {"verbose": -1, "n_jobs": 1}


def boosted(data: DoubleMLData) -> DoubleMLPLR:
    return DoubleMLPLR(data, LGBMRegressor(**QUIET), LGBMClassifier(**QUIET))


def simulated(rows: int, width: int, learner: Any = None, **options: Any) -> DoubleMLPLR:
    """Lines in every covariate, a wave, a product and a region, so that the basis has work."""
    rng, learner = np.random.default_rng(0), learner or LinearRegression()
    x = rng.standard_normal((rows, width))
    mean = x @ (0.7 / np.arange(1, width + 1)) + np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] * x[:, 2]
    mean += (x[:, 3] > 0) & (x[:, 4] > 0.5)
    d = mean + rng.standard_normal(rows)
    y = 0.5 * d + mean + rng.standard_normal(rows)
    return DoubleMLPLR(DoubleMLData.from_arrays(x, y, d), learner, learner, **options)


def with_arms(rows: int, arms: int, modifiers: int = 3) -> LinearDML:
    """A sound fit, with an effect for each arm but the first and each of 1, X₁, X₂, ..."""
    rng = np.random.default_rng(0)
    x, w = rng.standard_normal((rows, modifiers)), rng.standard_normal((rows, 5))
    t = np.argmax(0.3 * w @ rng.standard_normal((5, arms)) + rng.gumbel(size=(rows, arms)), axis=1)
    y = 0.2 * t + x[:, 0] + w[:, 0] + rng.standard_normal(rows)
    learners = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    fit = LinearDML(**learners, discrete_treatment=True, cv=5, random_state=0)
    return fit.fit(y, t, X=x, W=w, cache_values=True)


def with_treatments(rows: int, count: int, *, as_covariates: bool = True) -> DoubleMLPLR:
    """``count`` of 20 treatments. By default DoubleML makes each a covariate of the others."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, 10))
    mean = x[:, 0] + np.sin(2 * x[:, 1])
    d = 0.5 * mean[:, None] + rng.standard_normal((rows, 20))
    y = 0.3 * d.sum(axis=1) + mean + rng.standard_normal(rows)
    data = DoubleMLData.from_arrays(x, y, d[:, :count], use_other_treat_as_covariate=as_covariates)
    return DoubleMLPLR(data, LinearRegression(), LinearRegression())


def event_study(units: int, periods: int, every: int = 1) -> DoubleMLDIDMulti:
    """Linear learners, a cohort for each period but the first two, and one cell in ``every``."""
    np.random.seed(0)  # noqa: NPY002  The generator uses the global state.
    table = make_did_CS2021(units, dgp_type=1, n_periods=periods, n_pre_treat_periods=2)
    return some_cells(table, (LinearRegression(), LogisticRegression()), every)


def some_cells(table: pd.DataFrame, learners: tuple[Any, Any], every: int) -> DoubleMLDIDMulti:
    """One cell in ``every``, of a table from ``make_did_CS2021``."""
    data = DoubleMLPanelData(table, "y", "d", "t", "id", ["Z1", "Z2", "Z3", "Z4"])
    cells = DoubleMLDIDMulti(data, *learners).gt_combinations
    return DoubleMLDIDMulti(data, *learners, gt_combinations=cells[::every])
