"""Causal forests and the doubly robust learners: the numbers tested are those that EconML shows."""

import numpy as np
import pytest
from econml.dml import CausalForestDML
from econml.dr import DRLearner, ForestDRLearner, LinearDRLearner, SparseLinearDRLearner
from econml_fits import EFFECT, assert_same_record, draw, fitted, record_of, solution
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from afect_doubleml import diagnose
from afect_doubleml.hosts import adapt

FOREST = {"discrete_treatment": True, "n_estimators": 16, "n_jobs": 1}
FOREST_DR = {"n_estimators": 8, "n_jobs": 1}
SPARSE = {"alpha": 0.01, "alpha_cov": 0.01, "n_jobs": 1}
WEIGHTS = {"sample_weight": np.random.default_rng(1).uniform(0.5, 3, 400)}

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(out-of-bag predictions|suboptimal alpha|too small for a sparse model)"
)


def data_of(levels=2, rows=400, **options):
    return draw(rows, levels=levels, slope=0.3, **options)


def scores_of(record):
    score = record.models[0].effect
    return score.constant[:, 0] / score.left[:, 0]


def with_two_outcomes(data):
    return {**data, "Y": np.column_stack([data["Y"], data["W"][:, 3] - data["T"]])}


@pytest.mark.parametrize(
    ("data", "options", "names"),
    [
        (data_of(), {}, ["T0_1"]),
        (data_of(3), {}, ["T0_1", "T0_2"]),
        (with_two_outcomes(data_of()), {}, ["Y0 | T0_1", "Y1 | T0_1"]),
        (data_of() | WEIGHTS, {"featurizer": PolynomialFeatures(2)}, ["T0_1"]),
        (data_of(), {"n_estimators": 4}, ["T0_1"]),
        (data_of(), {"model_t": DecisionTreeClassifier(max_depth=4)}, ["T0_1"]),
        ({**data_of(), "Y": 1 * (data_of()["Y"] > 0)}, {"discrete_outcome": True}, ["T0_1"]),
    ],
    ids=["binary", "levels", "outcomes", "weights", "few trees", "clipped", "binary outcome"],
)
def test_the_forests_own_scores_are_rebuilt_row_by_row(data, options, names):
    fit = fitted(data, CausalForestDML, **FOREST | options)
    records = adapt(fit)
    assert [name for record in records for name in record.names] == names
    np.testing.assert_array_equal([r.host.coef[0] for r in records], fit.ate_.ravel())
    np.testing.assert_array_equal([r.host.se[0] for r in records], fit.ate_stderr_.ravel())
    kept = fit.rlearner_model_final_._oob_preds.reshape(400, -1)  # overwritten by the scores
    for record, scores in zip(records, kept.T, strict=True):
        np.testing.assert_allclose(scores_of(record), scores[~np.isnan(scores)], atol=1e-9)
        assert not record.stand_in
        if np.isnan(scores).any():
            np.testing.assert_array_equal(record.positions, np.flatnonzero(~np.isnan(scores)))


def test_a_forest_without_a_cache_gives_the_same_record():
    data, options = data_of(), FOREST | {"mc_iters": 2}
    passed = record_of(fitted(data, CausalForestDML, cache=False, **options), data=data)
    assert_same_record(passed, record_of(fitted(data, CausalForestDML, **options)))
    assert passed.host.pooled


def test_a_forest_without_its_doubly_robust_effect_has_a_stand_in():
    record = record_of(fitted(data_of(), CausalForestDML, drate=False, **FOREST))
    assert record.stand_in
    assert record.description.startswith("variance-weighted effect")


@pytest.mark.parametrize(
    ("cls", "options", "levels"),
    [(CausalForestDML, FOREST, 2), (CausalForestDML, FOREST, 3), (ForestDRLearner, FOREST_DR, 2)],
)
def test_a_planted_bias_is_removed(cls, options, levels):
    report = diagnose(fitted(data_of(levels, 1500), cls, **options))
    truth, (lower, upper) = EFFECT * np.arange(1, levels), report.confint(0.99).to_numpy().T
    assert (report.summary["finding"] == "biased").all()
    assert ((lower < truth) & (truth < upper) & (upper < report.summary["coef"])).all()
    assert ("doubly robust scores" in str(report).splitlines()[0]) == (cls is ForestDRLearner)


@pytest.mark.parametrize(
    ("cls", "options", "data"),
    [
        (DRLearner, {}, data_of(3)),
        (DRLearner, {}, draw(levels=2)),
        (DRLearner, {"featurizer": PolynomialFeatures(2, include_bias=False)}, data_of() | WEIGHTS),
        (SparseLinearDRLearner, SPARSE, data_of(3)),
    ],
    ids=["levels", "no X", "weights", "debiased lasso"],
)
def test_a_linear_final_stage_has_its_own_average_tested(cls, options, data):
    fit = fitted(data, cls, **options)
    for level, record in enumerate(adapt(fit), start=1):
        shown = fit.ate_inference(data.get("X"), T1=level)
        assert (record.names, record.stand_in) == ((f"T0_{level}",), False)
        assert record.host.coef == pytest.approx(shown.mean_point)
        assert record.host.se == pytest.approx(np.ravel(shown.stderr_mean))
        assert solution(record.models[0]) == pytest.approx(shown.mean_point)


@pytest.mark.parametrize(
    "options",
    [
        {"model_final": LinearRegression(), "multitask_model_final": True},
        {"model_final": LinearRegression(fit_intercept=False)},
        {"model_final": Ridge(100.0)},
    ],
    ids=["multitask", "no intercept", "ridge"],
)
def test_so_has_one_without_inference(options):
    data = data_of(3)
    fit = fitted(data, DRLearner, **options)
    for level, record in enumerate(adapt(fit), start=1):
        assert not record.stand_in
        assert solution(record.models[0]) == pytest.approx(fit.ate(data["X"], T1=level))


@pytest.mark.parametrize(
    ("cls", "options", "extra"),
    [
        (ForestDRLearner, FOREST_DR, {}),
        (DRLearner, {"model_final": DecisionTreeRegressor(max_depth=2)}, {}),
        (SparseLinearDRLearner, SPARSE, WEIGHTS),
        (SparseLinearDRLearner, SPARSE | {"fit_cate_intercept": False}, {}),
    ],
    ids=["forest", "tree", "weighted lasso", "lasso without intercept"],
)
def test_any_other_final_stage_has_the_mean_of_its_scores_tested(cls, options, extra):
    fit = fitted(data_of() | extra, cls, **options)
    record, outcomes = record_of(fit), fit._cached_values.nuisances[0]
    mean = np.average(outcomes[:, 1] - outcomes[:, 0], weights=extra.get("sample_weight"))
    assert record.stand_in
    assert record.description.startswith("mean of the doubly robust scores")
    assert [*record.host.coef, *solution(record.models[0])] == pytest.approx([mean, mean])


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize(("cls", "options"), [(LinearDRLearner, {}), (CausalForestDML, FOREST)])
def test_each_arm_has_the_propensity_of_its_own_level(cls, options, levels):
    fit = fitted(data_of(levels), cls, **options)
    record = adapt(fit)[-1]
    arms, subspaces = record.models[0].weighted.arms, record.models[0].subspaces[:-1]
    for subspace in subspaces:
        column = record.targets[:, subspace.other_targets[0]]
        assert subspace.other_predictions.mean() == pytest.approx(column.mean(), abs=0.02)
    assert [arm.weight[0] for arm in arms] == [1, -1, 0][: len(arms)]
    exact = arms if cls is LinearDRLearner or levels == 2 else arms[:1]
    for arm, subspace in zip(exact, subspaces, strict=False):
        chance = np.abs(1 - arm.marker[1] - subspace.other_predictions[:, 0])
        np.testing.assert_allclose(arm.riesz, arm.weight / chance)


def test_a_forests_groups_average_its_scores():
    data = data_of()
    fit, older = fitted(data, CausalForestDML, **FOREST), data["X"][:, 0] > 0
    scores = fit.rlearner_model_final_._oob_preds.ravel()
    found = diagnose(fit, by=older, basis="polynomial").summary["coef"]
    np.testing.assert_allclose(found, [np.nanmean(scores[~older]), np.nanmean(scores[older])])
