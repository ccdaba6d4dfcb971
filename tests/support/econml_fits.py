"""Data with a known effect, real EconML fits of it, and readers of their records."""

import numpy as np
import pytest
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from econml.iv.dml import OrthoIV
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from afect_doubleml import AfectError, diagnose
from afect_doubleml.hosts import adapt

EFFECT = 0.5
_LEARNERS = {
    "model_y": "outcome",
    "model_y_xw": "outcome",
    "model_regression": "outcome",
    "model_t": "treatment",
    "model_t_xw": "treatment",
    "model_t_xwz": "treatment",
    "model_propensity": "treatment",
    "model_z_xw": "instrument",
}


def draw(rows=400, *, levels=None, slope=None, instruments=0, bend=0.7, seed=0):
    """The keywords of a `fit`. Linear learners miss a confounder of size ``bend``.

    ``levels`` makes the treatment discrete. With ``slope`` there is an X, along which the effect
    varies around EFFECT.
    """
    rng = np.random.default_rng(seed)
    data = {"W": rng.normal(size=(rows, 4))}
    missed = bend * (np.abs(data["W"][:, 0]) - np.sqrt(2 / np.pi)) / 0.6
    index = 0.4 * data["W"][:, 1] + missed
    effect, noise = EFFECT, rng.normal(size=rows)
    if slope is not None:
        data["X"] = rng.normal(size=(rows, 1))
        effect = EFFECT + slope * (data["X"][:, 0] - data["X"].mean())
    if instruments:
        Z = index[:, None] + rng.normal(size=(rows, instruments))
        data["Z"] = Z[:, 0] if instruments == 1 else Z
        T = Z.mean(axis=1) + 0.5 * noise + 0.5 * rng.normal(size=rows)
    elif levels:
        T = rng.binomial(levels - 1, expit(index))
    else:
        T = index + rng.normal(size=rows)
    return {**data, "T": T, "Y": effect * T + 0.5 * data["W"][:, 2] + 1.5 * missed + noise}


def estimator(cls=LinearDML, **options):
    """``cls`` with linear learners, three folds and a seed, unless ``options`` say otherwise."""
    accepted = cls.__init__.__code__.co_varnames
    options = {"cv": 3, "random_state": 1, **options}
    unused = "model_z_xw" if options.get("projection") else "model_t_xwz"
    for name, target in _LEARNERS.items():
        if name in accepted and name != unused:
            discrete = options.get(f"discrete_{target}") or name == "model_propensity"
            options.setdefault(name, LogisticRegression() if discrete else LinearRegression())
    return cls(**options)


def fitted(data, cls=LinearDML, *, cache=True, **options):
    return estimator(cls, **options).fit(**data, cache_values=cache)


def one_of_each(rows=400):
    """An estimator class and data for it, for each of the three scores."""
    return [
        (LinearDML, draw(rows, slope=0.3)),
        (OrthoIV, draw(rows, slope=0.3, instruments=1)),
        (LinearDRLearner, draw(rows, slope=0.3, levels=2)),
    ]


def record_of(fit, folds=None, data=None):
    (record,) = adapt(fit, folds, data)
    return record


def refusal(fit, **arguments):
    with pytest.raises(AfectError) as caught:
        diagnose(fit, **arguments)
    return str(caught.value)


def follow(message, **names):
    """Run the code under a refusal, with the user's variables. A last call's result is returned."""
    *lines, last = (line.strip() for line in message.split("\n\n")[1].splitlines())
    names = {"diagnose": diagnose, **names}
    exec("\n".join(lines), names)
    return (eval if last.endswith(")") else exec)(last, names)


def solution(model):
    """The effects at which a model's score averages zero."""
    score = model.effect
    return score.contrasts @ np.linalg.solve(score.left.T @ score.right, score.constant.sum(axis=0))


def assert_same_record(found, expected, tolerance=1e-9):
    np.testing.assert_array_equal(found.folds, expected.folds)
    np.testing.assert_allclose(found.x.columns(), expected.x.columns(), atol=tolerance)
    np.testing.assert_allclose(found.targets, expected.targets, atol=tolerance)
    for ours, theirs in zip(found.models, expected.models, strict=True):
        np.testing.assert_allclose(solution(ours), solution(theirs), atol=tolerance)
        for a, b in zip(ours.learners, theirs.learners, strict=True):
            np.testing.assert_allclose(a.residual, b.residual, atol=tolerance)


class Witness(LinearRegression):
    """Least squares that remembers its training targets, and so shows the true folds."""

    def fit(self, X, y, sample_weight=None):
        self.seen_ = np.array(y)
        return super().fit(X, y, sample_weight=sample_weight)


def true_folds(fit, Y):
    """Each row's fold per iteration, from a fit whose outcome learner is a Witness."""
    held_out = [[~np.isin(Y, model.seen_) for model in models] for models in fit.models_y]
    return np.argmax(held_out, axis=1).T
