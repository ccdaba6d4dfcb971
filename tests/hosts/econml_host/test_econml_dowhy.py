"""EconML estimators inside DoWhy."""

import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, values
from codes import refused
from econml.dml import CausalForestDML, LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from econml_fits import EFFECT, draw, estimator, record_of, solution
from sklearn.preprocessing import SplineTransformer

from afect_doubleml import diagnose

dowhy = pytest.importorskip("dowhy")

CONTROLS = ["a", "b", "c", "e"]


def causal_model(rows=400, **options):
    data = draw(rows, **options)
    frame = pd.DataFrame(data["W"], columns=CONTROLS).assign(price=data["T"], sales=data["Y"])
    roles = {"common_causes": [*CONTROLS, "shop"], "effect_modifiers": []}
    frame["shop"] = np.array(["north", "south", "east"])[np.arange(rows) % 3]
    if "X" in data:
        frame["age"], roles["effect_modifiers"] = data["X"], ["age"]
    if "Z" in data:
        frame["tax"], roles["instruments"] = data["Z"], ["tax"]
    return dowhy.CausalModel(frame, "price", "sales", **roles), frame


def estimate_of(model, cls=LinearDML, *, cache=False, options=(), **question):
    settings = vars(estimator(cls, **dict(options)))
    accepted = cls.__init__.__code__.co_varnames
    return model.estimate_effect(
        model.identify_effect(proceed_when_unidentifiable=True),
        method_name=f"backdoor.{cls.__module__}.{cls.__name__}",
        method_params={
            "init_params": {key: value for key, value in settings.items() if key in accepted},
            "fit_params": {"cache_values": cache},
        },
        **question,
    )


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(
    ("cls", "design"),
    [
        (LinearDML, {}),
        (LinearDML, {"slope": 0.3}),
        (LinearDRLearner, {"slope": 0.3, "levels": 2}),
        (OrthoIV, {"instruments": 1}),
    ],
)
def test_an_estimate_is_diagnosed_with_or_without_a_cache(cls, design, cache):
    model, frame = causal_model(1500, **design)
    estimate = estimate_of(model, cls, cache=cache)
    assert {*CONTROLS, "shop_south"} <= set(record_of(estimate).x.names)
    report = diagnose(estimate)
    row, X = report.summary.iloc[0], frame[["age"]].to_numpy() if "slope" in design else None
    assert row["coef"] == pytest.approx(estimate.value)
    assert row["se"] == pytest.approx(estimate.estimator.estimator.ate_inference(X).stderr_mean)
    assert row["rejected"]
    assert abs(row["corrected_coef"] - EFFECT) < 3 * row["corrected_se"]
    assert estimate.afect_report is report
    assert report.describes(estimate)


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ({"control_value": 1, "treatment_value": 4}, 3 * EFFECT),
        ({"target_units": lambda frame: frame["age"] > 0}, EFFECT + 0.3 * np.sqrt(2 / np.pi)),
        ({"target_units": pd.DataFrame({"age": [1.0, 3.0]})}, EFFECT + 0.3 * 2),
    ],
    ids=["values", "subset", "new units"],
)
def test_the_effect_is_the_one_that_dowhy_was_asked_for(question, truth):
    estimate = estimate_of(causal_model(1500, slope=0.3)[0], **question)
    row = diagnose(estimate).summary.iloc[0]
    assert row["coef"] == pytest.approx(estimate.value)
    assert abs(row["corrected_coef"] - truth) < 3 * row["corrected_se"]


def test_two_values_of_a_constant_effect_scale_its_bias():
    model = causal_model(1000)[0]
    unit = diagnose(estimate_of(model)).summary
    double = diagnose(estimate_of(model, control_value=3, treatment_value=1)).summary
    assert list(double.index) == ["price (3 to 1)"]
    np.testing.assert_allclose(double[["coef", "bias"]], -2 * unit[["coef", "bias"]])
    np.testing.assert_allclose(double[["se", "bias_se"]], 2 * unit[["se", "bias_se"]])


def test_one_level_of_a_doubly_robust_learner():
    model = causal_model(levels=3)[0]
    estimate = estimate_of(model, LinearDRLearner, treatment_value=2)
    record = record_of(estimate)
    assert record.names == ("price_2",)
    assert record.host.coef == pytest.approx(estimate.value)
    estimate = estimate_of(model, LinearDRLearner, control_value=1, treatment_value=2)
    assert solution(record_of(estimate).models[0]) == pytest.approx(estimate.value)


def test_a_stand_in_follows_the_values_that_were_asked_for():
    model, options = causal_model(slope=0.3)[0], {"n_estimators": 8, "n_jobs": 1}
    unit = record_of(estimate_of(model, CausalForestDML, options=options))
    question = {"control_value": 3, "treatment_value": 1, "target_units": lambda f: f["age"] > 0}
    double = record_of(estimate_of(model, CausalForestDML, options=options, **question))
    assert (double.names, double.stand_in) == (("price (3 to 1)",), True)
    assert double.host.coef == pytest.approx(-2 * unit.host.coef)
    assert solution(double.models[0]) == pytest.approx(double.host.coef)
    assert any("not `target_units`" in note.text for note in double.notes)


def test_a_forests_ate_stands_in_for_dowhys_mean_of_its_predictions():
    options = {"n_estimators": 40, "n_jobs": 1, "discrete_treatment": True}
    model, question = causal_model(slope=0.3, levels=3)[0], {"control_value": 2}
    estimate = estimate_of(model, CausalForestDML, options=options, **question)
    record, (one, two) = record_of(estimate), estimate.estimator.estimator.ate_
    assert record.stand_in
    assert [*record.host.coef, *solution(record.models[0])] == pytest.approx([one - two] * 2)


def test_a_contrast_of_spline_features_that_sum_to_one():
    options = {"treatment_featurizer": SplineTransformer(n_knots=3)}
    estimate = estimate_of(causal_model()[0], options=options)
    assert solution(record_of(estimate).models[0]) == pytest.approx(estimate.value)


@pytest.mark.parametrize("dtype", [bool, "Int64"])
def test_modifiers_of_mixed_dtypes_keep_their_standard_error(dtype):
    model, frame = causal_model(slope=0.3)
    frame["female"] = (frame["e"] > 0).astype(dtype)
    estimate = estimate_of(model, effect_modifiers=["age", "female"])
    X = estimate.estimator._effect_modifiers.to_numpy(float)
    shown, host = estimate.estimator.estimator.ate_inference(X), record_of(estimate).host
    assert (host.coef[0], host.se[0]) == pytest.approx((estimate.value, float(shown.stderr_mean)))


def test_target_units_that_dowhy_ignores_are_pointed_out():
    record = record_of(estimate_of(causal_model(levels=2)[0], target_units="att"))
    assert "ignores target_units='att'" in record.notes[0].text


def test_the_users_own_tables_are_not_blamed_for_differing_from_dowhys():
    data = draw(slope=0.3)
    wrapper = estimator().dowhy.fit(**data)
    assert record_of(wrapper, data=data).host.coef[0] == pytest.approx(wrapper.estimate_.value)


@pytest.mark.parametrize("seed", [1, None])
def test_the_wrapper_that_econml_offers(seed):
    data = draw(1000, slope=0.3)
    wrapper = estimator(random_state=seed).dowhy
    with refused("not_fitted"):
        diagnose(wrapper)
    report = diagnose(wrapper.fit(**data, cache_values=seed is None))
    assert report.summary["coef"].iloc[0] == pytest.approx(wrapper.ate(data["X"]))
    assert report.summary["rejected"].iloc[0]
    assert wrapper.afect_report is report
    assert report.describes(wrapper)
    assert not report.describes(wrapper.fit(**data))


def test_a_frame_edited_after_the_estimate_is_refused():
    model, frame = causal_model()
    estimate = estimate_of(model)
    frame["sales"] = frame["sales"] ** 2
    with refused("stale_fit", "`estimate_effect`"):
        record_of(estimate)
    again = estimate_of(model)
    assert record_of(again).host.coef == pytest.approx(again.value)


def test_other_dowhy_objects_are_refused_by_name():
    model = causal_model()[0]
    with refused("unsupported", r"CausalModel.*`estimate_effect`"):
        record_of(model)
    estimate = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression")
    with refused("unsupported", r"LinearRegressionEstimator.*LinearDML"):
        record_of(estimate)


def test_an_estimate_of_two_treatment_values_is_tested():
    def report(value):
        return diagnose(estimate_of(causal_model()[0], control_value=1, treatment_value=value))

    assert_followed("and a different `treatment_value`", values(report, "value", 1, 2))


def test_an_estimate_whose_estimator_was_refitted_is_made_again():
    model = causal_model()[0]
    estimate = estimate_of(model, cache=True)
    fit = estimate.estimator.estimator
    cached = fit._cached_values
    fit.fit(2 * cached.Y, cached.T, W=cached.W, cache_values=True)
    calls = [lambda: diagnose(estimate), lambda: diagnose(estimate_of(model))]
    assert_followed("no longer gives the estimate's value.* again", calls)


def test_a_lost_column_is_restored():
    model, frame = causal_model()
    estimate, sales = estimate_of(model), frame.pop("sales")

    def restored():
        frame["sales"] = sales
        return diagnose(estimate)

    calls = [lambda: diagnose(estimate), restored, lambda: diagnose(estimate_of(model))]
    assert_followed("Restore it, or call `estimate_effect` again", calls)


def test_an_estimate_by_another_method_is_made_with_econml():
    model = causal_model()[0]
    other = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression")
    calls = [lambda: diagnose(other), lambda: diagnose(estimate_of(model))]
    assert_followed("with an EconML method", calls)
