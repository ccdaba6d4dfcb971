"""Advice about DoubleML's objects is met, and each of its remedies then gives a report."""

import did_fits
import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, each, values
from doubleml_fits import COVARIATES, data, model, seeded, selection_model, table
from panel_fits import panel, panel_fit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import CrossFit, diagnose, register_adapter

FRAME, LINE, ROW = table(600), LinearRegression(), np.arange(600)
SIDE, BASIS = FRAME.c > 0, pd.DataFrame({"one": 1.0, "c": FRAME.c})
GROUPS = pd.DataFrame({"low": ~SIDE, "high": SIDE})


def fit(kind="IRM", **options):
    return model(kind, FRAME, n_folds=2, **options).fit()


def levels():
    return fit("APOS", treatment_levels=[0, 1])


def curve(basis):
    return diagnose(found := fit(), effects=found.cate(basis))


def derived(make, build=fit):
    return diagnose(found := build(), effects=make(found))


def events():
    return did_fits.multi(did_fits.panel()).fit()


def unfitted_curve(fitted):
    blp = dml.DoubleMLBLP((found := fit()).cate(BASIS).orth_signal, BASIS)
    return diagnose(found, effects=blp.fit() if fitted else blp)


def redrawn_level(again):
    found = levels()
    found.modellist[0].draw_sample_splitting().fit()
    return derived(lambda whole: whole.causal_contrast(0), levels if again else found.fit)


def with_other_outcome(remedy):
    found = fit("PLR")
    found._dml_data.y_col = "y_treated"
    if remedy == "undo":
        found._dml_data.y_col = "y_d"
    if remedy == "build":
        found = seeded(dml.DoubleMLPLR, found._dml_data, LINE, LINE).fit(store_predictions=True)
    return diagnose(found)


def weighted(divisor):
    return diagnose(fit(weights=(1.0 + SIDE.to_numpy()) / divisor), by=FRAME.a > 0)


def aggregated(weights):
    found = events()
    whole = found.aggregate("group")
    own = dml.did.DoubleMLDIDAggregation(whole.base_frameworks, weights(whole.aggregation_weights))
    return diagnose(found, effects=own)


def named_group(by):
    frame = FRAME.assign(side=1 * SIDE)
    found = seeded(dml.DoubleMLPLR, data(frame, x=["a", "b", "side"]), LINE, LINE).fit()
    return diagnose(found, by=by(found))


def unmoved(moves):
    z, d = np.tile([1.0, 1, -1, -1], 150), np.tile([1.0, -1], 300)
    d, zero = d + moves * z, np.zeros(600)
    given = {"y": d + FRAME.d2, "d": d, "z": z, "x": FRAME[["a", "b"]], "folds": ROW % 3}
    return diagnose(CrossFit.instrumental(**given, y_pred=zero, d_pred=zero, z_pred=zero))


def selection(score):
    if score == "missing-at-random":
        return diagnose(selection_model(FRAME).fit())
    frame, logit = FRAME.assign(seen=1 * (FRAME.z > -1)), LogisticRegression()
    given = getattr(dml, "DoubleMLSSMData", dml.DoubleMLData)(
        frame, "y_treated", "treated", COVARIATES, z_cols="z2", s_col="seen"
    )
    return diagnose(seeded(dml.DoubleMLSSM, given, LINE, logit, logit, score=score).fit())


def quantiles(score):
    logit = LogisticRegression()
    outcome = logit if score == "PQ" else LINE
    found = seeded(dml.DoubleMLQTE, data(FRAME, "treated"), outcome, logit, score=score, n_folds=2)
    return diagnose(found.fit())


def described(found):
    predictions = {"y_pred": found.predictions["ml_l"], "d_pred": found.predictions["ml_m"]}
    given = {"y": FRAME.y_d, "d": FRAME.d, "x": FRAME[COVARIATES], "folds": found.smpls}
    return CrossFit.partially_linear(**given, **predictions)


def own_score(remedy):
    """A class that derives from DoubleML's base alone, and computes as DoubleMLPLR does."""
    names = ["_nuisance_est", "_nuisance_tuning", "_sensitivity_element_est", "_score_elements"]
    body = {name: getattr(dml.DoubleMLPLR, name) for name in names}
    own = type("Own", dml.DoubleMLPLR.__bases__, body)
    own.__abstractmethods__ = frozenset()
    found = object.__new__(own)
    vars(found).update(vars(model("PLR", FRAME)))
    found.fit()
    if remedy == "register":
        register_adapter(own, described)
    return diagnose(described(found) if remedy == "describe" else found)


CASES = {
    "Pass what a DoubleML fit's aggregate, gate": [
        lambda: derived(lambda _: GROUPS),
        lambda: derived(lambda found: found.gate(GROUPS)),
        lambda: diagnose(fit(), by=GROUPS),
    ],
    "The result of gate or cate goes in `effects=`": [
        lambda: named_group(lambda found: found.gate(GROUPS)),
        lambda: named_group(lambda _: "side"),
        lambda: derived(lambda found: found.gate(GROUPS)),
    ],
    "Pass the DoubleML fit that it came from": [
        lambda: diagnose(fit(), effects=events().aggregate("time")),
        lambda: derived(lambda found: found.aggregate("time"), events),
    ],
    "For its effect in each group, pass the labels as `by=`": [
        lambda: diagnose(fit("PLIV"), effects=fit().gate(GROUPS)),
        lambda: diagnose(fit("PLIV"), by=SIDE),
    ],
    "Pass the fit that it came from too": [
        lambda: diagnose(fit().gate(GROUPS)),
        lambda: derived(lambda found: found.gate(GROUPS)),
    ],
    "Pass the DoubleMLAPOS that it came from, or": [
        lambda: derived(lambda found: found.aggregate("time").aggregated_frameworks, events),
        lambda: derived(lambda found: found.aggregate("time"), events),
        lambda: derived(lambda found: found.causal_contrast(0), levels),
    ],
    r"Call its fit\(\) first": values(unfitted_curve, "fitted", False, True),
    "Build the DoubleMLAPOS again": values(redrawn_level, "again", False, True),
    "Pass one that is not": values(curve, "basis", 0 * BASIS, BASIS),
    "standardise the others, and derive it": values(
        curve, "basis", BASIS.assign(c=1e16 * FRAME.c), BASIS
    ),
    "Undo that change, or build the model again": values(
        with_other_outcome, "remedy", None, "undo", "build"
    ),
    "Divide the weights by their mean": values(weighted, "divisor", 1, 1 + SIDE.mean()),
    "Leave it out of the aggregation, or give it cells": values(
        aggregated, "weights", lambda w: w * [[1], [0]], lambda w: w[:1], lambda w: w
    ),
    "refit with score='missing-at-random'": values(
        selection, "score", "nonignorable", "missing-at-random"
    ),
    "quantile effects with score='PQ' are": values(quantiles, "score", "CVaR", "PQ"),
    "Describe the estimate with CrossFit, or use register_adapter": values(
        own_score, "remedy", None, "describe", "register"
    ),
    "any instrument moves it": values(unmoved, "moves", 0, 1),
}


@pytest.mark.parametrize("advice", CASES)
def test_each_remedy_gives_a_report(advice):
    assert_followed(advice, CASES[advice])


@pytest.mark.skipif(not hasattr(dml, "DoubleMLPLPR"), reason="added in DoubleML 0.11")
def test_a_panel_is_tested_without_unlabeled_rows():
    found = panel_fit(frame := panel("none"), "cre_general")
    calls = each(lambda **given: diagnose(found, **given), {"unlabeled": frame[["a", "b"]]}, {})
    assert_followed("Leave `unlabeled` out", calls)


@pytest.mark.skipif(not hasattr(dml, "DoubleMLPLPR"), reason="added in DoubleML 0.11")
def test_a_panel_whose_units_were_renumbered_takes_a_name_or_is_built_again():
    frame = panel("none")
    frame["side"] = 1 * (frame.groupby("unit").a.transform("first") > 0)
    found = panel_fit(frame, "cre_general")
    frame["unit"] += 1000
    found.data_original.id_col = "unit"
    calls = values(
        lambda fit: diagnose(fit, by=frame.side), "fit", found, panel_fit(frame, "cre_general")
    )
    assert_followed("or build and fit the model again", calls)
