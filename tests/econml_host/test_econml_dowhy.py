"""EconML estimators inside DoWhy."""

import numpy as np
import pandas as pd
import pytest
from econml.dml import CausalForestDML, LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from econml_fits import EFFECT, draw, estimator, record_of

from afect_doubleml import AfectError, diagnose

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
    with pytest.raises(AfectError, match="against its baseline"):
        record_of(estimate_of(model, LinearDRLearner, control_value=1, treatment_value=2))


def test_a_forest_is_tested_on_its_first_stage():
    options = {"n_estimators": 8, "n_jobs": 1}
    estimate = estimate_of(causal_model(slope=0.3)[0], CausalForestDML, options=options)
    assert "variance-weighted" in record_of(estimate).description


@pytest.mark.parametrize("seed", [1, None])
def test_the_wrapper_that_econml_offers(seed):
    data = draw(1000, slope=0.3)
    wrapper = estimator(random_state=seed).dowhy
    with pytest.raises(AfectError, match="is not fitted"):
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
    with pytest.raises(AfectError, match=r"DoWhy estimate's data frame.*`estimate_effect` again"):
        record_of(estimate)


def test_other_dowhy_objects_are_refused_by_name():
    model = causal_model()[0]
    with pytest.raises(AfectError, match=r"CausalModel is not supported.*`estimate_effect`"):
        record_of(model)
    estimate = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression")
    with pytest.raises(AfectError, match=r"comes from LinearRegressionEstimator.*LinearDML"):
        record_of(estimate)
