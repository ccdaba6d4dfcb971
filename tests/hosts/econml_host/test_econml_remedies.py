"""The code that a refusal shows is run as it stands, and leads to a diagnosis at the first try."""

from inspect import signature

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from econml.iv.dml import OrthoIV
from econml_fits import draw, estimator, fitted, follow, record_of, refusal
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import SplineTransformer
from sklearn.tree import DecisionTreeRegressor

from afect_doubleml import diagnose

ROWS = 120
TUNED = {"model_t": LassoCV(max_iter=50, tol=0.1, eps=0.1)}


class OwnSeed:
    """A user's splitter that has no `random_state`."""

    shuffle = True

    def __init__(self, seed):
        self.seed = seed

    def split(self, X, y=None):
        return KFold(3, shuffle=True, random_state=self.seed).split(X)


def splits():
    return KFold(3, shuffle=True, random_state=0).split(np.arange(ROWS))


# Each makes the options of a fit, and says whether its data is all that a diagnosis needs.
SPLITS = {
    "seed": (dict, True),
    "no seed": (lambda: {"random_state": None}, False),
    "generator state": (lambda: {"random_state": np.random.RandomState(0)}, False),
    "kept by a learner": (lambda: {"random_state": None, **TUNED}, True),
    "splitter": (lambda: {"cv": KFold(3, shuffle=True, random_state=0)}, True),
    "unseeded splitter": (lambda: {"cv": KFold(3, shuffle=True)}, False),
    "unseeded iterations": (lambda: {"cv": KFold(3, shuffle=True), "mc_iters": 2}, False),
    "no shuffle attribute": (lambda: {"cv": RepeatedKFold(n_splits=3, n_repeats=1)}, False),
    "own seed": (lambda: {"cv": OwnSeed(0), "random_state": None}, True),
    "own generator": (lambda: {"cv": OwnSeed(np.random.RandomState(0))}, False),
    "list": (lambda: {"cv": list(splits())}, True),
    "spent generator": (lambda: {"cv": splits(), "random_state": None}, False),
    "spent but kept": (lambda: {"cv": splits(), **TUNED}, True),
    "one fold": (lambda: {"cv": 1, "random_state": None}, False),
    "time series": (lambda: {"cv": TimeSeriesSplit(3), "random_state": None}, False),
    "one split": (lambda: {"cv": ShuffleSplit(1, random_state=0)}, False),
    "short list": (lambda: {"cv": list(splits())[:2]}, False),
}


@pytest.fixture(autouse=True)
def _fixed_global_generator():
    np.random.seed(0)  # noqa: NPY002


@pytest.mark.parametrize("case", SPLITS)
def test_data_is_asked_for_only_where_it_is_enough(case):
    options, is_enough = SPLITS[case]
    data = draw(ROWS)
    fit = fitted(data, cache=False, **options())
    message = refusal(fit)
    assert ("data=" in message.split("Or leave the fit")[0]) == is_enough
    assert ("fit.fit(Y, T, W=W, cache_values=True)" in message) != is_enough
    if not is_enough:
        assert "not the data" not in refusal(fit, data=data)
    follow(message, fit=fit, **data)
    report = fit.afect_report if is_enough else diagnose(fit, basis="polynomial")
    assert report.summary["coef"].iloc[0] == pytest.approx(fit.ate())


@pytest.mark.parametrize("case", [case for case, (_, enough) in SPLITS.items() if not enough])
def test_a_refusal_of_the_right_data_has_a_remedy_too(case):
    data = {**draw(ROWS), "sample_weight": 1.0 + np.arange(ROWS) % 3}
    fit = fitted(data, cache=False, **SPLITS[case][0]())
    follow(refusal(fit, data=data), fit=fit, **data)
    assert record_of(fit, data=data).models[0].subspaces[0].weights is not None


def test_the_call_has_the_keywords_of_this_very_fit():
    data = {**draw(ROWS, slope=0.3, instruments=1), "groups": np.arange(ROWS) // 2}
    message = refusal(fitted(data, OrthoIV, cache=False, cv=GroupKFold(2)))
    assert message.endswith("data=dict(Y=Y, T=T, X=X, W=W, Z=Z, groups=groups))")


def test_a_seed_set_without_a_refit_is_not_taken_for_the_fits():
    data = draw(ROWS)
    fit = fitted(data, cache=False, random_state=None)
    fit.random_state = 0
    assert "without an integer seed" in refusal(fit, data=data)


@pytest.mark.parametrize(
    ("rows", "cv", "groups", "count"),
    [(40, 4, None, 3), (30, LeaveOneOut(), None, 2), (30, 30, None, 2), (130, 5, 10, 3)],
    ids=["rows", "LeaveOneOut", "as many as rows", "groups"],
)
def test_small_folds_are_told_a_number_that_would_do(rows, cv, groups, count):
    data = draw(rows) | ({"groups": np.arange(rows) // groups} if groups else {})
    fit = fitted(data, cv=cv, random_state=None)
    follow(refusal(fit), fit=fit, **data)
    assert record_of(fit).folds.max() + 1 == count


def test_no_refit_is_offered_where_no_number_of_folds_would_do():
    message = refusal(fitted(draw(20), cv=2))
    assert "No number of folds" in message
    assert "fit.fit" not in message


def test_a_cache_that_cannot_settle_the_folds_needs_a_seed():
    data = draw(ROWS, levels=2)
    data["Y"] = 1 * (data["Y"] > 0)
    options = dict.fromkeys(["model_y", "model_t"], KNeighborsClassifier(5))
    options |= {"discrete_outcome": True, "discrete_treatment": True}
    for fit in (
        fitted(data, random_state=None, **options),
        fitted(data, random_state=None, mc_iters=3, mc_agg="median"),
    ):
        follow(refusal(fit), fit=fit, **data)
        assert record_of(fit).host.coef == pytest.approx(np.ravel(fit.ate()))


def test_a_spline_whose_residuals_do_not_sum_to_zero_loses_its_bias_column():
    data = draw(ROWS)
    data["T"] = data["T"][:, None]
    trees = MultiOutputRegressor(DecisionTreeRegressor(max_depth=2, random_state=0))
    fit = fitted(data, model_t=trees, treatment_featurizer=SplineTransformer(2, 2))
    follow(refusal(fit), fit=fit, **data)
    assert record_of(fit).host.coef == pytest.approx(np.ravel(fit.const_marginal_ate()))


SHUFFLES_GROUPS = "shuffle" in signature(GroupKFold).parameters  # from scikit-learn 1.6
GROUPS = {
    "blocks": np.arange(ROWS) // 4,
    "panel by period": np.arange(ROWS) % 30,
    "scattered and uneven": np.random.default_rng(0).integers(30, size=ROWS),
}


@pytest.mark.parametrize("groups", GROUPS)
@pytest.mark.parametrize(
    "options", [{"cv": GroupKFold(3)}, {}, {"random_state": None}], ids=["splitter", "seed", "none"]
)
def test_groups_left_out_of_data_are_asked_for(options, groups):
    unseeded = options == {"random_state": None}
    if unseeded and groups == "scattered and uneven" and not SHUFFLES_GROUPS:
        pytest.skip("unshuffled groups give folds of equal size, which look like those of rows")
    data = draw(ROWS)
    fit = fitted({**data, "groups": GROUPS[groups]}, cache=False, **options, **TUNED)
    message = refusal(fit, data=data)
    assert "lacks the `groups`" in message
    found = follow(message, diagnose=record_of, fit=fit, groups=GROUPS[groups], **data)
    assert found.clusters.max() + 1 == len(set(GROUPS[groups]))


@pytest.mark.parametrize("options", [{}, {"discrete_treatment": True}])
def test_folds_without_groups_are_not_taken_for_grouped_ones(options):
    data = draw(ROWS, levels=2)
    data = {key: values[np.argsort(data["T"])] for key, values in data.items()}
    fit = fitted(data, cache=False, random_state=None, model_y=TUNED["model_t"], **options)
    assert any("whether it had `groups`" in note.text for note in record_of(fit, data=data).notes)


class Jittery(LinearRegression):
    def predict(self, X):
        return super().predict(X) + np.random.normal(0, 0.1, len(X))  # noqa: NPY002


@pytest.mark.parametrize("cache", [True, False])
def test_a_learner_that_predicts_at_random_is_blamed_and_not_the_data(cache):
    data = draw(ROWS)
    fit = fitted(data, cache=cache, model_y=Jittery())
    before = np.random.get_state()  # noqa: NPY002
    assert refusal(fit, data=data).startswith("A learner of this fit predicts at random")
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_the_note_on_unnamed_controls_shows_how_to_name_them():
    data = draw(ROWS)
    data["W"] = pd.DataFrame(data["W"], columns=list("abcd"))
    fit = fitted(data)
    (note,) = record_of(fit).notes
    assert note.text.startswith("W0 is the first column of W")
    named = eval(note.text.split("`")[1], {"diagnose": record_of, "fit": fit, **data})
    assert (named.x.names, named.notes) == (tuple("abcd"), ())


@pytest.mark.parametrize("case", ["no seed", "unseeded splitter", "spent generator", "one fold"])
def test_dowhy_is_told_the_remedy_in_its_own_terms(case):
    dowhy = pytest.importorskip("dowhy")
    data = draw(ROWS)
    frame = pd.DataFrame({"w": data["W"][:, 0], "t": data["T"], "y": data["Y"]})
    model = dowhy.CausalModel(frame, "t", "y", common_causes=["w"])
    options = dict.fromkeys(["model_y", "model_t"], LinearRegression()) | SPLITS[case][0]()
    method_params = {"init_params": options, "fit_params": {}}

    def estimate():
        name = "backdoor.econml.dml.LinearDML"
        return model.estimate_effect(model.identify_effect(), name, method_params=method_params)

    message = refusal(estimate())
    assert "cache_values" not in message
    follow(message, method_params=method_params)
    again = estimate()
    assert record_of(again).host.coef == pytest.approx(again.value)


def test_the_dowhy_wrapper_is_told_to_change_the_estimator_that_it_copies():
    pytest.importorskip("dowhy")
    data, unseeded = draw(ROWS), estimator(LinearDML, random_state=None)
    follow(refusal(unseeded.dowhy.fit(**data)), estimator=unseeded)
    wrapper = unseeded.dowhy.fit(**data)
    assert record_of(wrapper).host.coef == pytest.approx(wrapper.ate())
