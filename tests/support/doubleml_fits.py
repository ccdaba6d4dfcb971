"""Real DoubleML fits on data with a known effect, and a bias that linear learners plant."""

import doubleml as dml
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

EFFECT = 0.5
COVARIATES = ["a", "b", "c"]


def table(rows=1500, seed=0, bend=0.6):
    """Linear learners miss a parabola of height ``bend`` in every conditional mean."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(-2, 2, (rows, 3)), columns=COVARIATES)
    shape = 0.4 * frame.a + bend * (frame.b**2 - 4 / 3)
    noise = rng.standard_normal((7, rows))
    columns = {"d": shape + noise[0], "d2": frame.c + noise[1], "z": shape + noise[2]}
    columns["z2"] = shape + noise[3]
    columns["d_iv"] = noise[2] + 0.5 * noise[3] + noise[4] + 0.5 * noise[5]
    columns["treated"] = 1.0 * (rng.random(rows) < expit(shape))
    columns["taken"] = 1.0 * (rng.random(rows) < 0.1 + 0.8 * columns["treated"])
    for name in ("d", "d_iv", "treated", "taken"):
        columns[f"y_{name}"] = EFFECT * columns[name] + shape + noise[5]
    return frame.assign(**columns, unit=[f"u{row // 5}" for row in range(rows)])


def data(frame, d="d", z=None, clusters=None, x=COVARIATES, **options):
    y = "y_" + (d if isinstance(d, str) else d[0])
    if clusters is None:
        return dml.DoubleMLData(frame, y, d, x, z, **options)
    if dml.__version__.startswith("0.10."):
        return dml.DoubleMLClusterData(frame, y, d, clusters, x, z, **options)
    return dml.DoubleMLData(frame, y, d, x, z, cluster_cols=clusters, **options)


def model(kind, frame=None, *, d=None, z=None, clusters=None, learner=None, **options):
    """An unfitted model with seeded folds."""
    frame = table() if frame is None else frame
    default = {"PLR": ("d", None), "PLIV": ("d_iv", "z"), "IIVM": ("taken", "treated")}
    default_d, default_z = default.get(kind, ("treated", None))
    regressors = {"PLR": 2, "PLIV": 3}.get(kind, 1) + (options.get("score") == "IV-type")
    classifiers = {"PLR": 0, "PLIV": 0, "IIVM": 2}.get(kind, 1)
    learner = LinearRegression() if learner is None else learner
    learners = [learner] * regressors + [LogisticRegression()] * classifiers
    found = data(frame, d or default_d, z or default_z, clusters)
    return seeded(getattr(dml, f"DoubleML{kind}"), found, *learners, **options)


def selection_model(frame, clusters=None, placeholder=0.0, **options):
    """Outcomes are missing at random, more often among the untreated and at low values of c."""
    chance = expit(0.8 + frame.treated + 0.4 * frame.c)
    seen = 1.0 * (np.random.default_rng(1).random(len(frame)) < chance)
    frame = frame.assign(seen=seen, y=frame.y_treated.where(seen == 1, placeholder))
    roles = {"y_col": "y", "d_cols": "treated", "x_cols": COVARIATES, "s_col": "seen"}
    if clusters is not None:
        roles["cluster_cols"] = clusters
    older = dml.DoubleMLData if clusters is None else dml.DoubleMLClusterData
    found = getattr(dml, "DoubleMLSSMData", older)(frame, **roles)
    logit = LogisticRegression()
    return seeded(dml.DoubleMLSSM, found, LinearRegression(), logit, logit, **options)


def seeded(cls, *arguments, **options):
    np.random.seed(0)  # noqa: NPY002  DoubleML draws its folds from the global state.
    return cls(*arguments, **options)


def fold_labels(fit):
    labels = np.zeros(fit.psi.shape[:2], dtype=int)
    for repetition, splits in enumerate(fit.smpls):
        for fold, (_, test) in enumerate(splits):
            labels[test, repetition] = fold
    return labels
