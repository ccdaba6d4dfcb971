import copy
import pickle

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from codes import warned
from doubleml_fits import COVARIATES, EFFECT, data, fold_labels, model, seeded, table
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from afect_doubleml import CrossFit, diagnose

WEIGHTS = 1 + 0.4 * table().c.to_numpy()
CASES = {
    "plr": ("PLR", {}),
    "plr iv-type": ("PLR", {"score": "IV-type"}),
    "plr binary": ("PLR", {"d": "treated"}),
    "plr repeated": ("PLR", {"n_rep": 3}),
    "plr two folds": ("PLR", {"n_folds": 2}),
    "plr clusters": ("PLR", {"clusters": "unit", "n_rep": 2}),
    "pliv": ("PLIV", {}),
    "pliv iv-type": ("PLIV", {"score": "IV-type"}),
    "pliv two instruments": ("PLIV", {"z": ["z", "z2"], "n_rep": 2}),
    "pliv clusters": ("PLIV", {"clusters": "unit"}),
    "ate": ("IRM", {}),
    "ate normalised": ("IRM", {"normalize_ipw": True}),
    "ate clipped": ("IRM", {"trimming_threshold": 0.35}),
    "ate weighted": ("IRM", {"weights": WEIGHTS}),
    "ate mean weights": ("IRM", {"weights": {"weights": WEIGHTS, "weights_bar": WEIGHTS[:, None]}}),
    "ate clusters": ("IRM", {"clusters": "unit"}),
    "att": ("IRM", {"score": "ATTE", "n_rep": 2}),
    "att normalised": ("IRM", {"score": "ATTE", "normalize_ipw": True}),
    "att subgroup": ("IRM", {"score": "ATTE", "weights": 1 * (WEIGHTS > 0.7)}),
    "apo": ("APO", {"treatment_level": 1}),
    "apo normalised": ("APO", {"treatment_level": 1, "normalize_ipw": True}),
    "late": ("IIVM", {}),
    "late clusters": ("IIVM", {"clusters": "unit"}),
}


@pytest.mark.parametrize(("kind", "options"), CASES.values(), ids=CASES)
def test_a_planted_bias_is_found_and_removed(kind, options):
    fit = model(kind, **options).fit()
    row = diagnose(fit).summary.iloc[0]
    assert (row.coef, row.se) == (fit.coef[0], fit.se[0])
    assert row.coef - EFFECT > 3 * row.se
    assert row.rejected
    assert abs(row.corrected_coef - EFFECT) < 2.6 * row.corrected_se


@pytest.mark.parametrize("case", ["plr", "pliv", "ate", "att", "apo", "late", "plr clusters"])
def test_right_learners_are_not_rejected(case):
    kind, options = CASES[case]
    assert not diagnose(model(kind, table(bend=0), **options).fit()).summary.rejected.any()


def test_each_level_of_several_potential_outcomes_has_a_row():
    fit = model("APOS", treatment_levels=[0, 1], n_rep=2).fit()
    summary = diagnose(fit).summary
    assert list(summary.index) == ["treated=0", "treated=1"]
    np.testing.assert_array_equal(summary[["coef", "se"]], np.column_stack([fit.coef, fit.se]))
    assert summary.rejected.all()
    assert (abs(summary.corrected_coef - [0, EFFECT]) < 2.6 * summary.corrected_se).all()


@pytest.mark.parametrize("shared", [True, False])
def test_several_treatments_match_one_fit_each(shared):
    frame, learner = table().assign(y_d2=lambda f: f.y_d), LinearRegression()
    both = data(frame, ["d", "d2"], use_other_treat_as_covariate=shared)
    summary = diagnose(seeded(dml.DoubleMLPLR, both, learner, learner).fit()).summary
    for name, other in [("d", "d2"), ("d2", "d")]:
        one = data(frame, name, x=COVARIATES + [other] * shared)
        alone = diagnose(seeded(dml.DoubleMLPLR, one, learner, learner).fit()).summary
        pd.testing.assert_frame_equal(summary.loc[[name]], alone, rtol=1e-7)


def test_one_treatment_without_variance_leaves_the_other_its_test():
    frame, learner = table(600).assign(d2=lambda f: f.a - f.c), LinearRegression()
    both = data(frame, ["d", "d2"], use_other_treat_as_covariate=False)
    report = diagnose(seeded(dml.DoubleMLPLR, both, learner, learner).fit())
    assert any("no residual variance" in note for note in report.notes)
    assert list(report.summary.finding) == ["biased", "inconclusive"]


def as_crossfit(kind, fit, frame):
    p = {name: values[:, :, 0] for name, values in fit.predictions.items()}
    d = fit.summary.index[0]
    common = {
        "y": frame[f"y_{d}"],
        "d": frame[d],
        "x": frame[COVARIATES],
        "folds": fold_labels(fit),
    }
    if kind == "PLR":
        return CrossFit.partially_linear(
            y_pred=p["ml_l"], d_pred=p["ml_m"], g_pred=p.get("ml_g"), **common
        )
    if kind == "PLIV":
        return CrossFit.instrumental(
            z=frame.z, y_pred=p["ml_l"], d_pred=p["ml_r"], z_pred=p["ml_m"], **common
        )
    common |= {"y0_pred": p["ml_g0"], "y1_pred": p["ml_g1"], "propensity": p["ml_m"]}
    if kind == "IRM":
        return CrossFit.average_effect(target=fit.score[:3].lower(), **common)
    return CrossFit.local_effect(z=frame.treated, d0_pred=p["ml_r0"], d1_pred=p["ml_r1"], **common)


@pytest.mark.parametrize(
    "case", ["plr", "plr iv-type", "plr repeated", "pliv", "ate", "att", "late"]
)
def test_crossfit_gives_the_same_numbers(case):
    kind, options = CASES[case]
    fit = model(kind, **options).fit()
    ours, theirs = diagnose(as_crossfit(kind, fit, table())), diagnose(fit)
    pd.testing.assert_frame_equal(ours.summary, theirs.summary, rtol=1e-7)
    pd.testing.assert_frame_equal(ours.tests, theirs.tests, rtol=1e-6)


@pytest.mark.parametrize("score", ["partialling out", "IV-type"])
def test_predictions_need_not_be_stored(score):
    fits = [model("PLR", score=score, n_rep=2).fit(store_predictions=s) for s in (True, False)]
    pd.testing.assert_frame_equal(*(diagnose(fit).summary for fit in fits), rtol=1e-7)


def test_rows_that_the_score_cannot_recover_are_noted():
    tree = DecisionTreeRegressor(min_samples_leaf=4, random_state=0)
    fit = model("PLR", d="treated", learner=tree).fit(store_predictions=False)
    with warned("predictions_not_stored"):
        assert np.isfinite(diagnose(fit).summary.bias).all()


def test_external_predictions_use_the_folds_that_are_passed():
    source = model("PLR").fit()
    external = {"d": {name: values[:, :, 0] for name, values in source.predictions.items()}}
    fit = model("PLR", n_folds=3).fit(external_predictions=external)
    assert any("ml_l, ml_m are external" in note for note in diagnose(fit).notes)
    given = diagnose(fit, folds=fold_labels(source)[:, 0])
    pd.testing.assert_frame_equal(given.summary, diagnose(source).summary, rtol=1e-7)
    assert not any("external" in note for note in source.afect_report.notes)


def test_leaks_across_folds_are_noted():
    assert any("ml_g" in note for note in diagnose(model("PLR", score="IV-type").fit()).notes)
    config = pytest.importorskip("doubleml.utils.propensity_score_processing").PSProcessorConfig
    fit = model("IRM", ps_processor_config=config(calibration_method="isotonic")).fit()
    assert any("calibrated" in note for note in diagnose(fit).notes)


def test_nothing_changes_but_the_report():
    frame, learner = table(), LinearRegression()
    fit = seeded(dml.DoubleMLPLR, data(frame, ["d", "d2"]), learner, learner).fit()
    before, state = copy.deepcopy(fit), np.random.get_state()[1].copy()  # noqa: NPY002
    diagnose(fit, attach=False)
    assert vars(fit).keys() == vars(before).keys()
    report = diagnose(fit)
    assert fit.afect_report is report
    assert vars(fit).keys() - vars(before).keys() == {"afect_report"}
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    np.testing.assert_equal(fit.predictions, before.predictions)
    np.testing.assert_equal(fit.psi_elements, before.psi_elements)
    np.testing.assert_array_equal(fit._dml_data.x, before._dml_data.x)
    pd.testing.assert_frame_equal(frame, table())
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).afect_report.summary, report.summary
    )


def test_sorting_the_frame_after_the_fit_changes_nothing():
    frame, learner = table(), LinearRegression()
    both = data(frame, ["d", "d2"], use_other_treat_as_covariate=False)
    fit = seeded(dml.DoubleMLPLR, both, learner, learner).fit()
    before = diagnose(fit).summary
    frame.sort_values("a", inplace=True)
    pd.testing.assert_frame_equal(diagnose(fit).summary, before)


def test_a_weak_instrument_gets_no_correction():
    fit = model("PLIV", z="d2").fit()
    with warned("weak_denominator"):
        row = diagnose(fit).summary.iloc[0]
    assert np.isnan(row.corrected_coef)
    assert not row.rejected


def test_poor_overlap_is_reported():
    frame = table(bend=0)
    frame["treated"] = 1.0 * (np.random.default_rng(1).logistic(size=1500) < 4 * frame.a)
    frame["y_treated"] = frame.y_d
    fit = seeded(dml.DoubleMLIRM, data(frame, "treated"), LinearRegression(), LogisticRegression())
    with warned("overlap"):
        assert not diagnose(fit.fit()).summary.rejected.any()


@pytest.mark.parametrize("kind", ["PLR", "IRM"])
def test_awkward_types_and_indexes(kind):
    clean = table().astype(
        {"a": "float32", "b": "float32", "y_d": "float32", "y_treated": "float32"}
    )
    clean["c"] = 1.0 * (clean.c > 0)
    awkward = clean.astype({"c": bool, "treated": "int8"}).set_axis(np.arange(1500) % 7)
    clean = clean.astype(dict.fromkeys(("a", "b", "y_d", "y_treated"), float))
    summaries = [diagnose(model(kind, frame).fit()).summary for frame in (clean, awkward)]
    pd.testing.assert_frame_equal(*summaries, rtol=1e-3)


def test_missing_covariates():
    frame = table()
    frame.loc[::9, "c"] = np.nan
    tree = DecisionTreeRegressor(max_depth=1, random_state=0)
    fit = seeded(dml.DoubleMLPLR, data(frame, force_all_x_finite=False), tree, tree)
    row = diagnose(fit.fit(store_models=True)).summary.iloc[0]
    assert row.rejected
    assert abs(row.corrected_coef - EFFECT) < 2.6 * row.corrected_se
