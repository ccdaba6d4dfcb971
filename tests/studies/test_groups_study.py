"""A short run of the study of groups, conditional effects and contrasts."""

import pytest
from chance import assert_covers

from examples.studies import groups
from examples.studies.simulation import simulate


@pytest.mark.slow
def test_planted_biases_are_found_and_tabulated():
    runs = simulate(groups.run, {"outcome": 1, "both": 1, groups.HETEROGENEOUS: 1})
    assert set(runs.failure) == {""}
    rejected = (runs.finding == "biased").groupby(runs.design).mean()
    assert rejected["outcome"] < 0.2 < 0.6 < rejected["both"]
    assert_covers(runs.lower, runs.upper, runs.effect, independent=6)  # two groups in each run
    assert groups.tables(runs)["coverage"].count("\n") == runs.case.nunique() + 1
