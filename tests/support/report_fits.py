"""Real fits with a known finding, shared by the report's tests."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLPLR
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_predict

from afect_doubleml import AfectWarning, CrossFit, diagnose
from afect_doubleml.inference import BasisSize, Correction, Estimate

HOSTILE = "<script>alert(1)</script> & <b>"
MATHS = r"$\frac{a$ cost_$^2"
FOREIGN = "年收入 доход έσοδα"
LONG = "share_of_household_income_spent_on_rent_and_utilities_in_the_year_before_the_survey"
NAMES = [HOSTILE, MATHS, FOREIGN, LONG, "price", "{age} 100%"]


def predictions(x, target, folds):
    return cross_val_predict(LinearRegression(), x, target, cv=PredefinedSplit(folds))


def sample(rows, columns=("inc", "age", "size")):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(rows, len(columns))), columns=columns)
    return x, rng.normal(size=(3, rows)), np.arange(rows) % 3


def linear_fit(*, shared=0.0, apart=0.0, name="d", columns=("inc", "age", "size"), units=1.0):
    """Linear learners that miss one ``shared`` curve, which biases, or two ``apart``."""
    x, noise, folds = sample(1500, columns)
    first, second, third = x.to_numpy().T
    d = third + shared * first**2 + apart * np.sin(2 * first) + noise[0]
    y = units * (0.5 * d + shared * first**2 + apart * np.sin(2 * second) + noise[1])
    found = {"y_pred": predictions(x, y, folds), "d_pred": predictions(x, d, folds)}
    return CrossFit.partially_linear(y=y, d=d, x=x, folds=folds, name=name, **found)


def exact_fit():
    x, noise, folds = sample(300)
    d = x["inc"] + noise[0]
    found = {"y_pred": predictions(x, 3 * d, folds), "d_pred": predictions(x, d, folds)}
    return CrossFit.partially_linear(y=3 * d, d=d, x=x, folds=folds, name="d", **found)


def instrumental_fit(strength, shared=0.0):
    x, noise, folds = sample(900)
    z = x["inc"] + shared * x["inc"] ** 2 + noise[0]
    d = strength * z + x["age"] + noise[1]
    targets = {"y": 0.5 * d + shared * x["inc"] ** 2 + noise[1] + noise[2], "d": d, "z": z}
    found = {f"{key}_pred": predictions(x, values, folds) for key, values in targets.items()}
    return CrossFit.instrumental(x=x, folds=folds, name="d", **targets, **found)


def average_fit(selection):
    x, noise, folds = sample(1500)
    d = selection * x["inc"] + np.random.default_rng(1).logistic(size=len(x)) > 0
    y = d + x["inc"] + noise[0]
    y0, y1, propensity = np.empty((3, len(x)))
    for train, test in PredefinedSplit(folds).split():
        for arm, predicted in enumerate((y0, y1)):
            rows = train[d[train] == arm]
            predicted[test] = LinearRegression().fit(x.loc[rows], y[rows]).predict(x.loc[test])
        model = LogisticRegression().fit(x.loc[train], d[train])
        propensity[test] = model.predict_proba(x.loc[test])[:, 1]
    found = {"y0_pred": y0, "y1_pred": y1, "propensity": propensity}
    return CrossFit.average_effect(y=y, d=d, x=x, folds=folds, name="d", **found)


def doubleml_fit(treatments=("d",), rows=600):
    """Only the first treatment shares a curve with the outcome."""
    frame, noise, _ = sample(rows, ["inc", "age", *treatments])
    frame[treatments[0]] += frame["inc"] ** 2
    frame["y"] = 0.5 * frame[list(treatments)].sum(axis=1) + frame["inc"] ** 2 + noise[0]
    data = DoubleMLData(frame, "y", list(treatments))
    fit = DoubleMLPLR(data, LinearRegression(), LinearRegression(), draw_sample_splitting=False)
    return refit(fit, seed=0)


def refit(fit, seed):
    splits = KFold(3, shuffle=True, random_state=seed).split(np.arange(fit.n_obs))
    return fit.set_sample_splitting(list(splits)).fit()


FITS = {
    "biased": lambda: linear_fit(shared=0.3),
    "caveat": lambda: linear_fit(apart=1.0),
    "quiet": linear_fit,
    "weak": lambda: instrumental_fit(0.0),
    "exact": exact_fit,
    "instrumental": lambda: instrumental_fit(1.0),
    "good overlap": lambda: average_fit(0.3),
    "poor overlap": lambda: average_fit(5.0),
    "odd names": lambda: linear_fit(shared=0.3, name=HOSTILE, columns=(MATHS, FOREIGN, LONG)),
    "six": lambda: doubleml_fit(NAMES),
}


@cache
def report_of(kind):
    with warnings.catch_warnings():
        if kind in ("weak", "poor overlap"):
            warnings.simplefilter("ignore", AfectWarning)
        return diagnose(FITS[kind]())


def result(name="d", *, bias=0.0, noise=0.2, se=1.0, coef=10.0, correction=(), **fields):
    """A real result with chosen numbers. ``se`` is the corrected one; the fit's is 1."""
    found = Correction(Estimate(bias, noise), (Estimate(coef - bias, se),))
    size = BasisSize(8, None, "damped", {"effect": replace(found, **dict(correction))})
    (real,) = report_of("quiet")._results
    numbers = {"estimates": {"effect": Estimate(coef, 1.0)}, "path": (size,), "tested_position": 0}
    return replace(real, name=name, **numbers, **{"error_pairs": (), "correlations": ()} | fields)


def untested(name, **fields):
    nothing = {"correction": {"corrected": ()}, "learners": (), "profiles": (), "sources": ()}
    return result(name, bias=np.nan, noise=np.nan, untested="Too few rows.", **nothing, **fields)


def report_with(*results):
    return replace(report_of("quiet"), _results=results)
