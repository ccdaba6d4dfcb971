"""A doubt says that the interval may not cover. Low power, a small arm or a clip is no doubt."""

import causaldata
import numpy as np
import pandas as pd
import pytest
from codes import warned
from crossfits import arguments, arm_arguments, out_of_fold, report_of
from doubleml import DoubleMLData, DoubleMLIRM
from econml.dr import LinearDRLearner
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from afect_doubleml import diagnose


def job_training(score):
    """The NSW trainees with CPS controls, nine in ten of whom resemble no trainee."""
    trial, survey = (d.load_pandas().data for d in (causaldata.nsw_mixtape, causaldata.cps_mixtape))
    frame = pd.concat([trial[trial.treat == 1], survey]).drop(columns="data_id").astype(float)
    logit = make_pipeline(StandardScaler(), LogisticRegression())
    np.random.seed(0)  # noqa: NPY002
    data = DoubleMLData(frame, "re78", "treat")
    return DoubleMLIRM(data, LinearRegression(), logit, score=score).fit()


def test_a_clip_does_not_hide_poor_overlap():
    fit = job_training("ATE")
    with warned("overlap"):
        report = diagnose(fit)
    clipped = np.mean(fit.predictions["ml_m"] <= 0.01)
    assert report.details.clipped_share["treat"] == pytest.approx(clipped)
    assert f"{clipped:.0%} of the population" in str(report)
    stored = report.to_dict()["summary"][0]
    assert (stored["in_doubt"], stored["doubts"]) == (True, "overlap")


def test_a_large_pool_of_controls_is_no_poor_overlap():
    report = diagnose(job_training("ATTE"))
    assert report.details.effective_share["treat"] < 0.05
    assert (report.summary.doubts["treat"], report.details.clipped_share["treat"]) == ("", 0)
    assert "n_rep" in str(report)


def test_econmls_clip_is_counted_and_a_harmless_one_casts_no_doubt():
    found = arm_arguments(2000)
    fit = LinearDRLearner(
        model_regression=LinearRegression(),
        model_propensity=LogisticRegression(),
        min_propensity=0.3,
        random_state=0,
    ).fit(found["y"], found["d"], W=found["x"], cache_values=True)
    propensity = LogisticRegression().fit(found["x"], found["d"]).predict_proba(found["x"])
    details = diagnose(fit).details.iloc[0]
    assert details.clipped_share == pytest.approx(np.mean(propensity.min(axis=1) < 0.3), abs=0.05)
    assert not details.in_doubt


@pytest.mark.parametrize("options", [{}, {"basis": "spline"}])
def test_a_part_of_the_population_that_is_never_treated_is_noticed(options):
    found = arm_arguments(3000)
    never = found["x"][:, 2] > 0.5
    found |= {"d": found["d"] * ~never, "propensity": np.where(never, 0.01, found["propensity"])}
    with warned("overlap"):
        report = report_of(found, **options)
    assert report.details.unreached_share["d"] > 0.9 * never.mean()


@pytest.mark.parametrize(("every", "doubts"), [(20, ""), (75, "overlap")])
@pytest.mark.ignoring("overlap")
def test_a_small_arm_is_in_doubt_only_under_ten_effective_rows(every, doubts):
    found = arm_arguments() | {
        "folds": np.arange(600) // 200,
        "propensity": np.full(600, 1 / every),
    }
    assert (
        report_of(found | {"d": 1.0 * (np.arange(600) % every == 0)}).summary.doubts["d"] == doubts
    )


@pytest.mark.parametrize("folds", [2, 5])
def test_many_covariates_cast_doubt_on_a_basis_within_folds_however_large_those_are(folds):
    found = arguments(width=60, folds=np.arange(600) % folds)
    with warned("many_covariates", r"\b60 covariates"):
        assert report_of(found, gram="damped").summary.doubts["d"] == "many_covariates"


@pytest.mark.parametrize(("slope", "finding"), [(0.0, "inconclusive"), (1.0, "no bias detected")])
def test_learners_that_predict_nothing_blind_the_test_and_cast_no_doubt(slope, finding):
    rng = np.random.default_rng(1)
    x, d = rng.standard_normal((900, 12)), rng.standard_normal(900)
    y = slope * x[:, 0] + rng.standard_normal(900)
    found = {"y": y, "d": d, "x": x, "y_pred": slope * x[:, 0], "d_pred": np.zeros(900)}
    row = report_of(found | {"folds": np.arange(900) % 3}).summary.iloc[0]
    assert (row.finding, row.in_doubt) == (finding, False)


@pytest.mark.parametrize(("in_outcome", "least", "most"), [(1, 4, 6), (0, 0, 1)])
def test_many_weak_terms_cast_doubt_only_where_they_bias_the_estimate(in_outcome, least, most):
    doubts = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, folds = rng.standard_normal((1000, 10)), np.arange(1000) % 5
        products = np.sum((x @ np.triu(rng.normal(0, 0.11, (10, 10)), 1)) * x, axis=1)
        d, y = np.outer([1, in_outcome], products) + rng.standard_normal((2, 1000))
        lines = {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
        doubts += report_of(
            {"y": y, "d": d, "x": x, "folds": folds, **lines}
        ).summary.doubts.tolist()
    assert least <= doubts.count("basis_exhausted") <= most


def test_curves_of_which_the_search_finds_only_some_cast_doubt():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, folds = rng.standard_normal((500, 20)), np.arange(500) % 5
        d, y = np.sum(x**2 - 1, axis=1) / np.sqrt(20) + rng.standard_normal((2, 500))
        found = {"y": y, "d": d, "x": x, "folds": folds, "y_pred": 0 * y, "d_pred": 0 * d}
        assert report_of(found).summary.doubts.tolist() == ["basis_exhausted"]


def test_a_small_arm_whose_bias_is_removed_is_not_in_doubt():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((1000, 4))
        d = 1.0 * (rng.random(1000) < expit(0.4 * x[:, 0] ** 2 - 3))
        y = x[:, 1] + 1.5 * x[:, 0] ** 2 + rng.standard_normal(1000)
        found = {"y": y, "d": d, "x": x, "folds": np.arange(1000) % 5}
        found |= {"y0_pred": x[:, 1], "y1_pred": x[:, 1], "propensity": np.full(1000, 0.08)}
        row = report_of(found).summary.iloc[0]
        assert abs(row.corrected_coef) < 3 * row.corrected_se < row.coef
        assert not row.in_doubt


def test_fold_se_is_the_spread_of_the_estimate_over_draws_of_the_folds():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 4))
    propensity = expit(0.5 * x[:, 0])
    d = 1.0 * (rng.random(300) < propensity)
    found = {"y": x[:, 0] + rng.standard_normal(300), "d": d, "x": x, "propensity": propensity}
    found |= {"y0_pred": x[:, 0], "y1_pred": x[:, 0]}
    draws = np.array([rng.permutation(300) % 5 for _ in range(30)])
    reports = [report_of(found | {"folds": folds}) for folds in draws]
    spread = np.std([report.summary.corrected_coef["d"] for report in reports], ddof=1)
    assert np.median([r.details.fold_se["d"] for r in reports]) == pytest.approx(spread, rel=0.35)
    assert "n_rep" in str(reports[0])
    repeated = {k: np.tile(found[k][:, None], 10) for k in ("y0_pred", "y1_pred", "propensity")}
    assert "n_rep" not in str(report_of(found | repeated | {"folds": draws[:10].T}))
