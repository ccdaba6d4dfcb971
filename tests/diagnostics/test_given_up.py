"""Damped predictions and cut weights: how much is given up, and that the interval allows for it."""

import numpy as np
import pytest
from crossfits import report_of
from scipy.special import expit

from afect_doubleml.diagnostics._correction import SecondOrder

pytestmark = pytest.mark.ignoring("overlap")


def test_a_bias_that_one_outlying_cluster_holds_is_removed():
    """The effect is 0. Both learners miss the square of a covariate that is 3.3 in one cluster."""
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        clusters = np.arange(2000) // 10
        x = np.vstack([[3.3, 0, 0], rng.standard_normal((199, 3))])[clusters]
        y, d = 0.5 * (x[:, 0] ** 2 - 1) + rng.standard_normal((2, 2000))
        found = {"y": y, "d": d, "x": x, "y_pred": 0 * y, "d_pred": 0 * d, "folds": clusters % 5}
        errors.append(report_of(found | {"clusters": clusters}).summary.corrected_coef.iloc[0])
    assert np.abs(errors).max() < 3 / np.sqrt(2000)


def thin_tail(seed, rows=2000):
    """The ATE is 1. Large units are seldom untreated, and the learner is flat among them."""
    rng = np.random.default_rng(seed)
    size, other = rng.exponential(size=rows), rng.standard_normal(rows)
    propensity = expit(2 * size - 2)
    d = 1.0 * (rng.random(rows) < propensity)
    return {
        "y": (2 + d) * size + other + 0.3 * rng.standard_normal(rows),
        "d": d,
        "x": np.column_stack([size, other]),
        "y0_pred": 2 * np.minimum(size, 2) + other,
        "y1_pred": 3 * size + other,
        "propensity": np.minimum(propensity, 0.95),
        "folds": np.arange(rows) % 2,
    }


def test_a_learner_that_is_flat_in_a_thin_tail_is_corrected_there():
    rows = [report_of(thin_tail(seed)).summary.iloc[0] for seed in range(16)]
    assert np.mean([(row.coef - 1) / row.se for row in rows]) > 1.5
    assert abs(np.mean([(row.corrected_coef - 1) / row.corrected_se for row in rows])) < 0.75


def test_the_standard_error_holds_what_was_given_up(monkeypatch):
    found, given_up, measure = thin_tail(0), [], SecondOrder.given_up
    found["y"] = found["y"] + 3 * np.sin(5 * found["x"][:, 0] * found["x"][:, 1])

    def left_out(*arguments):
        given_up.append(measure(*arguments))
        return 0.0

    charged = report_of(found).summary.iloc[0]
    monkeypatch.setattr(SecondOrder, "given_up", left_out)
    plain = report_of(found).summary.iloc[0]
    assert charged.corrected_coef == plain.corrected_coef
    assert charged.corrected_se > plain.corrected_se
    assert charged.corrected_se == pytest.approx(np.hypot(plain.corrected_se, given_up[-1]))
