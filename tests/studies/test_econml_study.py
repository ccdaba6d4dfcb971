"""A few runs of the EconML study, which must agree with its published table."""

import pytest

from examples.studies import econml_level
from examples.studies.simulation import simulate


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forest", "dr-learner", "dml", "iv"])
def test_a_bias_is_found_and_a_sound_fit_is_left_alone(name):
    runs = simulate(econml_level.run, econml_level.counts([name], 6))
    biased, alarms = runs.design.str.endswith(" biased"), runs.finding == "biased"
    assert (runs.failure == "").all()
    assert alarms[biased].sum() >= 4
    assert alarms[~biased].sum() <= 1
    assert runs.covers.sum() >= 15
    assert len(econml_level.table(runs).splitlines()) == 3
