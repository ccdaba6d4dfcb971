"""Small groups borrow predictions from the whole sample's training rows."""

from dataclasses import replace

import numpy as np
import pytest
from chance import assert_at_least, assert_at_most, assert_covers
from crossfits import arguments, arm_arguments, crossfit_of, report_of

from afect_doubleml.diagnostics._borrowed import borrowed_predictions, can_borrow
from afect_doubleml.diagnostics._workers import ALONE
from afect_doubleml.effects import by_group
from afect_doubleml.hosts import adapt
from examples.studies import small_groups
from examples.studies.simulation import simulate

ROWS = 1440
LABELS = np.arange(ROWS) * 12 // ROWS


def groups_of(found, labels=LABELS):
    return by_group(adapt(crossfit_of(found)), labels).records


def lent_to(group):
    return borrowed_predictions([group.part_of], 0, ALONE)[0]


@pytest.mark.parametrize(("count", "borrows"), [(6, False), (12, True)])
def test_only_a_small_share_of_the_rows_borrows(count, borrows):
    groups = groups_of(arguments(ROWS), np.arange(ROWS) * count // ROWS)
    assert {can_borrow(group) for group in groups} == {borrows}


@pytest.mark.parametrize("make", [arguments, arm_arguments])
def test_what_a_fold_borrows_reads_none_of_its_targets(make):
    group = groups_of(make(ROWS))[3]
    whole = group.part_of.whole
    targets, held_out = whole.targets.copy(), whole.folds[:, 0] == 1
    targets[held_out] = targets[held_out][::-1]
    other = replace(group, part_of=replace(group.part_of, whole=replace(whole, targets=targets)))
    pairs = zip(lent_to(group)[0], lent_to(other)[0], strict=True)
    assert [np.array_equal(*pair) for pair in pairs] == [False, True, False]


def test_a_group_that_lacks_a_fold_borrows_for_those_that_it_has():
    found = arguments(ROWS)
    first, second = found["folds"], np.arange(ROWS) // 2 % 3
    found |= {key: np.column_stack([found[key]] * 2) for key in ("y_pred", "d_pred")}
    found["folds"], early = np.column_stack([first, second]), np.arange(ROWS) < 160
    full, lacking = (groups_of(found, 1 * ~rows)[0] for rows in (early, early & (first != 0)))
    shared, expected = first[early] != 0, lent_to(full)
    for own, wanted in zip(lent_to(lacking), (expected[0][1:], expected[1]), strict=True):
        assert len(own) == len(wanted)
        for mine, theirs in zip(own, wanted, strict=True):
            np.testing.assert_allclose(mine, theirs[shared], atol=1e-5)


def test_a_group_gets_the_same_numbers_whatever_the_other_groups_are():
    found = arguments(ROWS)
    among, alone = (report_of(found, by=by).summary.iloc[0] for by in (LABELS, 1 * (LABELS > 0)))
    for column in "bias", "corrected_coef", "corrected_se":
        assert among[column] == pytest.approx(alone[column], abs=1e-4)


@pytest.mark.slow
def test_the_study_keeps_its_level_and_has_power():
    runs = simulate(small_groups.run, {"none": 1, "both": 1})
    assert set(runs.failure) == {""}
    assert small_groups.table(runs).count("\n") == len(small_groups.MODELS) + 1
    sound, wrong = (runs[runs.design == name] for name in ("none", "both"))
    wrong = wrong[wrong.case != "PLR, boosting"]
    assert_at_most(sound.finding == "biased", 0.05)
    assert_at_least(wrong.finding == "biased", 0.8)
    assert_covers(runs.lower, runs.upper, runs.effect, independent=2 * small_groups.GROUPS)
