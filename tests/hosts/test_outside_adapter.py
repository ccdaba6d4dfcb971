"""The adapter for zEpid, a package for which ``CrossFit`` was not designed."""

import pickle

import numpy as np
import pytest
from codes import refused, warned
from sklearn.linear_model import LinearRegression, LogisticRegression
from zepid.causal import doublyrobust
from zepid_adapter import DoubleCrossfitAIPTW, SingleCrossfitAIPTW, as_crossfit, cohort

from afect_doubleml import diagnose

EFFECT = 0.5
LINES, CURVE = "age + income", "age + I(age**2) + income"
CLASSES = [SingleCrossfitAIPTW, DoubleCrossfitAIPTW]


def estimator(frame, cls=SingleCrossfitAIPTW, exposure=LINES, outcome=LINES, bound=False):
    found = cls(frame, "exposed", "outcome")
    found.exposure_model(exposure, LogisticRegression(), bound=bound)
    if frame["outcome"].nunique() == 2:
        found.outcome_model(f"exposed + {outcome}", LogisticRegression())
    else:
        found.outcome_model(f"exposed + {outcome}", LinearRegression())
    return found


def fitted(*arguments, partitions=2, method="median", **options):
    fit = estimator(*arguments, **options)
    fit.fit(n_splits=3, n_partitions=partitions, method=method, random_state=1)
    return fit


@pytest.mark.parametrize("cls", CLASSES)
@pytest.mark.parametrize(
    ("binary", "bound", "method"),
    [(False, False, "median"), (False, [0.45, 0.6], "mean"), (True, 0.45, "median")],
)
def test_the_estimate_is_zepids_own(cls, binary, bound, method):
    frame = cohort(500)
    if binary:
        frame["outcome"] = 1 * (frame["outcome"] > 0)
    options = {"bound": bound, "method": method, "partitions": 3}
    fit, plain = fitted(frame, cls, **options), fitted(frame, cls.__bases__[1], **options)
    name = "risk_difference" if binary else "ace"
    rebuilt = as_crossfit(fit).estimates()
    np.testing.assert_allclose(rebuilt["coef"], getattr(plain, f"{name}_vector"), rtol=1e-10)
    # zEpid averages the variances within folds, each with a degree of freedom less.
    variances = getattr(plain, f"{name}_var_vector")
    np.testing.assert_allclose(rebuilt["se"], np.sqrt(variances), rtol=0.01)
    row = diagnose(fit, basis="polynomial").summary.loc["exposed"]
    assert (row["coef"], row["se"]) == (getattr(plain, name), getattr(plain, f"{name}_se"))


@pytest.mark.parametrize("cls", CLASSES)
def test_a_curve_that_both_learners_miss_is_found_and_corrected(cls):
    fit = fitted(cohort(), cls)
    assert fit.ace_ci[0] > EFFECT
    report = diagnose(fit)
    assert report.summary["finding"].item() == "biased"
    lower, upper = report.confint().iloc[0]
    assert lower < EFFECT < upper
    assert "a curve in `age`" in str(report)


@pytest.mark.parametrize(("exposure", "outcome"), [(CURVE, CURVE), (CURVE, LINES), (LINES, CURVE)])
def test_a_fit_with_a_right_learner_is_left_alone(exposure, outcome):
    report = diagnose(fitted(cohort(), exposure=exposure, outcome=outcome, bound=0.01))
    assert not report.summary["rejected"].item()
    lower, upper = report.confint().iloc[0]
    assert lower < EFFECT < upper


def test_the_covariates_are_the_columns_that_the_formulas_name():
    frame = cohort(300).rename(columns={"income": "net pay"}).set_axis(np.arange(300)[::-1] // 2)
    frame = frame.assign(region=np.resize(["north", "south"], 300), relapse=frame["outcome"] > 0)
    frame.iloc[:5, 0] = np.nan
    with pytest.warns(UserWarning, match="missing data"):
        fit = fitted(frame, exposure="Q('net pay') + C(region)", outcome="exposed:np.abs(age)")
    assert fit.covariates_ == ["age", "net pay", "region"]
    np.testing.assert_allclose(as_crossfit(fit).estimates()["coef"], fit.ace_vector)


def test_a_report_follows_its_fit_through_a_pickle_and_notices_a_refit():
    fit = fitted(cohort(600), partitions=1)
    diagnose(fit)
    loaded = pickle.loads(pickle.dumps(fit))
    loaded.exposure_model(CURVE, LogisticRegression(), bound=0.45)
    assert loaded.afect_report.describes(loaded)
    loaded.fit(n_partitions=1, random_state=1)
    with warned("stale_report"):
        str(loaded.afect_report)


def test_fits_without_predictions_are_refused():
    with refused("not_fitted"):
        diagnose(estimator(cohort(300)))
    with refused("refit_needed", "SingleCrossfitAIPTW from zepid_adapter"):
        diagnose(fitted(cohort(300), doublyrobust.SingleCrossfitAIPTW))
