"""The fourth-order Cauchy–Schwarz test, through ``diagnose``."""

import numpy as np
import pytest
from codes import refused, warned
from paper_fits import COSINES, GRID, Sample

from afect_doubleml import AfectError, diagnose
from afect_doubleml.bases import SplineBasis
from afect_doubleml.ustats import if44

S = Sample(rows=3000, d_error=0.7, y_error=-0.7)
BASIS = SplineBasis(sizes=[2, 8, 16], scale="unit")


def fourth(report):
    return report.tests.loc[("d", "fourth_order")]


def in_units_of_the_effect(report, *bases, gram):
    u = S.y - report.summary["corrected_coef"].item() * S.d
    found = if44(u, S.d, *bases, gram=gram)
    return np.array([found.value, found.se]) / np.mean(S.d**2) ** 2


@pytest.mark.parametrize("known", [False, True])
def test_it_is_if44_with_chebyshevs_cutoff(known):
    report = diagnose(S.fit(), basis=COSINES, fourth_order=True, unlabeled=GRID if known else None)
    value, se = in_units_of_the_effect(report, S.z, gram=np.eye(8) if known else "rescaled")
    row, unit = fourth(report), report.summary["se"].item()
    assert [row["estimate"], row["se"]] == pytest.approx([value, se])
    assert row["max_delta"] == pytest.approx(np.sqrt(value - se / np.sqrt(0.05)) / unit)
    assert row["rejected"]
    assert np.isnan(row["coverage_bound"])


def test_the_two_learners_take_separate_sizes():
    report = diagnose(S.fit(), basis=BASIS, fourth_order=[(8, 16)])
    bases = [BASIS.fit(S.x).transform(S.x, size) for size in (8, 16)]
    expected = in_units_of_the_effect(report, *bases, gram="rescaled")
    assert fourth(report)[["estimate", "se"]].tolist() == pytest.approx(expected)


def test_the_joint_test_shares_alpha_between_its_pairs():
    blind, alone, joint, repeated = (
        fourth(diagnose(S.fit(), basis=BASIS, fourth_order=pairs))
        for pairs in ([(2, 2)], [(8, 8)], [(2, 2), (8, 8)], [(8, 8), (8, 8)])
    )
    assert not blind["rejected"]
    assert joint["p_value"] == pytest.approx(2 * alone["p_value"])
    assert repeated["p_value"] == alone["p_value"]


def test_it_works_with_folds_and_the_learned_basis():
    folds = np.arange(3000) % 3
    assert fourth(diagnose(S.fit(folds), fourth_order=np.True_))["rejected"]
    sound = Sample(rows=3000, d_error=0, y_error=0).fit(folds)
    assert not fourth(diagnose(sound, fourth_order=True))["rejected"]
    assert "fourth_order" not in diagnose(sound).tests.loc["d"].index


@pytest.mark.parametrize("option", [[(8, 9)], [], "yes", 8, [(8, 8, 8)]])
def test_unknown_pairs_are_refused(option):
    with pytest.raises(AfectError, match=r"pairs from the basis's sizes \[2, 8, 16\]"):
        diagnose(S.fit(), basis=BASIS, fourth_order=option)


@pytest.mark.parametrize("more", [{"weights": 1 + S.x}, {"clusters": np.arange(3000) // 3}])
def test_weights_and_clusters_are_refused(more):
    with pytest.raises(AfectError, match="without weights or clusters"):
        diagnose(S.fit(**more), basis=BASIS, fourth_order=True)


def test_a_size_without_an_estimate_is_refused_only_if_asked_for():
    basis = SplineBasis(sizes=[8, 4096])
    with refused("untested"):
        diagnose(S.fit(), basis=basis, fourth_order=[(8, 4096)])
    with warned("smaller_basis", "k = 4,096"):
        assert fourth(diagnose(S.fit(), basis=basis, fourth_order=True))["rejected"]
