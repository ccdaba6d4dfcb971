"""Folds are recovered exactly, or the fit is refused."""

import numpy as np
import pytest
from codes import refused
from econml_fits import (
    Witness,
    assert_same_record,
    draw,
    fitted,
    one_of_each,
    record_of,
    solution,
    true_folds,
)
from sklearn.linear_model import LassoCV
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from afect_doubleml import AfectError

ROWS = 400
UNEQUAL = PredefinedSplit(np.repeat([2, 0, 1], [40, 100, 260]))
SEEDED = {
    "integer": {},
    "default": {"cv": 2},
    "stratified": {"discrete_treatment": True},
    "iterations": {"mc_iters": 3},
    "median": {"mc_iters": 3, "mc_agg": "median"},
    "unshuffled": {"cv": KFold(4), "random_state": None},
    "shuffled": {"cv": KFold(4, shuffle=True, random_state=5), "random_state": None},
    "own strata": {"cv": StratifiedKFold(3), "discrete_treatment": True},
    "unequal": {"cv": UNEQUAL},
    "list": {"cv": list(UNEQUAL.split()), "mc_iters": 2},
    "kept by a learner": {"model_t": LassoCV(), "random_state": None},
    "kept in a pipeline": {
        "model_t": make_pipeline(StandardScaler(), LassoCV()),
        "random_state": None,
    },
}
UNSEEDED = {
    "integer": lambda: {"random_state": None},
    "stratified": lambda: {"random_state": None, "discrete_treatment": True},
    "generator state": lambda: {"random_state": np.random.RandomState(3)},
    "iterations": lambda: {"random_state": None, "mc_iters": 3},
    "splitter": lambda: {"cv": KFold(3, shuffle=True)},
    "spent iterator": lambda: {"cv": KFold(3, shuffle=True).split(np.arange(ROWS))},
}


@pytest.fixture(autouse=True)
def _fixed_global_generator():
    """Fits without a seed draw from it."""
    np.random.seed(0)  # noqa: NPY002


def witnessed(options, *, cache=True, **extra):
    data = {**draw(ROWS, levels=2 if options.get("discrete_treatment") else None), **extra}
    fit = fitted(data, cache=cache, model_y=Witness(), **options)
    return fit, data, true_folds(fit, data["Y"])


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("case", SEEDED)
def test_repeatable_folds_are_those_that_the_learners_saw(case, cache):
    fit, data, folds = witnessed(SEEDED[case], cache=cache)
    np.testing.assert_array_equal(record_of(fit, data=None if cache else data).folds, folds)


@pytest.mark.parametrize("case", UNSEEDED)
def test_unseeded_folds_are_matched_from_the_cache(case):
    fit, _, folds = witnessed(UNSEEDED[case]())
    np.testing.assert_array_equal(record_of(fit).folds, folds)


@pytest.mark.parametrize(
    "options",
    [{}, {"random_state": None}, {"discrete_treatment": True}, {"cv": GroupKFold(4)}],
    ids=["seed", "no seed", "stratified", "splitter"],
)
def test_groups_give_folds_and_clusters(options):
    groups = np.random.default_rng(0).permutation(ROWS) // 5
    fit, _, folds = witnessed(options, groups=groups)
    record = record_of(fit)
    np.testing.assert_array_equal(record.folds, folds)
    assert len(set(zip(record.clusters, groups, strict=True))) == record.clusters.max() + 1 == 80
    assert any("own standard error ignores them" in note.text for note in record.notes)


@pytest.mark.parametrize(
    "changed", [{"random_state": 2}, {"cv": 5}, {"cv": 1}, {"cv": KFold(3)}], ids=str
)
def test_settings_changed_after_the_fit_do_not_change_its_folds(changed):
    fit, _, folds = witnessed({})
    vars(fit).update(changed)
    np.testing.assert_array_equal(record_of(fit).folds, folds)


@pytest.mark.parametrize(("cls", "data"), one_of_each())
def test_every_score_is_matched_without_a_seed(cls, data):
    fit = fitted(data, cls, random_state=None)
    record = record_of(fit)
    np.testing.assert_allclose(solution(record.models[0]), record.host.coef, rtol=1e-7)


@pytest.mark.parametrize(("cls", "data"), one_of_each())
def test_data_gives_the_same_record_as_the_cache(cls, data):
    passed = record_of(fitted(data, cls, cache=False), data=data)
    assert_same_record(passed, record_of(fitted(data, cls)))


def test_iterations_keep_their_own_residuals():
    fit, data, folds = witnessed({"mc_iters": 3})
    record = record_of(fit)
    assert record.host.pooled
    for model, learners, labels in zip(record.models, fit.models_y, folds.T, strict=True):
        predictions = np.array([learner.predict(data["W"]) for learner in learners])
        expected = data["Y"] - predictions[labels, np.arange(ROWS)]
        np.testing.assert_allclose(model.learners[0].residual, expected, atol=1e-12)


def test_labels_stand_in_for_a_seed_and_a_cache():
    fit, data, folds = witnessed({"random_state": None, "mc_iters": 2}, cache=False)
    with refused("refit_needed", "random_state="):
        record_of(fit, data=data)
    for labels in (folds, np.array(["c", "a", "b"])[folds]):
        np.testing.assert_array_equal(record_of(fit, labels, data).folds, folds)


@pytest.mark.parametrize("cache", [True, False])
def test_labels_that_are_wrong_for_two_rows_are_refused(cache):
    fit, data, folds = witnessed({}, cache=cache)
    a, b = np.argmax(folds == 0), np.argmax(folds == 1)
    folds[[a, b]] = folds[[b, a]]
    with pytest.raises(AfectError, match=r"do not reproduce.*leave `folds` out"):
        record_of(fit, folds, data)
    with pytest.raises(AfectError, match="1 iterations of 3 folds"):
        record_of(fit, np.arange(ROWS) % 4, data)


def test_rows_that_several_fold_models_reproduce_are_never_guessed():
    data = draw(ROWS, levels=2)
    data["Y"] = 1 * (data["Y"] > 0)
    learner = KNeighborsClassifier(5)
    options = {"model_y": learner, "model_t": learner}
    options |= {"discrete_outcome": True, "discrete_treatment": True}
    with refused("refit_needed", "random_state="):
        record_of(fitted(data, random_state=None, **options))
    fit = fitted(data, **options)
    np.testing.assert_allclose(solution(record_of(fit).models[0]), fit.const_marginal_ate()[0])


def test_a_median_of_unseeded_iterations_is_refused():
    fit = fitted(draw(), random_state=None, mc_iters=3, mc_agg="median")
    with refused("refit_needed", "random_state="):
        record_of(fit)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (1, "cv=1"),
        (LeaveOneOut(), "Leave-one-out"),
        (40, "Leave-one-out"),
        (10, "too small"),
        (TimeSeriesSplit(2), "TimeSeriesSplit drops rows"),
        ([(np.arange(20), np.arange(20, 40))], "list given as `cv` drops rows"),
        ([(np.arange(20, 40), np.arange(20))], "list given as `cv` drops rows"),
    ],
    ids=["one", "LeaveOneOut", "as many as rows", "tiny", "time series", "last half", "first half"],
)
def test_splits_that_are_not_cross_fitting_are_refused_by_name(cv, message, cache):
    data = draw(40)
    with pytest.raises(AfectError, match=message):
        record_of(fitted(data, cache=cache, cv=cv), data=None if cache else data)
