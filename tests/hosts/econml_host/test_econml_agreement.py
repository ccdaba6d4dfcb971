"""With the same folds and learners, every way in gives the same diagnosis."""

import numpy as np
import pytest
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from econml_fits import draw, fitted
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict

from afect_doubleml import CrossFit, diagnose

ROWS = 900
SPLITS = list(KFold(3, shuffle=True, random_state=0).split(np.arange(ROWS)))
FOLDS = np.argmax([np.isin(np.arange(ROWS), test) for _, test in SPLITS], axis=0)
DATA = {
    LinearDML: draw(ROWS),
    OrthoIV: draw(ROWS, instruments=1),
    LinearDRLearner: draw(ROWS, levels=2),
}


def predictions(data):
    """Out-of-fold predictions under the names that CrossFit uses."""
    W, T = data["W"], data["T"]
    if T.dtype.kind == "f":
        named = {"y_pred": "Y", "d_pred": "T", "z_pred": "Z"}
        return {
            name: cross_val_predict(LinearRegression(), W, data[key], cv=SPLITS)
            for name, key in named.items()
            if key in data
        }
    arms = np.empty((2, ROWS))
    for train, test in SPLITS:
        model = LinearRegression().fit(np.column_stack([W, T])[train], data["Y"][train])
        for arm in (0, 1):
            arms[arm, test] = model.predict(np.column_stack([W, np.full(ROWS, arm)])[test])
    chances = cross_val_predict(LogisticRegression(), W, T, cv=SPLITS, method="predict_proba")
    return {"y0_pred": arms[0], "y1_pred": arms[1], "propensity": chances[:, 1]}


def assert_agrees_with_econml(other, cls):
    found, expected = diagnose(fitted(DATA[cls], cls, cv=SPLITS)).summary, diagnose(other).summary
    assert expected["rejected"].all()
    columns = ["coef", "bias", "bias_se", "corrected_coef", "corrected_se"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("cls", "build"),
    [
        (LinearDML, CrossFit.partially_linear),
        (OrthoIV, CrossFit.instrumental),
        (LinearDRLearner, CrossFit.average_effect),
    ],
)
def test_crossfit_agrees(cls, build):
    data = DATA[cls]
    given = {"y": data["Y"], "d": data["T"], "x": data["W"], "folds": FOLDS, **predictions(data)}
    assert_agrees_with_econml(build(**given, **({"z": data["Z"]} if "Z" in data else {})), cls)


@pytest.mark.parametrize("cls", DATA)
def test_doubleml_agrees(cls):
    doubleml = pytest.importorskip("doubleml")
    data, ols = DATA[cls], LinearRegression()
    table = doubleml.DoubleMLData.from_arrays(data["W"], data["Y"], data["T"], data.get("Z"))
    external = None
    if cls is LinearDML:
        fit = doubleml.DoubleMLPLR(table, ols, ols)
    elif cls is OrthoIV:
        fit = doubleml.DoubleMLPLIV(table, ols, ols, ols)
    else:
        # DoubleML fits each arm apart and EconML fits them together, so the predictions go in.
        fit, made = doubleml.DoubleMLIRM(table, ols, LogisticRegression()), predictions(data)
        external = {"d": {f"ml_g{arm}": made[f"y{arm}_pred"][:, None] for arm in (0, 1)}}
    fit.set_sample_splitting(SPLITS)
    assert_agrees_with_econml(fit.fit(external_predictions=external), cls)
