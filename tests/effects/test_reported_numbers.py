"""The report is about the number that the user saw, or says how it differs."""

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import refused, warned
from doubleml_fits import EFFECT, data, model, seeded, table
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from afect_doubleml import diagnose

FRAME = table(1500, bend=0.0)
GROUPS = pd.get_dummies(FRAME.c > 0)
BASIS = pd.DataFrame({"one": 1.0, "c": FRAME.c})
LEVELS = FRAME.assign(treated=FRAME.treated + FRAME.treated * (FRAME.d2 > FRAME.c))


def covers(report, truth):
    lower, upper = report.confint(0.999).to_numpy().T
    return ((lower < truth) & (truth < upper)).all()


@pytest.mark.parametrize(("kind", "options"), [("IRM", {}), ("APO", {"treatment_level": 1})])
def test_groups_are_weighted_means_whatever_the_scale_of_the_weights(kind, options):
    weights = 1.0 + 3 * (FRAME.a > 0).to_numpy()
    raw, divided = (
        diagnose(model(kind, FRAME, weights=w, **options).fit(), by=FRAME.c > 0)
        for w in (weights, weights / weights.mean())
    )
    pd.testing.assert_frame_equal(raw.summary, divided.summary, rtol=1e-6)
    assert any(f"mean of {weights.mean():.3g}" in note for note in raw.notes)
    assert not any("mean of" in note for note in divided.notes)


@pytest.mark.parametrize("method", ["gate", "cate"])
@pytest.mark.parametrize("errors", ["cluster", "HAC"])
def test_errors_that_allow_for_undeclared_dependence_cast_a_doubt(method, errors):
    rng, school = np.random.default_rng(0), np.arange(1500) // 10
    treated = rng.integers(2, size=150)[school]
    y = EFFECT * treated + rng.normal(size=150)[school] + rng.normal(size=1500)
    frame = FRAME.assign(treated=treated, y_treated=y, school=school)
    keywords = {"groups": school} if errors == "cluster" else {"maxlags": 10}

    def report(clusters):
        fit = model("IRM", frame, clusters=clusters).fit()
        given = GROUPS if method == "gate" else BASIS
        return diagnose(
            fit, effects=getattr(fit, method)(given, cov_type=errors, cov_kwds=keywords)
        )

    with warned("dependent_rows", "as the data's clusters"):
        assert report(None).summary.in_doubt.all()
    if errors == "cluster":
        declared = report("school").summary
        assert not declared.in_doubt.any()
        np.testing.assert_allclose(declared.corrected_se, declared.se, rtol=0.2)


def test_clusters_that_change_nothing_cast_none():
    fit = model("IRM", FRAME).fit()
    effects = fit.gate(GROUPS, cov_type="cluster", cov_kwds={"groups": np.arange(1500) // 5})
    assert not diagnose(fit, effects=effects).summary.in_doubt.any()


def test_errors_that_take_the_noise_for_equal_are_pointed_out_where_it_is_not():
    noise = 4 * (FRAME.c > 0) * np.random.default_rng(0).normal(size=1500)

    def report(frame, **options):
        fit = model("IRM", frame).fit()
        return diagnose(fit, effects=fit.gate(GROUPS, **options))

    unequal = FRAME.assign(y_treated=FRAME.y_treated + noise)
    plain, robust = report(unequal, cov_type="nonrobust"), report(unequal)
    ratio = (plain.summary.se / robust.summary.se).min()
    assert f"as little as {ratio:.2f} times" in " ".join(plain.notes)
    pd.testing.assert_frame_equal(plain.confint(), robust.confint())
    for calm in (robust, report(FRAME, cov_type="nonrobust")):
        assert "as little as" not in " ".join(calm.notes)


@pytest.mark.parametrize("kind", ["APOS", "QTE"])
def test_a_part_that_was_refitted_alone_is_refused_until_the_whole_is(kind):
    weak = LogisticRegression(C=0.01)
    if kind == "APOS":
        fit = model("APOS", FRAME, learner=Ridge(50), treatment_levels=[0, 1]).fit()
        part, change = fit.modellist[1], ("ml_g_d_lvl1", "treated", {"alpha": 45})
    else:
        fit = seeded(dml.DoubleMLQTE, data(FRAME, "treated"), weak, weak, n_folds=2).fit()
        part, change = fit.modellist_0[0], ("ml_g", "treated", {"C": 0.02})
    part.set_ml_nuisance_params(*change).fit()
    with refused("stale_fit", r"Call fit\(\) on the whole"):
        diagnose(fit)
    np.testing.assert_array_equal(diagnose(fit.fit()).summary.coef, fit.coef)


def test_a_basis_without_a_constant_is_told_from_that_of_the_most_similar_fit():
    risk = pd.DataFrame({"risk": np.exp(0.3 * (FRAME.a + FRAME.b))})
    frame = FRAME.assign(y_d=FRAME.y_d + (risk.risk - EFFECT) * (FRAME.d - 0.4 * FRAME.a))
    fit, other = (
        seeded(dml.DoubleMLPLR, data(frame), LinearRegression(), Ridge(penalty)).fit()
        for penalty in (1.0, 1.0001)
    )
    assert covers(diagnose(fit, effects=fit.cate(risk)), 1.0)
    with refused("other_fit"):
        diagnose(fit, effects=other.cate(risk))


def test_a_weighted_sum_of_levels_is_tested():
    fit = model("APOS", LEVELS, treatment_levels=[0, 1, 2]).fit()
    none, low, high = (part.framework for part in fit.modellist)
    any_dose = (low + high) * 0.5 - none
    report = diagnose(fit, effects=any_dose)
    row, levels = report.summary.iloc[0], diagnose(fit).summary
    assert row.name == "-1 × level 0 +0.5 × level 1 +0.5 × level 2"
    assert (row.coef, row.se) == (any_dose.thetas[0], any_dose.ses[0])
    assert row.corrected_coef == pytest.approx(levels.corrected_coef @ [-1, 0.5, 0.5])
    assert row.corrected_se == pytest.approx(row.se, rel=0.1)
    assert covers(report, EFFECT)


def test_a_curve_built_by_hand_is_unsupported_and_both_routes_work():
    fit = model("APOS", LEVELS, treatment_levels=[0, 1, 2]).fit()
    none, _, high = (part.psi_elements["psi_b"].ravel() for part in fit.modellist)
    with refused("unsupported", "by hand"):
        diagnose(fit, effects=dml.DoubleMLBLP(high - none, BASIS).fit())
    assert covers(diagnose(fit, effects=fit.modellist[0].capo(BASIS)), 0.0)
    rows = LEVELS.treated != 1
    pair = model("IRM", LEVELS[rows].assign(treated=lambda frame: frame.treated / 2)).fit()
    assert covers(diagnose(pair, effects=pair.cate(BASIS[rows])), [EFFECT, 0.0])


@pytest.mark.skipif(not hasattr(dml, "DoubleMLLPLR"), reason="added in DoubleML 0.11")
@pytest.mark.ignoring("weak_denominator")
def test_a_logistic_models_treatment_far_from_zero_should_be_centred():
    y = 1 * (np.random.default_rng(0).random(1500) < expit(EFFECT * FRAME.d + 0.5 * FRAME.b))

    def report(d):
        logit, line = LogisticRegression(C=1e6, solver="newton-cholesky"), LinearRegression()
        given = data(FRAME.assign(y_d=y, d=d))
        return diagnose(seeded(dml.DoubleMLLPLR, given, logit, line, line).fit())

    with warned("badly_scaled", "Centre the treatment"):
        report(FRAME.d - 20)
    assert covers(report(FRAME.d - FRAME.d.mean()), EFFECT)
