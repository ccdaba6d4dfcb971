"""Short runs of the studies of joint tests, sensitivity bounds, trimming and many covariates."""

from functools import partial

import pytest
from chance import assert_at_most, assert_covers

from examples.studies import joint_tests, many_covariates, sensitivity, trimming
from examples.studies.simulation import simulate

pytestmark = pytest.mark.slow


def test_with_both_learners_wrong_only_the_fits_own_joint_tests_reject():
    runs = simulate(joint_tests.run, {"Both wrong": 2, "Power, both right": 1})
    assert set(runs.failure) == {""}
    wrong, power = (runs[runs.design == name] for name in ("Both wrong", "Power, both right"))
    assert_at_most(wrong.ours, 0.05)
    assert min(wrong.own.mean(), power.ours.mean()) > 0.6
    assert joint_tests.table(runs).count("\n") == runs.case.nunique() + 1


def test_the_bounds_hold_the_effect_where_those_of_doubleml_do_not():
    runs = simulate(sensitivity.run, {"Both right": 1, "Both wrong": 2})
    assert set(runs.failure) == {""}
    assert_covers(runs.ci_lower, runs.ci_upper, runs.effect, independent=6)
    wrong = runs[runs.design == "Both wrong"]
    assert (wrong.own_lower > wrong.effect).all()
    assert runs[runs.design == "Both right"].width.between(0.9, 1.1).all()
    assert sensitivity.table(runs).count("\n") == runs.case.nunique() + 1


def test_the_robustness_value_of_the_pension_plan_hardly_depends_on_the_learners():
    rows = [line.strip("| ").split(" | ") for line in sensitivity.pensions(20, 1).splitlines()[2:]]
    own, ours = ([float(row[at].rstrip("%")) for row in rows] for at in (2, 4))
    assert max(ours) / min(ours) < 1.5 < max(own) / min(own)


def test_the_advised_trim_ends_the_doubt_and_covers():
    runs = simulate(trimming.run, {"Steep, both wrong": 5})
    advised = runs[runs.case == "as advised"]
    assert len(advised) == runs[runs.case == "none"].in_doubt.sum() > 0
    assert not advised.in_doubt.any()
    assert_covers(advised.lower, advised.upper, advised.effect)
    assert trimming.summary(runs).count("\n") == 3


def test_every_design_with_many_covariates_runs_and_covers(tmp_path):
    names = [name for name in many_covariates.DESIGNS if name != "dense-lasso"]
    runs = simulate(partial(many_covariates.run, fits=tmp_path), dict.fromkeys(names, 1))
    assert set(runs.failure) == {""}
    assert not runs.in_doubt.any()
    assert_covers(runs.lower, runs.upper, runs.effect)
    assert runs.fit_covers.mean() < 0.6
    assert many_covariates.summary(runs).count("`") == 2 * len(names)
