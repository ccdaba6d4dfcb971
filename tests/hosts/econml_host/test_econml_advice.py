"""Advice about EconML's and DoWhy's objects is met, and each remedy then gives a report."""

import numpy as np
import pytest
from advice import assert_followed, values
from econml.dml import CausalForestDML, LinearDML
from econml.dr import LinearDRLearner
from econml_fits import Witness, draw, estimator, fitted, true_folds
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml import diagnose

DATA, SLOPED, ROW = draw(), draw(slope=0.3), np.arange(400)
WEIGHTED = DATA | {"sample_weight": 1.0 + ROW % 3}


def with_data(data, of=DATA):
    return diagnose(fitted(of, cache=False), data=data)


def with_folds(change):
    fit = fitted(DATA, model_y=Witness(), random_state=None)
    return diagnose(fit, folds=change(true_folds(fit, DATA["Y"])))


def groups(intercept):
    given = SLOPED | {"X": SLOPED["X"] - SLOPED["X"].mean()}
    return diagnose(fitted(given, fit_cate_intercept=intercept), by=SLOPED["W"][:, 1] > 0)


class Once(LinearRegression):
    """A learner that reads a resource which is gone after the first fit."""

    is_open = True

    def fit(self, X, y, sample_weight=None):
        if not Once.is_open:
            raise OSError("the file is closed")
        return super().fit(X, y, sample_weight)


def copied(seed):
    Once.is_open = True
    fit = fitted(DATA, cache=False, model_y=Once(), random_state=seed)
    Once.is_open = False
    return diagnose(fit, data=DATA, refit=True)


class Noisy(LinearRegression):
    def predict(self, X):
        return super().predict(X) + np.random.default_rng().normal(size=len(X))


def doubly_robust(learner):
    fit = estimator(LinearDRLearner, model_regression=learner)
    return diagnose(fit.fit(**draw(levels=2), cache_values=True))


def scaled(scale):
    t = np.column_stack([DATA["T"], scale * np.random.default_rng(1).normal(size=400)])
    return diagnose(fitted(DATA | {"T": t}))


def averaged(cls, **options):
    return diagnose(fitted(SLOPED, cls, **options))


CASES = {
    "Call its `fit` first": [lambda: diagnose(estimator()), lambda: diagnose(fitted(DATA))],
    "Pass the same rows and columns in the same order": values(
        with_data, "data", DATA | {"W": DATA["W"][:, :3]}, DATA
    ),
    "that you gave to `fit`": values(with_data, "data", DATA, WEIGHTED, of=WEIGHTED),
    "as a dict": values(with_data, "data", list(DATA.values()), DATA),
    "Use the keywords of the estimator's `fit`": values(
        with_data, "data", {key.lower(): value for key, value in DATA.items()}, DATA
    ),
    "Pass one column of labels per iteration": values(
        with_folds, "change", lambda folds: np.c_[folds, folds], lambda folds: folds
    ),
    "Pass the labels of the folds that it used": values(
        with_folds, "change", lambda folds: folds[::-1], lambda folds: folds
    ),
    "Estimate it with an intercept": values(groups, "intercept", False, True),
    "fit it yourself with an integer `random_state`": values(copied, "seed", None, 0),
    "the same on every call": values(doubly_robust, "learner", Noisy(), LinearRegression()),
    "Standardise them, drop redundant columns": values(scaled, "scale", 1e-16, 1),
    "fit LinearDML with a `featurizer` that follows the effect": [
        lambda: averaged(CausalForestDML, n_estimators=8),
        lambda: averaged(LinearDML, featurizer=PolynomialFeatures(1, include_bias=False)),
    ],
}


@pytest.mark.parametrize("advice", CASES)
def test_each_remedy_gives_a_report(advice):
    assert_followed(advice, CASES[advice])
