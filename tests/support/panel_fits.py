"""Panels with unit effects and a known effect of 1, in which a chosen learner misses a curve."""

import doubleml as dml
import numpy as np
import pandas as pd
from doubleml_fits import seeded
from sklearn.linear_model import LinearRegression

APPROACHES = ["cre_general", "cre_normal", "wg_approx", "fd_exact"]
# The heights of a parabola in the treatment and, beside the treatment, in the outcome.
CURVES = {"none": (0, 0), "treatment": (0.7, 0), "outcome": (0, 0.7), "both": (0.5, 0.5)}


def panel(curves, seed=0, units=300, periods=4, persistence=0.0, dropped=0.0):
    rng = np.random.default_rng(seed)
    unit, rows = np.repeat(np.arange(units), periods), units * periods
    lasting = rng.normal(size=(units, 2))[unit]
    x = persistence**0.5 * lasting + (1 - persistence) ** 0.5 * rng.normal(size=(rows, 2))
    effect = rng.normal(size=units)[unit] + lasting[:, 0]
    in_d, in_y = CURVES[curves]
    d = in_d * x[:, 0] ** 2 + 0.5 * x[:, 1] + effect + rng.normal(size=rows)
    y = d + in_y * x[:, 0] ** 2 + x[:, 0] + effect + rng.normal(size=rows)
    columns = {"unit": unit, "time": np.arange(rows) % periods, "y": y, "d": d}
    frame = pd.DataFrame({**columns, "a": x[:, 0], "b": x[:, 1]})
    return frame[rng.random(rows) >= dropped].sample(frac=1, random_state=seed)


def panel_fit(frame, approach, ml_m=None, **options):
    data = dml.DoubleMLPanelData(frame, "y", "d", "time", "unit", ["a", "b"], static_panel=True)
    line = LinearRegression()
    learners = [line, line if ml_m is None else ml_m] + [line] * (options.get("score") == "IV-type")
    return seeded(dml.DoubleMLPLPR, data, *learners, n_folds=3, approach=approach, **options).fit()
