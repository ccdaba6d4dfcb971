"""A few runs of the EconML study."""

import pytest
from chance import assert_at_least, assert_at_most, assert_covers

from examples.studies import econml_level
from examples.studies.simulation import simulate


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forest", "dr-learner", "dml", "iv"])
def test_a_bias_is_found_and_a_sound_fit_is_left_alone(name):
    runs = simulate(econml_level.run, econml_level.counts([name], 10))
    biased, alarms = runs.design.str.endswith(" biased"), runs.finding == "biased"
    assert (runs.failure == "").all()
    assert_at_least(alarms[biased], 0.9)
    assert_at_most(alarms[~biased], 0.05)
    assert_covers(runs.lower, runs.upper, runs.effect, independent=runs.seed.nunique())
    assert len(econml_level.table(runs).splitlines()) == 3
