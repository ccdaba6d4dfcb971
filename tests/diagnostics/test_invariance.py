import numpy as np
import pytest
from crossfits import arguments, arm_arguments, row_of
from hypothesis import given, settings
from hypothesis import strategies as st

from afect_doubleml import CrossFit
from afect_doubleml.diagnostics._plan import Plan

seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 1000)
units = st.tuples(st.sampled_from([-1, 1]), st.integers(-12, 12), st.floats(-1e3, 1e3))


def converted(values, unit):
    sign, power, origin = unit
    return sign * 1.7 * 10.0**power * (values + origin)


def assert_same_verdict(before, after):
    assert after.rejected == before.rejected
    assert after.max_delta == pytest.approx(before.max_delta, abs=1e-6)
    assert after.bias_se / after.se == pytest.approx(before.bias_se / before.se, rel=1e-6)


@seeded
@given(seeds, units, units, units, st.integers(0, 3))
def test_units_and_origins_do_not_matter(seed, for_y, for_d, for_x, column):
    found = arguments(seed=seed)
    changed = {key: converted(found[key], for_y) for key in ("y", "y_pred")}
    changed |= {key: converted(found[key], for_d) for key in ("d", "d_pred")}
    changed["x"] = found["x"].copy()
    changed["x"][:, column] = converted(found["x"][:, column], for_x)
    assert_same_verdict(row_of(found), row_of(found | changed))


@seeded
@given(seeds, units, units)
def test_nor_do_they_for_an_average_effect(seed, for_y, for_x):
    found = arm_arguments(seed=seed)
    changed = {key: converted(found[key], for_y) for key in ("y", "y0_pred", "y1_pred")}
    changed["x"] = converted(found["x"], for_x)
    assert_same_verdict(row_of(found), row_of(found | changed))


def test_the_names_of_folds_do_not_matter():
    found = arguments()
    renamed = np.array(["c", "a", "b"])[found["folds"]]
    assert_same_verdict(row_of(found), row_of(found | {"folds": renamed}))


def bases(found):
    record = CrossFit.partially_linear(**found)._record
    paths = [task()[0] for task in Plan(0).tasks(record, record.folds)]
    return [(path.wide or path.steps[-1].kernel).projection.z for path in paths]


@seeded
@given(seeds, st.integers(0, 2))
def test_a_fold_s_own_targets_never_change_its_basis(seed, fold):
    found = arguments(seed=seed)
    shift = (found["folds"] == fold) * 5 * found["x"][:, 2] ** 2
    before, after = bases(found), bases(found | {"y": found["y"] + shift, "d": found["d"] - shift})
    same = [np.array_equal(a, b) for a, b in zip(before, after, strict=True)]
    assert same == [index == fold for index in range(3)]
