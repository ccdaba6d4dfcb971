"""Arguments for ``CrossFit``, with least-squares learners that miss a wave."""

import numpy as np

from afect_doubleml import CrossFit, diagnose


def out_of_fold(x, target, folds, among=None):
    design, predicted = np.column_stack([np.ones(len(x)), x]), np.empty(len(x))
    for fold in np.unique(folds):
        train = (folds != fold) & (True if among is None else among)
        fitted = np.linalg.lstsq(design[train], target[train], rcond=None)[0]
        predicted[folds == fold] = design[folds == fold] @ fitted
    return predicted


def arguments(rows=600, seed=0, height=0.8, folds=None, width=4):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, width))
    d = 0.5 * x[:, 1] + height * np.sin(2 * x[:, 0]) + rng.standard_normal(rows)
    y = 0.5 * d + height * np.sin(2 * x[:, 0]) + rng.standard_normal(rows)
    folds = np.arange(rows) % 3 if folds is None else folds
    predictions = {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
    return {"y": y, "d": d, "x": x, "folds": folds, **predictions}


def arm_arguments(rows=600, seed=0):
    found = arguments(rows, seed)
    y, x, folds, d = found["y"], found["x"], found["folds"], 1.0 * (found["d"] > 0)
    y0, y1 = (out_of_fold(x, y, folds, d == arm) for arm in (0, 1))
    propensity = np.clip(out_of_fold(x, d, folds), 0.1, 0.9)
    return {
        "y": y,
        "d": d,
        "x": x,
        "folds": folds,
        "y0_pred": y0,
        "y1_pred": y1,
        "propensity": propensity,
    }


def crossfit_of(found):
    build = CrossFit.average_effect if "propensity" in found else CrossFit.partially_linear
    return build(**found)


def report_of(found, **options):
    return diagnose(crossfit_of(found), **options)


def row_of(found, **options):
    return report_of(found, **options).summary.iloc[0]
