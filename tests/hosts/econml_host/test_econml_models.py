"""Each supported estimator: EconML's own numbers are reported, and a planted bias is removed."""

import numpy as np
import pandas as pd
import pytest
from codes import warned
from econml.dml import DML, CausalForestDML, KernelDML, LinearDML, NonParamDML, SparseLinearDML
from econml.dr import LinearDRLearner
from econml.inference import BootstrapInference
from econml.iv.dml import OrthoIV
from econml.sklearn_extensions.linear_model import StatsModelsLinearRegression
from econml_fits import EFFECT, draw, estimator, fitted, record_of, solution
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Lasso, LassoCV, LinearRegression
from sklearn.preprocessing import (
    FunctionTransformer,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)
from sklearn.tree import DecisionTreeRegressor

from afect_doubleml import diagnose
from afect_doubleml.bases import SplineBasis
from afect_doubleml.hosts import adapt

ROWS = 2000
WEIGHTS = {"sample_weight": np.random.default_rng(1).uniform(0.5, 3, ROWS)}
FREQUENCIES = {"freq_weight": 1 + np.arange(ROWS) % 3, "sample_var": np.full(ROWS, 0.2)}
GROUPS = {"groups": np.arange(ROWS) % 500}
SQUARES = PolynomialFeatures(2, include_bias=False)
DISCRETE = {"discrete_treatment": True}


def design(*extras, **options):
    data = draw(ROWS, **options)
    for extra in extras:
        data |= extra
    return data


def without_controls(data):
    return {"Y": data["Y"], "T": data["T"], "X": np.hstack([data["X"], data["W"][:, :3]])}


def with_binary_instrument(data):
    Z = 1 * (data["Z"] > 0)
    T = 1 * (data["T"] - data["Z"] + 2 * Z > 1)
    return {**data, "Z": Z, "T": T, "Y": data["Y"] + EFFECT * (T - data["T"])}


# The class, its options, the data, and the true values of the rows for average effects.
CASES = {
    "constant": (LinearDML, {}, design(), [EFFECT]),
    "varying": (LinearDML, {}, design(slope=0.3), [EFFECT]),
    "X alone": (LinearDML, {}, without_controls(design(slope=0.3)), [EFFECT]),
    "binary": (LinearDML, DISCRETE, design(levels=2), [EFFECT]),
    "three levels": (LinearDML, DISCRETE, design(levels=3, slope=0.3), [EFFECT, 2 * EFFECT]),
    "featurizer": (LinearDML, {"featurizer": SQUARES}, design(slope=0.3), [EFFECT]),
    "own intercept": (
        LinearDML,
        {"featurizer": PolynomialFeatures(1), "fit_cate_intercept": False},
        design(slope=0.3),
        [EFFECT],
    ),
    "weights": (LinearDML, {}, design(WEIGHTS, slope=0.3), [EFFECT]),
    "frequencies": (LinearDML, {}, design(FREQUENCIES), [EFFECT]),
    "both weights": (LinearDML, {}, design(WEIGHTS, FREQUENCIES, slope=0.3), [EFFECT]),
    "groups": (LinearDML, {}, design(GROUPS, slope=0.3), [EFFECT]),
    "iterations": (LinearDML, {"mc_iters": 2}, design(slope=0.3), [EFFECT]),
    "median": (LinearDML, {"mc_iters": 3, "mc_agg": "median"}, design(), [EFFECT]),
    "tuned": (LinearDML, {"model_y": LassoCV(), "model_t": "linear"}, design(), [EFFECT]),
    "DML": (
        DML,
        {"model_final": StatsModelsLinearRegression(fit_intercept=False)},
        design(slope=0.3),
        [EFFECT],
    ),
    "IV": (OrthoIV, {}, design(instruments=1), [EFFECT]),
    "IV varying": (OrthoIV, {}, design(WEIGHTS, instruments=1, slope=0.3), [EFFECT]),
    "IV groups": (OrthoIV, {"mc_iters": 2}, design(GROUPS, instruments=1), [EFFECT]),
    "IV two": (OrthoIV, {}, design(instruments=2), [EFFECT]),
    "IV two varying": (OrthoIV, {}, design(WEIGHTS, instruments=2, slope=0.3), [EFFECT]),
    "IV projected": (OrthoIV, {"projection": True}, design(instruments=2), [EFFECT]),
    "IV binary": (
        OrthoIV,
        {**DISCRETE, "discrete_instrument": True},
        with_binary_instrument(design(instruments=1)),
        [EFFECT],
    ),
    "DR": (LinearDRLearner, {}, design(levels=2), [EFFECT]),
    "DR varying": (LinearDRLearner, {}, design(WEIGHTS, levels=2, slope=0.3), [EFFECT]),
    "DR three levels": (LinearDRLearner, {}, design(levels=3, slope=0.3), [EFFECT, 2 * EFFECT]),
    "DR featurizer": (
        LinearDRLearner,
        {"featurizer": SQUARES, "mc_iters": 2},
        design(levels=2, slope=0.3),
        [EFFECT],
    ),
    "DR clipped": (LinearDRLearner, {"min_propensity": 0.4}, design(GROUPS, levels=2), [EFFECT]),
}


def averages(summary):
    return summary[~summary.index.str.contains(": ")]


def assert_removes_the_bias(rows, truth):
    assert rows["rejected"].all()
    assert (abs(rows["coef"] - truth) > 4 * rows["se"]).all()
    assert (abs(rows["corrected_coef"] - truth) < 3 * rows["corrected_se"]).all()
    assert (rows["corrected_se"] < 2.5 * rows["se"]).all()


def assert_scores_solve_to_the_host(fit):
    for record in adapt(fit):
        np.testing.assert_allclose(solution(record.models[0]), record.host.coef, atol=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_the_host_is_reported_and_a_planted_bias_is_removed(case):
    cls, options, data, truth = CASES[case]
    fit = fitted(data, cls, **options)
    if "mc_iters" not in options:
        assert_scores_solve_to_the_host(fit)
    rows = averages(diagnose(fit).summary)
    shown = [fit.ate_inference(data.get("X"), T0=0, T1=t + 1) for t in range(len(truth))]
    np.testing.assert_allclose(rows["coef"], np.ravel([s.mean_point for s in shown]), rtol=1e-10)
    np.testing.assert_allclose(rows["se"], np.ravel([s.stderr_mean for s in shown]), rtol=1e-10)
    assert_removes_the_bias(rows, truth)


@pytest.mark.parametrize(
    ("cls", "options"),
    [(LinearDML, {}), (OrthoIV, {"instruments": 1}), (LinearDRLearner, {"levels": 2})],
)
def test_right_learners_raise_no_alarm_in_any_row(cls, options):
    summary = diagnose(fitted(design(slope=0.3, bend=0, **options), cls)).summary
    assert len(summary) == 3
    assert not summary["rejected"].any()


@pytest.mark.parametrize("cls", [LinearDML, LinearDRLearner])
def test_coefficients_follow_the_average_effects(cls):
    data = design(levels=3, slope=0.3)
    data["X"] = pd.DataFrame({"age": data["X"][:, 0], "size": data["W"][:, 3] ** 2})
    fit = fitted(data, cls, **(DISCRETE if cls is LinearDML else {}))
    summary = diagnose(fit).summary
    assert summary.index[0] == "T0_1"
    for level in (1, 2):
        if cls is LinearDML:
            parts = fit.intercept__inference(), fit.coef__inference()
            coef, se = (
                np.column_stack([getattr(part, name) for part in parts])[level - 1]
                for name in ("point_estimate", "stderr")
            )
        else:
            parts = fit.intercept__inference(level), fit.coef__inference(level)
            coef = np.hstack([part.point_estimate for part in parts])
            se = np.hstack([part.stderr for part in parts])
        rows = summary.loc[[f"T0_{level}: {name}" for name in ("intercept", "age", "size")]]
        np.testing.assert_allclose(rows[["coef", "se"]].T, [coef, se], rtol=1e-10)
        truth = level * np.array([EFFECT, 0.3, 0])
        assert (abs(rows["corrected_coef"] - truth) < 3 * rows["corrected_se"]).all()


@pytest.mark.parametrize("cls", [LinearDML, OrthoIV, LinearDRLearner])
def test_a_bias_in_the_slope_alone_is_found_in_that_row(cls):
    rng = np.random.default_rng(2)
    X, W, noise = rng.normal(size=(4000, 1)), rng.normal(size=(4000, 2)), rng.normal(size=(3, 4000))
    missed = np.abs(W[:, 0]) - np.sqrt(2 / np.pi)
    Z = missed + noise[0]
    T = {LinearDML: Z, OrthoIV: Z + noise[1], LinearDRLearner: 1 * (Z > 0)}[cls]
    data = {"Y": EFFECT * T + missed * X[:, 0] + noise[2], "T": T, "X": X, "W": W}
    summary = diagnose(fitted(data | ({"Z": Z} if cls is OrthoIV else {}), cls)).summary
    assert list(summary["rejected"]) == [False, False, True]
    slope = summary.iloc[2]
    assert abs(slope["corrected_coef"]) < 0.5 * abs(slope["coef"])


def test_several_treatments_and_outcomes():
    data, rng = design(slope=0.3), np.random.default_rng(3)
    second = np.abs(data["W"][:, 3]) + rng.normal(size=ROWS)
    other = -second + 2 * np.abs(data["W"][:, 3]) + rng.normal(size=ROWS)
    data["T"] = pd.DataFrame({"price": data["T"], "ads": second})
    data["Y"] = pd.DataFrame({"sales": data["Y"], "cost": other})
    fit = fitted(data)
    assert_scores_solve_to_the_host(fit)
    rows = averages(diagnose(fit).summary)
    assert list(rows.index) == ["sales | price", "sales | ads", "cost | price", "cost | ads"]
    shown = fit.const_marginal_ate_inference(data["X"])
    np.testing.assert_allclose(rows["coef"], shown.mean_point.ravel(), rtol=1e-10)
    np.testing.assert_allclose(rows["se"], shown.stderr_mean.ravel(), rtol=1e-10)
    assert list(rows["rejected"]) == [True, False, False, True]
    assert_removes_the_bias(rows.iloc[[0, 3]], [EFFECT, -1])


@pytest.mark.parametrize("cls", [LinearDML, LinearDRLearner])
def test_a_discrete_outcome(cls):
    data = design(levels=2)
    data["Y"] = 1 * (data["Y"] > EFFECT * data["T"])  # so the effect is zero
    fit = fitted(data, cls, discrete_outcome=True, **(DISCRETE if cls is LinearDML else {}))
    rows, shown = diagnose(fit).summary, fit.ate_inference()
    np.testing.assert_allclose(rows["coef"], shown.mean_point)
    np.testing.assert_allclose(rows["se"], shown.stderr_mean)
    assert_removes_the_bias(rows, 0)


@pytest.mark.parametrize("constant", [False, True])
def test_a_featurized_treatment_has_a_row_per_feature(constant):
    data = design()
    data["T"] = data["T"][:, None]
    fit = fitted(data, treatment_featurizer=PolynomialFeatures(2, include_bias=constant))
    report = diagnose(fit)
    shown = fit.const_marginal_ate_inference()
    assert list(report.summary.index) == ["T0", "T0^2"]
    np.testing.assert_allclose(report.summary["coef"], shown.mean_point[-2:])
    np.testing.assert_allclose(report.summary["se"], shown.stderr_mean[-2:])
    assert_removes_the_bias(report.summary.iloc[:1], EFFECT)
    assert any("featurized" in note for note in report.notes)


@pytest.mark.parametrize("slope", [None, 0.3])
def test_spline_features_that_sum_to_one_keep_econmls_least_norm_effects(slope):
    data = draw(slope=slope)
    data["T"] = data["T"][:, None]
    fit = fitted(data, treatment_featurizer=SplineTransformer(n_knots=3))
    record = record_of(fit)
    shown = np.ravel(fit.const_marginal_ate(data.get("X")))
    np.testing.assert_allclose(solution(record.models[0])[:5], shown, atol=1e-8)
    assert any("least-norm" in note.text for note in record.notes)


@pytest.mark.parametrize("slope", [None, 0.3])
@pytest.mark.ignoring("outcome_in_covariates")
def test_several_instruments_do_not_test_the_rounding_of_an_exact_outcome(slope):
    data = draw(instruments=3, slope=slope)
    data["Y"] = data["W"] @ np.arange(4.0)
    summary = diagnose(fitted(data, OrthoIV)).summary
    assert (summary[["bias", "bias_se"]] == 0).all(axis=None)


def test_auto_learners_are_recovered_without_a_seed_or_a_cache():
    data = draw(120)
    fit = LinearDML().fit(**data)
    record = record_of(fit, data=data)
    np.testing.assert_allclose(solution(record.models[0]), fit.ate())
    assert any("tuned or chose" in note.text for note in record.notes)
    assert not any("tuned" in note.text for note in record_of(fitted(data)).notes)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_final_stage_without_inference_gets_the_sandwich_standard_error(intercept):
    data = design(slope=0.3)
    fit = fitted(data, DML, model_final=LinearRegression(fit_intercept=intercept))
    report, reference = diagnose(fit), fitted(data).ate_inference(data["X"])
    assert report.summary["coef"].iloc[0] == pytest.approx(fit.ate(data["X"]))
    assert report.summary["se"].iloc[0] == pytest.approx(reference.stderr_mean, rel=0.01)
    assert any("no standard error" in note for note in report.notes)
    assert_removes_the_bias(report.summary.iloc[:1], EFFECT)


@pytest.mark.parametrize("slope", [None, 0.3])
def test_bootstrap_standard_errors_are_reported_as_they_are(slope):
    data = draw(slope=slope)
    fit = estimator().fit(**data, cache_values=True, inference=BootstrapInference(5, n_jobs=1))
    record = record_of(fit)
    assert record.host.se[0] == pytest.approx(fit.ate_inference(data.get("X")).stderr_mean)
    assert any("bootstrap" in note.text for note in record.notes)


def test_collinear_features_keep_the_average_effect():
    data = design(slope=0.3)
    copied = FunctionTransformer(lambda X: np.hstack([X, 2 * X, 0 * X]))
    report = diagnose(fitted(data, featurizer=copied))
    expected = diagnose(fitted(data)).summary.iloc[0]
    assert len(report.summary) == 4  # the column of zeros has no row
    columns = ["coef", "bias", "bias_se", "corrected_se"]
    np.testing.assert_allclose(
        *(row[columns].astype(float) for row in (report.summary.iloc[0], expected)), rtol=1e-6
    )
    assert any("collinear" in note for note in report.notes)


@pytest.mark.parametrize("cls", [LinearDML, LinearDRLearner])
def test_the_origin_and_units_of_x_do_not_change_the_average_effect(cls):
    data, columns = design(slope=0.3, levels=2), ["coef", "se", "bias", "bias_se", "corrected_se"]
    moved = {**data, "X": 2000 + 10 * data["X"]}
    options = {"model_propensity": LinearDiscriminantAnalysis()} if cls is LinearDRLearner else {}
    found, expected = (diagnose(fitted(d, cls, **options)).summary[columns] for d in (moved, data))
    np.testing.assert_allclose(found.iloc[0], expected.iloc[0], rtol=1e-4)


def test_an_average_that_is_zero_by_construction_has_no_row():
    fit = fitted(draw(slope=0.3), featurizer=StandardScaler(), fit_cate_intercept=False)
    record = record_of(fit)
    assert record.names == ("T0: X0",)
    np.testing.assert_allclose(solution(record.models[0]), fit.coef_)
    assert any("zero by construction" in note.text for note in record.notes)


@pytest.mark.parametrize("key", ["X", "T"])
def test_scales_that_defeat_econml_raise_a_warning(key):
    data = design(slope=0.3)
    data["T"] = np.column_stack([data["T"], np.random.default_rng(4).normal(size=ROWS)])
    expected = diagnose(fitted(data)).summary
    units = {"X": lambda scale: scale, "T": lambda scale: [1, scale]}[key]
    fine = diagnose(fitted({**data, key: data[key] * units(1e4)})).summary
    np.testing.assert_allclose(fine.iloc[0, :4].tolist(), expected.iloc[0, :4].tolist(), rtol=1e-4)
    for scale in (1e9, 1e-9):
        with warned("badly_scaled"):
            diagnose(fitted({**data, key: data[key] * units(scale)}))


def test_correlated_instruments_give_the_noise_of_their_one_strong_direction():
    data = design(instruments=1, slope=0.3)
    copies = data["Z"][:, None] + 0.01 * np.random.default_rng(5).normal(size=(ROWS, 3))
    # One basis for both, or the two searches would choose different terms by chance.
    fits = [fitted(d, OrthoIV) for d in (data, {**data, "Z": copies})]
    one, three = (diagnose(fit, basis=SplineBasis()).summary for fit in fits)
    np.testing.assert_allclose(three["bias_se"], one["bias_se"], rtol=0.05)
    assert (abs(three["bias"] - one["bias"]) < 0.2 * one["bias_se"]).all()


@pytest.mark.parametrize("cls", [LinearDML, LinearDRLearner, KernelDML])
def test_rows_copied_within_groups_add_no_precision(cls):
    data = draw(500, levels=2, slope=0, bend=0)
    copied = {key: np.repeat(values, 4, axis=0) for key, values in data.items()}
    report = diagnose(fitted({**copied, "groups": np.arange(ROWS) // 4}, cls))
    once = diagnose(fitted(data, cls)).summary.iloc[0]
    assert report.summary["corrected_se"].iloc[0] == pytest.approx(once["corrected_se"], rel=0.15)
    assert not report.summary["rejected"].any()
    assert any("own standard error ignores them" in note for note in report.notes)


def test_trimmed_rows_are_left_out():
    if "trimming_threshold" not in LinearDRLearner.__init__.__code__.co_varnames:
        pytest.skip("this release of EconML does not trim")
    fit = fitted(design(levels=2), LinearDRLearner, trimming_threshold=0.35)
    assert len(record_of(fit).x) == ROWS - fit.n_samples_trimmed_ < ROWS
    report = diagnose(fit)
    assert report.summary["coef"].iloc[0] == pytest.approx(fit.ate())
    assert_removes_the_bias(report.summary, EFFECT)
    assert any("trimmed" in note for note in report.notes)


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (CausalForestDML, {"n_estimators": 8, "n_jobs": 1}),
        (NonParamDML, {"model_final": DecisionTreeRegressor(max_depth=2)}),
        (SparseLinearDML, {"n_jobs": 1}),
        (KernelDML, {}),
        (DML, {"model_final": Lasso(0.01, fit_intercept=False)}),
    ],
)
def test_other_final_stages_are_tested_on_their_first_stage(cls, options):
    data = design(WEIGHTS, slope=0)
    fit = fitted(data, cls, **options)
    report = diagnose(fit)
    y, t = fit.residuals_[:2]
    slope = StatsModelsLinearRegression(fit_intercept=False).fit(t[:, None], y, **WEIGHTS)
    row = report.summary.loc["T0"]
    assert row["coef"] == pytest.approx(slope.coef_[0])
    assert row["se"] == pytest.approx(slope.coef_stderr_[0], rel=0.01)
    assert_removes_the_bias(report.summary, EFFECT)
    assert f"not the interval of {cls.__name__}'s own final stage" in " ".join(str(report).split())
    assert f"variance-weighted effect, not {cls.__name__}'s own" in str(report).splitlines()[0]
    passed = diagnose(fitted(data, cls, cache=False, **options), data=data)
    pd.testing.assert_frame_equal(passed.summary, report.summary)
