"""The sensitivity bounds, against DoubleML's and across learners."""

import json

import did_fits
import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, values
from codes import refused, warned
from crossfits import arguments, arm_arguments, report_of
from doubleml_fits import data, model, seeded, selection_model, table
from econml.dr import LinearDRLearner
from econml_fits import draw, fitted
from report_fits import MATHS
from report_fits import report_of as named_report
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from stored_reports import SAMPLES

from afect_doubleml import Report, diagnose

SOUND = table(3000, bend=0.0)
LEVELS = SOUND.assign(treated=SOUND.treated + 2 * (np.arange(3000) % 3 == 0))
SCENARIO = {"cf_y": 0.1, "cf_d": 0.05, "rho": -0.8, "level": 0.9}


def own(fit):
    return diagnose(fit.fit()), fit


def contrasts():
    fit = model("APOS", LEVELS, treatment_levels=[0, 1]).fit()
    return diagnose(fit, effects=(found := fit.causal_contrast(0))), found


def aggregates():
    fit = did_fits.multi(did_fits.panel(2000)).fit()
    found = fit.aggregate("time")
    return diagnose(fit, effects=found), found.aggregated_frameworks


CASES = {
    "PLR": lambda: own(model("PLR", SOUND)),
    "PLR, IV-type": lambda: own(model("PLR", SOUND, score="IV-type")),
    "PLR, clusters": lambda: own(model("PLR", SOUND, clusters="unit")),
    "IRM, repeated": lambda: own(model("IRM", SOUND, n_rep=2)),
    "IRM, normalised": lambda: own(model("IRM", SOUND, normalize_ipw=True)),
    "IRM, weighted": lambda: own(model("IRM", SOUND, weights=2.0 * (SOUND.c > 0).to_numpy())),
    "ATT": lambda: own(model("IRM", SOUND, score="ATTE")),
    "APO": lambda: own(model("APO", SOUND, treatment_level=1)),
    "contrasts": contrasts,
    "cells": lambda: own(did_fits.multi(did_fits.panel(2000), gt_combinations=[(3, 2, 3)])),
    "experimental": lambda: own(
        did_fits.multi(did_fits.panel(2000), gt_combinations=[(3, 2, 3)], score="experimental")
    ),
    "cross-sections": lambda: own(
        did_fits.multi(did_fits.cross_sections(8000), gt_combinations=[(3, 2, 3)], panel=False)
    ),
    "aggregates": aggregates,
}


@pytest.mark.parametrize("case", CASES)
def test_a_sound_fit_has_the_bounds_of_doubleml(case):
    report, host = CASES[case]()
    theirs = host.sensitivity_analysis(**SCENARIO).sensitivity_params
    ours = report.sensitivity_analysis(**SCENARIO).iloc[: len(theirs["rv"])]
    for key in ("theta", "ci"):
        width = theirs[key]["upper"] - theirs[key]["lower"]
        np.testing.assert_allclose(ours[f"{key}_upper"] - ours[f"{key}_lower"], width, rtol=0.1)
    if case != "experimental":  # whose estimate is biased here
        np.testing.assert_allclose(ours.rv, theirs["rv"], rtol=0.1)


def scale(report):
    bounds = report.sensitivity_analysis(cf_y=0.5, cf_d=2 / 3)  # a strength of 1
    return ((bounds.theta_upper - bounds.theta_lower) / 2).to_numpy()


@pytest.mark.parametrize("wrong", ["outcome", "treatment", "both"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_scale_is_the_true_one_whichever_learner_is_wrong(wrong, weighted):
    rng, rows = np.random.default_rng(0), 6000
    x, noise = rng.uniform(-2, 2, (rows, 2)), rng.normal(size=(2, rows))
    shape = x[:, 0] ** 2 - 4 / 3
    given = {
        "x": x,
        "folds": np.arange(rows) % 3,
        "weights": 1 + (x[:, 1] > 0) if weighted else None,
    }
    outcome, treatment = shape * (wrong == "treatment"), shape * (wrong == "outcome")
    linear = {"y": shape + 2 * noise[0], "d": shape + 0.5 * noise[1]}
    assert scale(
        report_of(given | linear | {"y_pred": outcome, "d_pred": treatment})
    ) == pytest.approx(2 / 0.5, rel=0.04)
    chance = expit(0.8 * shape)
    arms = {"y": 2 * shape + 2 * noise[0], "d": rng.random(rows) < chance}
    arms |= {"y0_pred": 2 * outcome, "y1_pred": 2 * outcome, "propensity": expit(0.8 * treatment)}
    truth = 2 * np.sqrt(np.mean(1 / (chance * (1 - chance))))
    assert scale(report_of(given | arms)) == pytest.approx(truth, rel=0.04)


def test_the_scales_standard_error_is_its_spread_over_samples():
    for make in (arguments, arm_arguments):
        found = [
            report_of(make(seed=seed))._results[0].bias_scales[0].estimate for seed in range(40)
        ]
        sizes, ses = np.array([(estimate.value, estimate.se) for estimate in found]).T
        assert np.median(ses) == pytest.approx(sizes.std(), rel=0.35)


@pytest.mark.parametrize("levels", [None, 2])
def test_an_average_of_a_varying_effect_has_the_scale_of_the_constant_one(levels):
    given, cls = draw(3000, slope=0.0, levels=levels, bend=0.0), [LinearDRLearner] * bool(levels)
    varying = diagnose(fitted(given, *cls))
    constant = diagnose(fitted({key: given[key] for key in "YTW"}, *cls))
    np.testing.assert_allclose(scale(varying), scale(constant)[0], rtol=0.08)


@pytest.mark.parametrize("null", [0.0, 0.49, 2.0])
def test_at_the_robustness_values_the_bounds_reach_the_null(null):
    report = named_report("quiet")
    found = report.sensitivity_analysis(rho=0.7, null_hypothesis=null).iloc[0]
    side = "upper" if null > 1 else "lower"
    for share, key in [(found.rv, "theta"), (found.rva, "ci")]:
        end = report.sensitivity_analysis(share, share, 0.7)[f"{key}_{side}"].item()
        assert end == pytest.approx(null) if share else end < null
    assert (found.rva == 0) == (null == 0.49)


def test_without_a_confounder_the_limits_are_those_of_the_interval():
    report = diagnose(model("IRM", SOUND, n_rep=3).fit())
    found = report.sensitivity_analysis(rho=0, level=0.95)
    np.testing.assert_allclose(found[["ci_lower", "ci_upper"]], report.confint(0.9))
    assert found.rv.item() == 1
    stored = Report.from_dict(json.loads(json.dumps(report.to_dict())))
    pd.testing.assert_frame_equal(stored.sensitivity_analysis(), report.sensitivity_analysis())


def test_each_effect_can_have_its_own_null_hypothesis():
    report = named_report("six")
    nulls = report.tidy().estimate.to_numpy() + np.arange(6)
    assert report.sensitivity_analysis(null_hypothesis=nulls).rv.is_monotonic_increasing


def test_the_bounds_share_the_doubts_of_their_estimate():
    with warned("overlap", "sensitivity bounds for 'd' are in doubt"):
        named_report("poor overlap").sensitivity_analysis()


def test_other_models_are_refused_by_name():
    logit, frame = LogisticRegression(), table(600)
    fits = {
        "DoubleMLPLIV.* an instrument": model("PLIV", frame),
        "DoubleMLIIVM.* an instrument": model("IIVM", frame),
        "DoubleMLSSM.* selected outcomes": selection_model(frame),
        "DoubleMLPQ.* not linear": seeded(dml.DoubleMLPQ, data(frame, "treated"), logit, logit),
    }
    for words, fit in fits.items():
        with refused("unsupported", words):
            diagnose(fit.fit()).sensitivity_analysis()


@pytest.mark.parametrize("stored", [s for s in SAMPLES if s["format"] < 3])
def test_an_older_report_says_to_diagnose_again(stored):
    report = Report.from_dict(stored)
    for call in (report.sensitivity_analysis, report.plot_balance, lambda: report.overlap):
        with refused("older_format", "diagnose on the fit again"):
            call()


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("cf_y", 1, 0.03),
        ("cf_d", -0.1, 0),
        ("cf_d", "3%", 0.03),
        ("rho", 1.5, -1),
        ("level", 95, 0.95),
        ("null_hypothesis", np.nan, 1),
        ("null_hypothesis", [0, 1], [1]),
    ],
)
def test_an_argument_out_of_range_is_named(name, bad, good):
    calls = values(named_report("quiet").sensitivity_analysis, name, bad, good)
    assert_followed(f"{name}=.* is out of range. Pass", calls)


@pytest.mark.parametrize("value", ["theta", "ci"])
def test_the_thick_contour_runs_through_the_robustness_value(value):
    report = diagnose(
        model("PLR", SOUND.rename(columns={"d": MATHS, "y_d": f"y_{MATHS}"}), d=MATHS).fit()
    )
    ax, share = report.plot_sensitivity(value=value), report.sensitivity_analysis().iloc[0]
    share = share.rv if value == "theta" else share.rva
    ax.figure.canvas.draw()
    points = np.vstack([path.vertices for path in ax.collections[-1].get_paths()])
    assert np.abs(points - share).sum(axis=1).min() < 0.02
    assert ax.lines[0].get_xydata().tolist() == [[share, share]]
    assert MATHS in ax.get_title().replace("\n", " ")
