"""Weighted sums of effects, effects that cannot be tested, and reasons for doubt."""

from dataclasses import replace

import numpy as np
import pytest
from codes import refused
from crossfits import arguments, report_of

from afect_doubleml import CrossFit, diagnose, register_adapter
from afect_doubleml.diagnostics import Plan, run
from afect_doubleml.hosts import adapt
from afect_doubleml.scores import Combination, Derived, HostResult, Untested

PLAN = Plan(0)


class Several(list):
    """A fit of several effects."""


register_adapter(Several, list)


def record(seed, first_unit=0):
    found = adapt(CrossFit.partially_linear(**arguments(seed=seed)))[0]
    return replace(found, units=first_unit + np.arange(600))


def results(records, weights=None):
    combination = None if weights is None else Combination("sum", ("sum",), np.array([weights]))
    return run(Derived(records, combination), PLAN, None, False)


def numbers(result):
    """The estimate, its bias and the corrected estimate, each with its standard error."""
    correction = result.tested.corrections["effect"]
    found = (result.estimates["effect"], correction.bias, correction.corrected[0])
    return np.array([(estimate.value, estimate.se) for estimate in found])


def test_a_multiple_of_one_effect_is_that_effect_scaled():
    alone, scaled = (numbers(results([record(0)], w)[0][0]) for w in (None, [-2.0]))
    assert scaled == pytest.approx(alone * [-2, 2])


def test_effects_on_separate_units_add_their_variances():
    records = [record(0), record(1, first_unit=600)]
    one, two = results(records)[0]
    total = numbers(results(records, [1.0, 1.0])[0][0])
    assert total[:, 0] == pytest.approx(numbers(one)[:, 0] + numbers(two)[:, 0])
    assert total[:, 1] == pytest.approx(np.hypot(numbers(one)[:, 1], numbers(two)[:, 1]), rel=0.05)
    assert one.correlations == (1, 0)


def test_effects_on_the_same_units_add_their_influence():
    records = [record(0), record(0)]
    one = results(records)[0][0]
    mean = numbers(results(records, [0.5, 0.5])[0][0])
    assert mean == pytest.approx(numbers(one), rel=0.1)
    assert one.correlations == pytest.approx((1, 1))


def test_an_untested_part_keeps_its_estimate_and_its_noise():
    small = Untested("cell", ("small",), HostResult(np.array([2.0]), np.array([0.3])), "Tiny.", 9)
    alone = numbers(results([record(0)])[0][0])
    (result,), notes = results([record(0), small], [0.75, 0.25])
    assert numbers(result)[:, 0] == pytest.approx(0.75 * alone[:, 0] + [0.5, 0, 0.5])
    assert numbers(result)[2, 1] > np.hypot(0.75 * alone[2, 1], 0.25 * 0.3)
    assert [doubt.code for doubt in result.doubts] == ["partly_untested"]
    assert "25%" in result.doubts[0].reason
    assert "Not tested: small. Tiny." in [note.text for note in notes]


def determined():
    """A treatment that is a line in a covariate, which its learner misses."""
    found = arguments()
    return found | {"d": found["x"][:, 1], "d_pred": np.zeros(600), "name": "determined"}


def test_one_effect_that_cannot_be_tested_does_not_stop_the_others():
    fits = [CrossFit.partially_linear(**found) for found in (determined(), arguments())]
    report = diagnose(Several(fits))
    assert report.summary.finding.tolist() == ["inconclusive", "biased"]
    assert report.summary.bias["d"] == report_of(arguments()).summary.bias["d"]
    assert report.summary.coef["determined"] == pytest.approx(
        (determined()["y"] - determined()["y_pred"])
        @ determined()["d"]
        / sum(determined()["d"] ** 2)
    )
    assert any("Not tested: determined" in note for note in report.notes)


def test_no_effect_that_can_be_tested_is_an_error():
    with refused("not_identified"):
        report_of(determined())
