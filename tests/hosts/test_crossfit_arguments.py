"""What ``CrossFit`` offers to an adapter: splits as folds, several arms, and its own estimates."""

import pickle

import doubleml as dml
import numpy as np
import pandas as pd
import pytest
from crossfits import arguments, arm_arguments, out_of_fold, report_of
from scipy.special import softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, PredefinedSplit, ShuffleSplit, TimeSeriesSplit

from afect_doubleml import AfectError, CrossFit, diagnose

ROWS = np.arange(600)


def splits_of(labels):
    return list(PredefinedSplit(labels).split())


@pytest.mark.parametrize(
    "written",
    [
        list,
        iter,
        lambda splits: [splits],
        lambda splits: [[train.tolist(), test.tolist()] for train, test in splits],
        lambda splits: [(np.isin(ROWS, train), np.isin(ROWS, test)) for train, test in splits],
    ],
    ids=["pairs", "generator", "one repetition", "lists", "masks"],
)
@pytest.mark.parametrize("folds", [2, 3])
def test_splits_stand_for_their_labels(written, folds):
    given = arguments(folds=np.random.default_rng(0).permutation(600) % folds)
    fit = CrossFit.partially_linear(**given | {"folds": written(splits_of(given["folds"]))})
    expected = CrossFit.partially_linear(**given)._record.folds
    np.testing.assert_array_equal(fit._record.folds, expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit))._record.folds, expected)


def test_two_repetitions_of_two_folds_are_told_from_rows_of_two_labels():
    labels = np.column_stack([ROWS % 2, ROWS // 2 % 2])
    given = arguments()
    given["y_pred"] = np.column_stack([given["y_pred"]] * 2)
    for folds in (labels.tolist(), [splits_of(column) for column in labels.T]):
        fit = CrossFit.partially_linear(**given | {"folds": folds})
        np.testing.assert_array_equal(fit._record.folds, labels)


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ([(ROWS, ROWS)], "trained on rows that it predicts"),
        (list(ShuffleSplit(3, random_state=0).split(ROWS)), "held out never or twice"),
        (list(TimeSeriesSplit(3).split(ROWS)), "held out never or twice"),
        (list(KFold(3).split(np.arange(601))), "positions of rows, 0 to 599"),
        ([(1.0 * a, 1.0 * b) for a, b in KFold(3).split(ROWS)], "positions of rows"),
    ],
)
def test_splits_that_are_no_cross_fitting_are_refused(splits, message):
    with pytest.raises(AfectError, match=message):
        CrossFit.partially_linear(**arguments() | {"folds": splits})


def test_estimates_ignore_the_numbers_that_were_passed():
    given = arm_arguments() | {"clusters": ROWS % 90, "weights": 1 + ROWS % 4}
    own = CrossFit.average_effect(**given, coef=9.0, se=9.0).estimates()
    np.testing.assert_allclose(own, report_of(given).summary[["coef", "se"]], rtol=0.02)
    assert own["coef"].item() == pytest.approx(report_of(given).summary["coef"].item())


def three_arms(rows, seed=0):
    """Arm k raises the outcome by k. A curve confounds arm 2, and not the other two."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (rows, 2))
    curve = x[:, 0] ** 2 - 4 / 3
    chances = softmax(np.column_stack([0 * curve, 0.3 * x[:, 1], 0.7 * curve]), axis=1)
    arm = (rng.random((rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    return x, arm, arm + 0.7 * curve + rng.standard_normal(rows), chances


def contrast(rows=2400, known=False):
    """Arm 2 against arm 0, with straight lines for the outcome."""
    x, arm, y, chances = three_arms(rows)
    folds = np.arange(rows) % 2
    chances = chances if known else np.full((rows, 3), 1 / 3)
    y0, y1 = (out_of_fold(x, y, folds, arm == k) for k in (0, 2))
    arms = {"d": arm == 2, "propensity": chances[:, 2]}
    arms |= {"control": arm == 0, "control_propensity": chances[:, 0]}
    return {"y": y, "x": x, "folds": folds, "y0_pred": y0, "y1_pred": y1, **arms}


def test_a_contrast_of_two_arms_among_three_is_doublemls():
    x, arm, y, _ = three_arms(600)
    data = dml.DoubleMLData.from_arrays(x, y, arm)
    host = dml.DoubleMLAPOS(data, LinearRegression(), LogisticRegression(), [0, 1, 2], n_rep=2)
    expected = host.fit().causal_contrast(0)
    y_pred, chance = (
        [model.predictions[key][:, :, 0] for model in host.modellist]
        for key in ("ml_g_d_lvl1", "ml_m")
    )
    for k in (1, 2):
        found = CrossFit.average_effect(
            **{"y": y, "x": x, "folds": host.smpls, "y0_pred": y_pred[0], "y1_pred": y_pred[k]},
            **{"d": arm == k, "propensity": chance[k]},
            **{"control": arm == 0, "control_propensity": chance[0]},
        ).estimates()
        np.testing.assert_allclose(found["coef"], expected.all_thetas[k - 1])
        np.testing.assert_allclose(found["se"], expected.all_ses[k - 1])


@pytest.mark.parametrize("known", [False, True])
def test_a_contrast_is_biased_only_if_the_propensities_miss_the_curve_too(known):
    report = diagnose(pickle.loads(pickle.dumps(CrossFit.average_effect(**contrast(known=known)))))
    assert report.summary["rejected"].item() != known
    lower, upper = report.confint().iloc[0]
    assert lower < 2 < upper


def test_a_contrast_takes_groups_and_training_rows():
    x, arm, y, _ = three_arms(1000, seed=1)
    train = {"x": x, "y": y, "d": arm == 2, "control": arm == 0}
    given = contrast() | {"y0_pred": np.zeros(2400), "y1_pred": np.full(2400, 2.0)}
    assert report_of(given | {"folds": 0, "train": train}).summary["rejected"].item()
    report = report_of(given, by=pd.Series(given["x"][:, 1] > 0))
    assert report.summary["rejected"].tolist() == [True, True]
    np.testing.assert_allclose(report.summary["corrected_coef"], 2, atol=0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"control": None}, "`control` is missing"),
        ({"control_propensity": None}, "`control_propensity` is missing"),
        ({"control": ROWS % 3}, "`control` must be binary"),
        ({"control": ROWS % 2}, "1 in both `d` and `control`"),
        ({"control_propensity": np.zeros(600)}, "`control_propensity` ranges"),
        ({"d": ROWS % 3, "control": None, "control_propensity": None}, "`control=arm == 0`"),
        ({"target": "att"}, "only the rows of the two arms"),
    ],
)
def test_arms_that_make_no_contrast_are_refused(change, message):
    with pytest.raises(AfectError, match=message):
        CrossFit.average_effect(**contrast(600) | change)
