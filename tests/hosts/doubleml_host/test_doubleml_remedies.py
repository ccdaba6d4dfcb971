"""Each refusal is met, its advice is followed to the letter, and a report comes out."""

import re

import doubleml as dml
import numpy as np
import pytest
from codes import refused, warned
from doubleml_fits import COVARIATES, data, fold_labels, model, seeded, selection_model, table
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict

from afect_doubleml import AfectError, CrossFit, diagnose

ROWS = 400
FRAME = table(ROWS)
LINE, LOGIT = LinearRegression(), LogisticRegression()


def fit(kind, frame=FRAME, **options):
    return model(kind, frame, **{"n_folds": 2, **options}).fit()


def two_way(clusters):
    frame = FRAME.assign(unit=np.arange(ROWS) // 20, time=np.arange(ROWS) % 20)
    return fit("PLR", frame, clusters=clusters)


def determined(x):
    found = data(FRAME.assign(d=FRAME.a - FRAME.c), x=x)
    return seeded(dml.DoubleMLPLR, found, LINE, LINE, n_folds=2).fit()


def splits_set_again():
    fitted = fit("PLR")
    return fitted.set_sample_splitting(fitted.smpls)


def partial_z():
    return seeded(dml.DoubleMLPLIV._partialZ, data(FRAME, "d_iv", ["z", "z2"]), LINE).fit()


def nonignorable():
    found = selection_model(FRAME)._dml_data
    found.z_cols = "z"
    return seeded(dml.DoubleMLSSM, found, LINE, LOGIT, LOGIT, score="nonignorable").fit()


def crossfit(frame=FRAME, **changes):
    x = frame[COVARIATES]
    y_pred, d_pred = (cross_val_predict(LINE, x, frame[name], cv=2) for name in ("y_d", "d"))
    given = {"y": frame.y_d, "d": frame.d, "x": x, "y_pred": y_pred, "d_pred": d_pred}
    folds = np.arange(len(frame)) * 2 // len(frame)
    return CrossFit.partially_linear(**{**given, "folds": folds, **changes})


def average(low):
    fitted = fit("IRM")
    p = {name: values[:, 0, 0] for name, values in fitted.predictions.items()}
    given = {"y": FRAME.y_treated, "d": FRAME.treated, "x": FRAME[COVARIATES]}
    return CrossFit.average_effect(
        **given,
        y0_pred=p["ml_g0"],
        y1_pred=p["ml_g1"],
        propensity=np.where(np.arange(ROWS) == FRAME.treated.idxmin(), low, p["ml_m"]),
        folds=fold_labels(fitted),
    )


# The refused fit, the advice, and the fit that follows it.
CASES = {
    "unfitted": (lambda: model("PLR", FRAME), r"Call fit\(\)", lambda: fit("PLR")),
    "splits set": (splits_set_again, r"call fit\(\) again", lambda: splits_set_again().fit()),
    "two-way": (lambda: two_way(["unit", "time"]), "one cluster variable", lambda: two_way("unit")),
    "partial z": (partial_z, "default DoubleMLPLIV", lambda: fit("PLIV", z=["z", "z2"])),
    "normalised late": (
        lambda: fit("IIVM", normalize_ipw=True),
        "normalize_ipw=False",
        lambda: fit("IIVM", normalize_ipw=False),
    ),
    "determined": (
        lambda: determined(COVARIATES),
        "Drop the covariates that determine it",
        lambda: determined(["b"]),
    ),
    "nonignorable": (
        nonignorable,
        "input of the other learners.*score='missing-at-random'",
        lambda: selection_model(FRAME, n_folds=2, score="missing-at-random").fit(),
    ),
    "cvar": (
        lambda: dml.DoubleMLCVAR(data(FRAME, "treated"), LINE, LOGIT),
        "preliminary quantile.*fit DoubleMLIRM",
        lambda: fit("IRM"),
    ),
    "local quantile": (
        lambda: dml.DoubleMLLPQ(data(FRAME, "taken", "treated"), LOGIT, LOGIT),
        "fit DoubleMLIIVM",
        lambda: fit("IIVM"),
    ),
    "index": (
        lambda: crossfit(d=FRAME.d[::-1]),
        r"\.reindex\(\)",
        lambda: crossfit(d=FRAME.d[::-1].reindex(FRAME.index)),
    ),
    "missing outcome": (
        lambda: crossfit(y=FRAME.y_d.mask(FRAME.index == 3)),
        "position 3.*Drop those rows",
        lambda: crossfit(FRAME.drop(3)),
    ),
    "split clusters": (
        lambda: crossfit(clusters=np.arange(ROWS) % 40),
        "folds of whole clusters",
        lambda: crossfit(clusters=np.arange(ROWS) // 10),
    ),
    "repetitions": (
        lambda: crossfit(folds=np.column_stack([np.arange(ROWS) // 200] * 2)),
        "one column per repetition",
        crossfit,
    ),
    "train": (lambda: crossfit(train=FRAME[COVARIATES]), "Leave `train` out", crossfit),
    "propensity": (lambda: average(0.0), r"\[0.01, 0.99\]", lambda: average(0.01)),
}


@pytest.mark.parametrize(("refused", "advice", "mended"), CASES.values(), ids=CASES)
def test_following_the_advice_gives_a_report(refused, advice, mended):
    with pytest.raises(AfectError, match=advice):
        diagnose(refused())
    assert np.isfinite(diagnose(mended()).summary.bias).all()


@pytest.mark.parametrize(("rows", "clusters"), [(50, None), (75, "unit")])
def test_the_number_of_folds_that_is_advised_does(rows, clusters):
    with refused("too_few_rows") as refusal:
        diagnose(fit("PLR", table(rows), clusters=clusters, n_folds=5))
    folds = int(re.search(r"(\d+) folds would do", str(refusal.value))[1])
    mended = fit("PLR", table(rows), clusters=clusters, n_folds=folds)
    assert np.isfinite(diagnose(mended).summary.bias).all()


def test_shuffling_ends_the_warning_about_sorted_rows():
    frame = FRAME.sort_values("y_d")

    def split(**options):
        return model("PLR", frame).set_sample_splitting([*KFold(5, **options).split(frame)]).fit()

    with warned("folds_not_random", r"KFold\(5, shuffle=True, random_state=0\)"):
        assert diagnose(split()).details.in_doubt.all()
    assert not diagnose(split(shuffle=True, random_state=0)).details.in_doubt.any()


def test_refit_changes_nothing_since_the_folds_are_known():
    fit = model("PLR", table(300)).fit()
    assert diagnose(fit, refit=True).to_dict() == diagnose(fit).to_dict()
