import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from codes import warned
from crossfits import arguments, out_of_fold, report_of, row_of

from afect_doubleml import AfectError, CrossFit, diagnose, register_adapter


@pytest.mark.parametrize(
    "option",
    [
        {"delta": -1},
        {"alpha": 0},
        {"alpha": 5},
        {"level": 95},
        {"level": "high"},
        {"basis": "fourier"},
        {"gram": "exact"},
        {"order": 4},
        {"rng": "seed"},
        {"rng": -1},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_an_option_out_of_range_is_named(option):
    fit = CrossFit.partially_linear(**arguments())
    ((name, value),) = option.items()
    with pytest.raises(AfectError, match=f"{name}={value!r}"):
        diagnose(fit, **option)
    assert not hasattr(fit, "afect_report")


def test_an_unknown_type_lists_what_is_supported():
    with pytest.raises(TypeError, match=r"type dict.*DoubleMLPLR"):
        diagnose({})


def test_an_adapter_may_give_several_effects():
    class TwoStudies:
        pass

    studies = [arguments(height=0), arguments()]
    register_adapter(TwoStudies, lambda fit: [CrossFit.partially_linear(**s) for s in studies])
    assert diagnose(TwoStudies()).summary.rejected.to_dict() == {"d": False, "d (2)": True}


def test_a_package_s_own_estimate_is_the_one_tested():
    ours = row_of(arguments())
    theirs = row_of(arguments() | {"coef": ours.coef + 0.001, "se": 20 * ours.se})
    assert (theirs.coef, theirs.se, theirs.bias) == (ours.coef + 0.001, 20 * ours.se, ours.bias)
    assert ours.rejected
    assert not theirs.rejected
    with warned("estimate_differs"):
        row_of(arguments() | {"coef": 5.0})


def test_one_held_out_sample_with_and_without_its_training_rows():
    whole = arguments(1600, folds=np.arange(1600) % 2)
    held = {key: value[::2] for key, value in whole.items()}
    train = {key: whole[key][1::2] for key in ("x", "y", "d")}
    for extra in ({}, {"train": train}):
        report = report_of(held | extra)
        row = report.summary.iloc[0]
        assert row.rejected
        assert row.corrected_lower < 0.5 < row.corrected_upper
        assert any("each half" in note for note in report.notes) == (not extra)


def test_clusters_keep_shared_noise_from_looking_like_bias():
    rng, clusters = np.random.default_rng(0), np.arange(2000) // 20
    x, shocks = rng.standard_normal((100, 3))[clusters], rng.standard_normal(100)[clusters]
    d, folds = 2 * shocks + rng.standard_normal(2000), clusters % 2
    y = d + rng.standard_normal(2000)
    found = {"y": y, "d": d, "x": x, "folds": folds}
    found |= {"y_pred": out_of_fold(x, y, folds), "d_pred": out_of_fold(x, d, folds)}
    with warned("folds_not_random"):  # they hold whole clusters
        assert report_of(found).tests.rejected["d", "variance"]
    assert not report_of(found | {"clusters": clusters}).tests.rejected.any()


def test_importing_loads_no_host_and_no_matplotlib():
    code = "import sys, afect_doubleml; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"doubleml", "econml", "dowhy", "matplotlib"} & set(loaded.stdout.split())


@pytest.mark.parametrize("seed", range(5))
def test_noise_at_small_sizes_does_not_stop_the_adaptive_rule(seed):
    report = report_of(arguments(1500, seed), gram="adaptive")
    assert report.path.bias.notna().all()
    assert report.summary.rejected.all()


def test_labels_of_groups_must_follow_the_outcomes_index():
    found = arguments()
    fit = CrossFit.partially_linear(**found | {"y": pd.Series(found["y"])})
    labels = pd.Series(np.arange(600) % 2)
    assert len(diagnose(fit, by=labels).summary) == 2
    with pytest.raises(AfectError, match="index of `by` differs"):
        diagnose(fit, by=labels.sort_values())


@pytest.mark.parametrize(
    "form", [np.asarray, list, pd.Categorical, lambda labels: pd.get_dummies(labels).to_numpy()]
)
def test_labels_without_an_index_go_by_position_in_a_shuffled_table(form):
    found, index = arguments(), np.random.default_rng(0).permutation(600)
    shuffled = CrossFit.partially_linear(**found | {"y": pd.Series(found["y"], index=index)})
    labels = np.arange(600) % 2
    expected = diagnose(CrossFit.partially_linear(**found), by=labels).confint()
    np.testing.assert_allclose(diagnose(shuffled, by=form(labels)).confint(), expected)
    with pytest.raises(AfectError, match="pass an array"):
        diagnose(shuffled, by=pd.Series(labels))
