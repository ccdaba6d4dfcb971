"""The sequential test for k above n."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from codes import warned
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from paper_fits import COSINES, GRID, Sample
from scipy.stats import norm

from afect_doubleml import AfectError, CrossFit, Report, diagnose
from afect_doubleml.bases import PartitionBasis, SplineBasis, WaveletBasis
from examples.studies.paper.sequential import sequential_report


@pytest.fixture(scope="module")
def report():
    return sequential_report(5000, (4, 32, 256, 4096, 16_384))


def test_each_step_is_the_papers_test(report):
    table, path = report.sequential(), report.path.loc["d"]
    bias, se = path["variance_bias"].to_numpy(), path["variance_bias_se"].to_numpy()
    own = [
        np.max(bias[j + 1 :] - bias[j] - norm.isf(0.05 / (4 - j)) * se[j + 1 :]) / unit
        for j, unit in enumerate(table["corrected_se"].iloc[:-1])
    ]
    expected = np.minimum.accumulate(np.maximum(own, 0))
    np.testing.assert_allclose(table["max_delta"].iloc[:-1], expected)
    assert table["rejected"].tolist() == [True, True, True, False, False]
    assert table[["p_value", "max_delta", "coverage_bound"]].iloc[-1].isna().all()


def test_the_rejected_intervals_are_those_that_miss_the_truth(report):
    table = report.sequential()
    assert (table.loc[table["rejected"], "corrected_lower"] > 1).all()
    assert abs(table["corrected_coef"].iloc[-1] - 1) < 3 * table["corrected_se"].iloc[-1]


def test_a_p_value_is_the_level_at_which_its_size_starts_to_be_rejected(report):
    strict = report.retest(delta=report.sequential()["max_delta"].iloc[2])
    p_value = strict.sequential()["p_value"].iloc[2]
    assert p_value == pytest.approx(0.05)
    for alpha in (0.049, 0.051):
        assert strict.retest(alpha=alpha).sequential()["rejected"].iloc[2] == (alpha > p_value)


def test_it_stops_at_the_first_size_that_is_not_rejected(report):
    data = report.to_dict()
    data["effects"][0]["path"][0]["corrections"]["variance"]["corrected"][0]["se"] = 100.0
    assert not Report.from_dict(data).sequential()["rejected"].any()


def test_a_restored_report_gives_the_same_table(report):
    restored = Report.from_dict(report.to_dict())
    pd.testing.assert_frame_equal(restored.sequential(), report.sequential("d"))


def test_a_bar_below_the_band_is_a_rejection(report):
    panels = report.plot_sequential()
    assert len(panels) == len(panels[0].figure.axes) == 4
    for ax, rejected in zip(panels, report.sequential()["rejected"], strict=False):
        tops = [bars.get_segments()[0][:, 1].max() for bars in ax.collections]
        assert (min(tops) < -0.5) == rejected == ("not" not in ax.get_title())
    plt.close(panels[0].figure)


def test_it_draws_on_the_users_axes(report):
    axes = Figure().subplots(2, 2)
    assert list(report.plot_sequential("d", axes)) == list(axes.flat)
    assert all(ax.collections for ax in axes.flat)
    with pytest.raises(AfectError, match="needs 4"):
        report.plot_sequential("d", axes[0])


def test_reports_that_cannot_be_tested_are_refused(report):
    s = Sample()
    zero = 0 * s.x
    arms = CrossFit.average_effect(
        y=s.y, d=s.d > 0, x=s.x, y0_pred=zero, y1_pred=zero, propensity=zero + 0.5, folds=0
    )
    for other, message in [
        (diagnose(s.fit(), basis=SplineBasis([4, 8])), "needs a known Gram matrix"),
        (diagnose(s.fit(), basis=COSINES, unlabeled=GRID), "only one has an estimate"),
        (diagnose(arms, basis=COSINES), "partially linear"),
    ]:
        with pytest.raises(AfectError, match=message):
            other.sequential()
    with pytest.raises(AfectError, match="not in this report"):
        report.sequential("wage")


def test_few_unlabeled_rows_for_the_largest_size_are_flagged():
    few = diagnose(Sample().fit(), basis=SplineBasis([8, 1027], scale="unit"), unlabeled=GRID)
    with warned("few_unlabeled_rows", r"1,027.*4,096"):
        few.sequential()


def test_one_of_several_effects_must_be_named(report):
    data = report.to_dict()
    data["effects"].append(data["effects"][0] | {"name": "e"})
    both = Report.from_dict(data)
    pd.testing.assert_frame_equal(both.sequential("e"), report.sequential())
    with pytest.raises(AfectError, match="one of 'd', 'e'"):
        both.sequential()


@pytest.mark.slow
def test_65_536_columns_on_5_000_rows_need_no_dense_matrix():
    tracemalloc.start()
    table = sequential_report(5000, (8, 1024, 65_536)).sequential()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.index[-1] == 65_536
    assert table["rejected"].iloc[0]
    assert peak < 8 * 5000 * 65_536 / 4


def test_a_tensor_partition_goes_above_the_dense_limit_with_two_covariates():
    rng = np.random.default_rng(5)
    x, zero = rng.random((3000, 2)), np.zeros(3000)
    y, d = np.sign(np.sin(8 * np.pi * x)).prod(axis=1) + rng.normal(size=(2, 3000))
    fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=zero, d_pred=zero, folds=0)
    grid = (np.indices((640, 640)).reshape(2, -1).T + 0.5) / 640
    basis = PartitionBasis([2, 8, 128], tensor=True, scale="unit", degree=0)
    table = diagnose(fit, basis=basis, unlabeled=grid).sequential()
    assert table["rejected"].to_dict() == {4: True, 64: False, 16_384: False}
    assert abs(table["corrected_coef"].iloc[-1] - 1) < 3 * table["corrected_se"].iloc[-1]


@pytest.mark.parametrize("kind", [SplineBasis, WaveletBasis, PartitionBasis])
def test_columns_that_unlabeled_rows_barely_reach_in_the_tails_are_dropped(kind):
    rng = np.random.default_rng(6)
    x, zero = np.append(rng.normal(size=2998), [-4.2, 4.2]), np.zeros(3000)
    y, d = np.sqrt(2) * np.sin(300 * x) + rng.normal(size=(2, 3000))
    fit = CrossFit.partially_linear(y=y, d=d, x=x, y_pred=zero, d_pred=zero, folds=0)
    report = diagnose(fit, basis=kind([16, 16_384]), unlabeled=rng.normal(size=330_000))
    table = report.sequential()
    assert 15_500 < table.index[-1] < 16_384
    assert table["rejected"].iloc[0]
    assert abs(table["corrected_coef"].iloc[-1] - 1) < 3 * table["corrected_se"].iloc[-1]
