"""``refit=True`` tests a seeded copy where the folds are lost, and leaves the user's fit alone."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from econml.dml import CausalForestDML, LinearDML, NonParamDML
from econml.dr import LinearDRLearner
from econml.inference import StatsModelsInference
from econml.iv.dml import OrthoIV
from econml_fits import EFFECT, draw, estimator, fitted, refusal
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures

from afect_doubleml import Report, diagnose

DATA, BINARY = draw(slope=0.3), draw(slope=0.3, levels=2)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 400)
FOREST = RandomForestRegressor(5, min_samples_leaf=20)
CASES = {
    "linear": (LinearDML, DATA, {}),
    "weights": (LinearDML, DATA | {"sample_weight": WEIGHTS}, {}),
    "groups": (LinearDML, DATA | {"groups": np.arange(400) // 4}, {}),
    "iterations": (LinearDML, DATA, {"mc_iters": 2}),
    "two outcomes": (LinearDML, DATA | {"Y": np.c_[DATA["Y"], -DATA["Y"]]}, {}),
    "other errors": (LinearDML, DATA | {"inference": StatsModelsInference("nonrobust")}, {}),
    "instrument": (OrthoIV, draw(slope=0.3, instruments=1), {}),
    "three levels": (LinearDRLearner, draw(slope=0.3, levels=3), {}),
    "forest": (CausalForestDML, BINARY, {"discrete_treatment": True, "n_estimators": 40}),
    "stand-in": (NonParamDML, DATA, {"model_final": LinearRegression()}),
}


def unseeded(data=DATA, cls=LinearDML, **options):
    np.random.seed(0)  # noqa: NPY002
    return fitted(data, cls, cache=False, random_state=None, **options)


@pytest.mark.parametrize("case", CASES)
def test_the_copy_is_the_fit_that_a_seed_would_have_given(case):
    cls, data, options = CASES[case]
    fit = unseeded(data, cls, **options)
    before, state = joblib.hash(fit), repr(np.random.get_state())  # noqa: NPY002
    report = diagnose(fit, data=data, refit=True, rng=7, attach=False)
    assert (joblib.hash(fit), repr(np.random.get_state())) == (before, state)  # noqa: NPY002
    seeded = fitted(data, cls, random_state=7, **options)
    pd.testing.assert_frame_equal(report.summary, diagnose(seeded, rng=7).summary)


def test_the_report_shows_both_estimates_and_says_whose_interval_was_tested():
    fit = unseeded()
    report = diagnose(fit, data=DATA, refit=True, rng=3)
    yours, copys = fit.ate(DATA["X"]), report.summary.coef.iloc[0]
    assert f"{yours:.4g}" != f"{copys:.4g}"
    stored = Report.from_dict(report.to_dict())
    for text in (str(report), report.to_html(), str(stored)):
        assert "in a refitted copy" in text
        assert f"T0 {yours:.4g} (se" in text
        assert f"against {copys:.4g} (se" in text
    assert "fit's own" not in str(report)
    assert "in a refitted copy" in report.methods()
    assert fit.afect_report is report
    assert pickle.loads(pickle.dumps(fit)).afect_report.describes(fit)


def test_learners_that_draw_from_the_global_generator_give_the_same_copy_twice():
    fit = unseeded(model_y=FOREST, model_t=FOREST)
    first = diagnose(fit, data=DATA, refit=True).summary
    np.random.seed(5)  # noqa: NPY002
    pd.testing.assert_frame_equal(first, diagnose(fit, data=DATA, refit=True).summary)


@pytest.mark.parametrize("kind", ["count", "splitter", "generator", "cache"])
def test_the_last_line_of_the_refusal_works(kind):
    data = DATA | {"sample_weight": WEIGHTS}
    cv = {"splitter": KFold(3, shuffle=True), "generator": KFold(3).split(WEIGHTS)}.get(kind, 3)
    if kind == "cache":
        fit = fitted(data, random_state=None, mc_iters=3, mc_agg="median")
    else:
        fit = unseeded(data, cv=cv)
    line = refusal(fit, data=data).splitlines()[-1].strip()
    assert line.endswith("refit=True)")
    assert "refitted copy" in str(eval(line, {"diagnose": diagnose, "fit": fit, **data}))
    assert fit.cv is cv or kind == "cache"
    assert getattr(cv, "random_state", None) is None


def test_without_its_data_it_asks_for_them():
    with refused("refit_needed", r"data=dict\(Y=Y, T=T, X=X, W=W\), refit=True\)$"):
        diagnose(unseeded(), refit=True)


def test_nothing_is_refitted_where_the_folds_are_known():
    for fit in (fitted(DATA), fitted(DATA, random_state=None)):
        assert diagnose(fit, refit=True).to_dict() == diagnose(fit).to_dict()
    with refused("invalid_input", "True or False"):
        diagnose(fit, refit="yes")


def test_other_data_are_pointed_out():
    with warned("estimate_differs", "Check that `data`"):
        diagnose(unseeded(), data=DATA | {"Y": -DATA["Y"]}, refit=True)
    with refused("wrong_data", "`W` is missing"):
        diagnose(unseeded(), data=DATA | {"W": None}, refit=True)


def test_groups_are_those_of_the_copy():
    report = diagnose(unseeded(), data=DATA, refit=True, by=DATA["X"][:, 0] > 0, rng=1)
    expected = diagnose(fitted(DATA), by=DATA["X"][:, 0] > 0, rng=1)
    pd.testing.assert_frame_equal(report.summary, expected.summary)
    assert "refitted copy" in str(report)


def test_a_wrapper_of_dowhy_needs_no_data_and_has_every_level_tested():
    pytest.importorskip("dowhy")
    data = draw(900, levels=3)
    wrapper = estimator(LinearDRLearner, random_state=None).dowhy.fit(**data)
    assert refusal(wrapper).endswith("diagnose(fit, refit=True)")
    value = wrapper.estimate_.value
    report = diagnose(wrapper, refit=True, rng=1)
    assert wrapper.estimate_.value == value
    assert f"{float(np.ravel(value)[0]):.4g} (se" in str(report)
    plain = diagnose(fitted(data, LinearDRLearner), rng=1).summary
    np.testing.assert_allclose(report.summary[["coef", "se"]], plain[["coef", "se"]])


def test_a_stand_in_is_not_offered_for_the_average_effect_and_the_route_that_is_covers():
    rng = np.random.default_rng(0)
    X, W = rng.uniform(size=(2000, 1)), rng.normal(size=(2000, 2))
    T = 0.5 * W[:, 0] + (0.3 + 1.7 * X[:, 0]) * rng.normal(size=2000)
    data = {"Y": 3 * EFFECT * X[:, 0] ** 2 * T + rng.normal(size=2000), "T": T, "X": X, "W": W}
    truth = 3 * EFFECT * np.mean(X**2)
    report = diagnose(fitted(data, NonParamDML, model_final=LinearRegression()))
    assert report.confint().iloc[0, 0] > truth
    for text in (str(report), report.to_html()):
        assert "to report" not in text
        assert "Report the" not in text
        assert "Do not publish this interval" in text
    squares = PolynomialFeatures(2, include_bias=False)
    lower, upper = diagnose(fitted(data, featurizer=squares)).confint(0.999).iloc[0]
    assert lower < truth < upper
