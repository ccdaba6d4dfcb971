"""``effects=`` with the results of gate, cate, gapo, capo and causal_contrast."""

import pickle
from functools import cache

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from doubleml_fits import EFFECT, data, model, seeded, table
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from afect_doubleml import AfectError, diagnose

FRAME = table(1200)
GROUPS = pd.DataFrame({"side": np.where(FRAME.c > 0, "right", "left")})
BASIS = pd.DataFrame({"one": 1.0, "c": FRAME.c, "square": FRAME.c**2})
repeats = pytest.mark.skipif(dml.__version__ < "0.11.3", reason="one repetition only")


@cache
def fitted(kind, **options):
    return model(kind, FRAME, n_folds=2, **options).fit()


def assert_carries(report, effects):
    expected = effects.summary
    assert list(report.summary.index) == list(expected.index)
    np.testing.assert_allclose(report.summary.coef, expected["coef"], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(report.summary.se, expected["std err"], rtol=1e-9, atol=1e-12)


def covers(report, truth):
    lower, upper = report.confint(level=0.999).to_numpy().T
    return ((lower < truth) & (truth < upper)).all()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("IRM", {}),
        ("IRM", {"normalize_ipw": True}),
        ("PLR", {}),
        ("PLR", {"score": "IV-type"}),
        pytest.param("IRM", {"n_rep": 2}, marks=repeats),
        pytest.param("PLR", {"n_rep": 2, "score": "IV-type"}, marks=repeats),
    ],
)
def test_a_planted_bias_is_found_and_removed(kind, options):
    fit = fitted(kind, **options)
    report = diagnose(fit, effects=(gate := fit.gate(GROUPS)))
    assert_carries(report, gate)
    assert (report.summary.finding == "biased").all()
    assert covers(report, EFFECT)
    report = diagnose(fit, effects=(cate := fit.cate(BASIS)))
    assert_carries(report, cate)
    assert report.summary.finding["one"] == "biased"
    assert covers(report, [EFFECT, 0, 0])


def test_potential_outcomes_by_group_and_along_a_basis():
    fit = fitted("APO", treatment_level=1)
    for effects, truth in [(fit.gapo(GROUPS), EFFECT), (fit.capo(BASIS), [EFFECT, 0, 0])]:
        report = diagnose(fit, effects=effects)
        assert_carries(report, effects)
        assert report.summary.finding.iloc[0] == "biased"
        assert covers(report, truth)


def test_groups_are_tested_alike_by_either_argument():
    fit = fitted("PLR", score="IV-type")
    derived, labelled = diagnose(fit, effects=fit.gate(GROUPS)), diagnose(fit, by=GROUPS)
    numbers = ["coef", "se", "bias", "bias_se"]
    np.testing.assert_allclose(derived.summary[numbers], labelled.summary[numbers], rtol=1e-6)


def test_weights_are_not_divided_out():
    fit = model("IRM", FRAME, n_folds=2, weights=1.0 + (FRAME.a > 0).to_numpy()).fit()
    report = diagnose(fit, effects=(gate := fit.gate(GROUPS)))
    assert_carries(report, gate)
    assert covers(report, 1.5 * EFFECT)
    assert any("weight times the effect" in note for note in report.notes)


@pytest.mark.parametrize("kind", ["IRM", "PLR"])
@pytest.mark.parametrize(
    "groups",
    [
        pd.DataFrame({"code": (FRAME.c > 0) + 1}),  # one column of integers is a slope
        pd.DataFrame({"low": FRAME.c < 1, "high": FRAME.c > -1}),
        pd.DataFrame({"low": FRAME.c < -1, "high": FRAME.c > 1}),
    ],
    ids=["integers", "overlapping", "incomplete"],
)
def test_groups_that_are_no_partition(kind, groups):
    gate = fitted(kind).gate(groups, cov_type="HC3")
    assert_carries(diagnose(fitted(kind), effects=gate), gate)


@pytest.mark.filterwarnings("ignore:.*(rank|singular)")
@pytest.mark.parametrize("kind", ["IRM", "PLR"])
def test_an_empty_column_keeps_its_place(kind):
    fit = fitted(kind)
    cate = fit.cate(BASIS.assign(c=0.0))
    report = diagnose(fit, effects=cate)
    assert any("zero in every row" in note for note in report.notes)
    assert_carries(report, cate)
    assert list(report.summary.bias.isna()) == [False, True, False]


def test_a_badly_scaled_basis_gives_the_same_test():
    fit = fitted("IRM")
    plain, scaled = (diagnose(fit, effects=fit.cate(b)) for b in (BASIS, BASIS * [1, 1e4, 1e-3]))
    np.testing.assert_allclose(scaled.summary.bias * [1, 1e4, 1e-3], plain.summary.bias, rtol=1e-5)


def test_a_column_that_the_learners_lacked_joins_the_covariates():
    found = data(FRAME.assign(), x=["a", "c"])
    fit = seeded(dml.DoubleMLPLR, found, LinearRegression(), LinearRegression(), n_folds=2).fit()
    report = diagnose(fit, effects=fit.cate(pd.DataFrame({"one": 1.0, "b": FRAME.b})))
    assert report.summary.finding["one"] == "biased"
    assert covers(report, [EFFECT, 0])


def test_clusters_that_the_host_ignores_are_pointed_out():
    fit = fitted("PLR", clusters="unit")
    with warned("clusters_ignored"):
        report = diagnose(fit, effects=(gate := fit.gate(GROUPS)))
    assert_carries(report, gate)


@pytest.mark.parametrize("kind", ["IRM", "PLR"])
def test_an_object_from_before_a_refit_is_refused(kind):
    fit = model(kind, FRAME, n_folds=2).fit()
    earlier = [fit.gate(GROUPS), fit.cate(BASIS)]
    assert_carries(diagnose(pickle.loads(pickle.dumps(fit)), effects=earlier[0]), earlier[0])
    fit.draw_sample_splitting()
    fit.fit()
    for effects in earlier:
        with refused("other_fit"):
            diagnose(fit, effects=effects)


def test_an_object_of_another_fit_is_refused():
    fit = fitted("PLR")
    # The same folds and outcome learner give the same signal.
    twin = seeded(dml.DoubleMLPLR, data(FRAME), LinearRegression(), Ridge(300), n_folds=2).fit()
    for effects in (twin.gate(GROUPS), twin.cate(BASIS), fitted("IRM").gate(GROUPS)):
        with refused("other_fit"):
            diagnose(fit, effects=effects)
    with refused("other_fit"):
        diagnose(fitted("PLIV"), effects=fit.gate(GROUPS))
    with pytest.raises(AfectError, match="pass its labels as `by=`"):
        diagnose(fit, effects=GROUPS)


@pytest.mark.parametrize(("kind", "d"), [("IRM", "treated"), ("PLR", "d")])
def test_a_basis_made_from_the_outcome_or_treatment_is_refused(kind, d):
    fit, y = fitted(kind), FRAME[f"y_{d}"]
    for column in (y, np.sin(y), y - FRAME.a, y * FRAME.a, FRAME[d], FRAME[d] * FRAME.c):
        with refused("endogenous_groups", "'made'"):
            diagnose(fit, effects=fit.cate(BASIS.assign(made=column)))
    with refused("endogenous_groups", "the outcome"):
        diagnose(fit, effects=fit.gate(pd.DataFrame({"high": np.where(y > 1, "yes", "no")})))


def three_levels(**options):
    frame = FRAME.assign(dose=FRAME.treated * (1 + (FRAME.d2 > FRAME.c)))
    frame = frame.assign(y_dose=frame.y_treated + EFFECT * (frame.dose == 2))
    learners = LinearRegression(), LogisticRegression()
    found = data(frame, "dose")
    return seeded(dml.DoubleMLAPOS, found, *learners, [0, 1, 2], n_folds=2, **options).fit()


@pytest.mark.parametrize("options", [{}, {"n_rep": 2, "normalize_ipw": True}])
def test_contrasts_between_levels(options):
    fit = three_levels(**options)
    report = diagnose(fit, effects=(contrasts := fit.causal_contrast([0, 2])))
    assert_carries(report, contrasts)
    assert list(report.summary.finding == "biased") == [True, True, False]
    assert covers(report, [EFFECT, 2 * EFFECT, -EFFECT])


def test_a_level_of_several_and_a_contrast_of_another_fit():
    fit = three_levels()
    gapo = fit.modellist[1].gapo(GROUPS)
    assert_carries(diagnose(fit, effects=gapo), gapo)
    with refused("other_fit"):
        diagnose(fit, effects=three_levels(normalize_ipw=True).causal_contrast(0))
    with refused("other_fit"):
        diagnose(fitted("IRM"), effects=fit.causal_contrast(0))
