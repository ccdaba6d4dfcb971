import pickle

import numpy as np
import pytest
from crossfits import arm_arguments
from numpy.testing import assert_allclose
from scipy.special import expit

from afect_doubleml import AfectError, CrossFit, diagnose

build = CrossFit.difference_in_differences
NUMBERS = ["coef", "se", "bias", "bias_se", "corrected_coef", "corrected_se"]


def sections(rows=6000, drift=0.0):
    """An effect of 1. The predictions are true but for a parabola, and ``drift`` moves the treated
    who are seen in the later period along it."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, rows)
    curve, propensity = x**2 - 4 / 3, expit(0.5 * x)
    d = 1.0 * (rng.random(rows) < propensity)
    t = 1.0 * (rng.random(rows) < expit(drift * d * curve))
    y = x * t + d * t + curve + rng.standard_normal(rows)
    predictions = {"y0_pred": x, "y1_pred": x + 1, "propensity": propensity}
    predictions |= {"y0_before_pred": 0 * x, "y1_before_pred": 0 * x}
    return {"y": y, "d": d, "t": t, "x": x, "folds": np.arange(rows) % 2, **predictions}


def test_a_pickle_gives_the_same_report():
    fit = build(**sections(800), normalize=False)
    assert diagnose(pickle.loads(pickle.dumps(fit))).summary.equals(diagnose(fit).summary)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_panel_is_the_effect_on_the_treated_of_the_change(weighted):
    found = arm_arguments()
    found["weights"] = np.linspace(0.5, 2, 600) if weighted else None
    ours = diagnose(build(**found, normalize=False)).summary
    theirs = diagnose(CrossFit.average_effect(**found, target="att")).summary
    assert_allclose(ours[NUMBERS], theirs[NUMBERS], rtol=1e-6)


def test_weighted_cross_sections_match_the_formula():
    found = sections(800)
    y, d, t, weights = found["y"], found["d"], found["t"], np.linspace(0.5, 2, 800)
    odds, expected = found["propensity"] / (1 - found["propensity"]), 0.0
    for sign, rows, key in [
        (1, d * t, "y1_pred"),
        (-1, d * (1 - t), "y1_before_pred"),
        (-1, (1 - d) * t * odds, "y0_pred"),
        (1, (1 - d) * (1 - t) * odds, "y0_before_pred"),
    ]:
        expected += sign * np.average(found[key], weights=weights * d)
        expected += sign * np.average(y - found[key], weights=weights * rows)
    assert diagnose(build(**found, weights=weights)).summary.coef.item() == pytest.approx(expected)


def test_a_treated_group_whose_composition_drifts_is_a_bias():
    assert not diagnose(build(**sections())).summary.rejected.item()
    row = diagnose(build(**sections(drift=0.6))).summary.iloc[0]
    assert row.rejected
    assert abs(row.corrected_coef - 1) < 3 * row.corrected_se < row.coef - 1


def test_one_held_out_sample_learns_from_the_training_rows():
    found = sections(drift=0.8)
    train = {key: found[key][3000:] for key in "xydt"}
    held_out = {key: values[:3000] for key, values in found.items()} | {"folds": 0}
    assert diagnose(build(**held_out, train=train)).summary.rejected.item()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": None}, "`y1_before_pred` is of no use for a panel"),
        ({"y0_before_pred": None}, "`y0_before_pred` is missing"),
        ({"y1_pred": None}, "`y1_pred` is missing"),
        ({"propensity": None}, "`propensity` is missing"),
        ({"score": "experimental"}, "`propensity` is of no use for the experimental score"),
        ({"score": "ipw"}, "score='ipw' is not known"),
        ({"normalize": "no"}, "Pass True or False"),
        ({"t": np.arange(200) % 2 + 2019}, "`t` must be binary"),
        ({"d": np.arange(200) % 3}, "`d` must be binary"),
        ({"propensity": np.ones(200)}, "strictly between 0 and 1"),
        ({"d": np.arange(200) < 12}, r"One arm \(treated, after\) has \d rows"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(AfectError, match=message):
        build(**sections(200) | change)
