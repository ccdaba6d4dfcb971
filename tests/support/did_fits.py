"""Real difference-in-differences fits with known effects, and a bias that linear learners plant."""

import warnings

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from doubleml_fits import seeded
from scipy.special import softmax
from sklearn.linear_model import LinearRegression, LogisticRegression

COVARIATES = ["a", "b"]
EFFECT = 1.0
PERIODS = np.arange(1, 5)

needs_cross_sections = pytest.mark.skipif(
    not hasattr(dml.did, "DoubleMLDIDCSBinary"), reason="new in DoubleML 0.10.1"
)
needs_two_period_classes = pytest.mark.skipif(
    not hasattr(dml.did, "DoubleMLDID"), reason="removed in DoubleML 0.12"
)


def panel(units=600, seed=0, bend=0.0):
    """Cohorts 3 and 4 and never-treated units. Linear learners miss a parabola of size ``bend``."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-2, 2, (2, units))
    shape = 0.3 * a + bend * (b**2 - 4 / 3)
    chances = softmax(np.outer(shape, [0, 1, 1]), axis=1).cumsum(axis=1)
    cohort = np.array([0, 3, 4])[(rng.random((units, 1)) > chances).sum(axis=1)]
    wide = pd.DataFrame({"id": 7 * rng.permutation(units), "a": a, "b": b, "g": cohort})
    wide = wide.assign(shape=shape, level=rng.standard_normal(units))
    frame = wide.merge(pd.DataFrame({"t": PERIODS}), how="cross")
    treated = (frame.g > 0) & (frame.t >= frame.g)
    noise = rng.standard_normal(len(frame))
    y = frame.level + frame.t * frame["shape"] + EFFECT * treated + noise
    return frame.assign(y=y).sample(frac=1, random_state=seed).reset_index(drop=True)


def cross_sections(units=2400, seed=0, bend=0.0):
    """Each unit in one period."""
    return panel(units, seed, bend).drop_duplicates("id").reset_index(drop=True)


def unbalanced(frame):
    if dml.__version__ == "0.10.0":
        pytest.skip("DoubleML 0.10.0 cannot fit unbalanced panels")
    return frame.sample(frac=0.85, random_state=0)


def data(frame):
    return dml.data.DoubleMLPanelData(frame.copy(), "y", "g", "t", "id", COVARIATES)


def learners(options):
    experimental = options.get("score") == "experimental"
    return LinearRegression(), None if experimental else LogisticRegression()


def multi(frame, **options):
    """An unfitted model with seeded folds."""
    options.setdefault("n_folds", 2)
    return seeded(dml.did.DoubleMLDIDMulti, data(frame), *learners(options), **options)


def binary(kind, frame, cell=(3, 2, 3), **options):
    options.setdefault("n_folds", 2)
    return seeded(getattr(dml.did, kind), data(frame), *cell, *learners(options), **options)


def two_periods(kind, units=900, bend=0.0, clusters=False, **options):
    """``DoubleMLDID`` or ``DoubleMLDIDCS`` for cohort 3, from period 2 to 3."""
    frame = panel(units, bend=bend).query("t in (2, 3) and g != 4")
    frame = frame.assign(d=1.0 * (frame.g > 0), later=frame.t - 2, county=frame.id // 21)
    columns = {"y_col": "y", "d_cols": "d", "x_cols": COVARIATES}
    if kind == "DoubleMLDID":
        change = (frame.y * (2 * frame.later - 1)).groupby(frame.id).transform("sum")
        frame = frame.assign(y=change)
    else:
        columns["t_col"] = "later"
    columns |= {"cluster_cols": "county"} if clusters else {}
    older = dml.DoubleMLClusterData if clusters else dml.DoubleMLData
    options.setdefault("n_folds", 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the host announces their removal
        found = getattr(dml.data, "DoubleMLDIDData", older)(frame.drop_duplicates("id"), **columns)
        return seeded(getattr(dml.did, kind), found, *learners(options), **options)
