"""Fits with known errors, on which the paper's statistics can be worked out by hand."""

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from afect_doubleml import CrossFit

GRID = (np.arange(4096) + 0.5) / 4096  # its Gram matrices are those of a uniform covariate


def cosines(x, k=8):
    """Orthonormal for a uniform covariate."""
    return np.cos(np.pi * np.reshape(x, (-1, 1)) * np.arange(k)) * np.sqrt([1] + [2] * (k - 1))


COSINES = FunctionTransformer(lambda x: cosines(x)[:, 1:])  # diagnose adds the constant


class Sample:
    """The learners predict 0, so they miss one cosine in d and the same cosine in y − d."""

    def __init__(self, seed=0, rows=600, d_error=0.5, y_error=0.5):
        rng = np.random.default_rng(seed)
        self.x, self.x_train = rng.random(rows), rng.random(2 * rows)
        wave = cosines(self.x)[:, 3]
        self.d = d_error * wave + rng.normal(size=rows)
        self.y = y_error * wave + rng.normal(size=rows)
        self.z = cosines(self.x)

    def fit(self, folds=0, **more):
        zero = np.zeros(len(self.x))
        return CrossFit.partially_linear(
            y=self.y, d=self.d, x=self.x, y_pred=zero, d_pred=zero, folds=folds, **more
        )
