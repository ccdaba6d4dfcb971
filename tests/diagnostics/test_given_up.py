"""Damped predictions and cut weights: how much is given up, and that the interval allows for it."""

import numpy as np
import pytest
from crossfits import report_of
from scipy.special import expit

from afect_doubleml.diagnostics._correction import SecondOrder
from afect_doubleml.kernels import Projection, Target, damped_kernel, whiten

pytestmark = pytest.mark.filterwarnings("ignore:Overlap is poor:afect_doubleml.AfectWarning")


def arm(noise):
    """The arm's 60 rows lie near 0, and the last 5 of the other rows far beyond them."""
    rng = np.random.default_rng(0)
    x = np.r_[rng.standard_normal(95), 20 + rng.random(5)]
    inside = 1.0 * (np.arange(100) < 60)
    u = inside * (x + noise * rng.standard_normal(100))
    projection = Projection(whiten(np.array([np.ones(100), x]), inside)[0])
    return (
        projection,
        inside,
        np.column_stack([np.ones(100), x]),
        u[:, None],
        rng.standard_normal((100, 1)),
    )


def test_the_statistic_and_what_is_withheld_add_up_to_the_undamped_one():
    projection, inside, design, u, v = arm(1.0)
    predicted = []
    for row in range(100):
        others = (inside > 0) & (np.arange(100) != row)
        predicted.append(design[row] @ np.linalg.lstsq(design[others], u[others, 0])[0])
    kernel = damped_kernel(projection, inside, None, spans_v=False)
    withheld = kernel.withheld(u, v)
    assert abs(withheld.value) > withheld.se > 0
    assert kernel.value(u, v) + withheld.value == pytest.approx(np.mean(predicted * v[:, 0]))


@pytest.mark.parametrize(("noise", "least", "most"), [(0.1, 1, 1), (5.0, 0, 0.5)])
def test_only_predictions_noisier_than_their_target_are_damped(noise, least, most):
    projection, inside, _, u, _ = arm(noise)
    kernel = damped_kernel(projection, inside, None, False, Target(1 + noise**2, u))
    assert least <= kernel.damping[-5:].min() <= kernel.damping[-5:].max() <= most
    assert damped_kernel(projection, inside, None, False).damping[-5:].max() < 0.5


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
