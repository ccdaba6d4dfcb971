"""Make `diagnose` accept an estimator of your own, here one built on `cross_val_predict`.

An estimator needs to keep its data, its out-of-fold predictions and its folds.
"""

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from afect_doubleml import CrossFit, diagnose, register_adapter


class PartiallingOut:
    """The slope of the outcome's residuals on the treatment's."""

    def __init__(self, learner, splitter):
        self.learner, self.splitter = learner, splitter

    def fit(self, x, d, y):
        # Split once: a shuffling splitter without a seed gives other folds on every call.
        splits = list(self.splitter.split(x))
        self.folds_ = np.empty(len(y), dtype=int)
        for fold, (_, held_out) in enumerate(splits):
            self.folds_[held_out] = fold
        self.x_, self.d_, self.y_ = x, d, y
        self.d_pred_ = cross_val_predict(self.learner, x, d, cv=splits)
        self.y_pred_ = cross_val_predict(self.learner, x, y, cv=splits)
        d_res, y_res = d - self.d_pred_, y - self.y_pred_
        self.coef_ = d_res @ y_res / (d_res @ d_res)
        self.se_ = np.linalg.norm(d_res * (y_res - self.coef_ * d_res)) / (d_res @ d_res)
        return self


def as_crossfit(fit):
    return CrossFit.partially_linear(
        y=fit.y_,
        d=fit.d_,
        x=fit.x_,
        y_pred=fit.y_pred_,
        d_pred=fit.d_pred_,
        folds=fit.folds_,
        coef=fit.coef_,
        se=fit.se_,
    )


register_adapter(PartiallingOut, as_crossfit)


def fits():
    """Two fits of data whose effect is 0.5. Only the second can follow the confounder's curve."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(2000, 5))
    confounder = 0.6 * np.cos(2 * x[:, 0])
    d = confounder + rng.normal(size=len(x))
    y = 0.5 * d + confounder + x[:, 1] + rng.normal(size=len(x))
    learners = {
        "Straight lines": LinearRegression(),
        "Splines": make_pipeline(SplineTransformer(), LinearRegression()),
    }
    splitter = KFold(5, shuffle=True, random_state=0)
    return {name: PartiallingOut(model, splitter).fit(x, d, y) for name, model in learners.items()}


if __name__ == "__main__":
    for title, fit in fits().items():
        print(title, "=" * len(title), diagnose(fit), "", sep="\n")
