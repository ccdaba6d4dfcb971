"""`data=` must be what was fitted, and whatever EconML fitted can be read."""

import pickle

import numpy as np
import pandas as pd
import pytest
from codes import refused
from econml.dml import DML
from econml.sklearn_extensions.linear_model import StatsModelsLinearRegression
from econml_fits import assert_same_record, draw, fitted, one_of_each, record_of, solution
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from afect_doubleml import AfectError, diagnose

ROWS = 400
SHUFFLED = np.random.default_rng(0).permutation(ROWS)
KFOLD = list(KFold(3).split(SHUFFLED))


def with_one_cell_moved(values):
    moved = np.array(values, dtype=float)
    moved.flat[7] = 1 - moved.flat[7]
    return moved


def assert_reports_the_fit(fit, X=None):
    row = diagnose(fit).summary.iloc[0]
    assert row["coef"] == pytest.approx(fit.ate(X))
    assert row["rejected"]
    assert abs(row["corrected_coef"] - 0.5) < 3.5 * row["corrected_se"]


EDITS = {
    "outcome cell": lambda d: {**d, "Y": with_one_cell_moved(d["Y"])},
    "treatment cell": lambda d: {**d, "T": with_one_cell_moved(d["T"])},
    "control cell": lambda d: {**d, "W": with_one_cell_moved(d["W"])},
    "modifier cell": lambda d: {**d, "X": with_one_cell_moved(d["X"])},
    "rows reordered": lambda d: {key: values[SHUFFLED] for key, values in d.items()},
    "rows dropped": lambda d: {key: values[:-1] for key, values in d.items()},
    "rows added": lambda d: {key: np.concatenate([v, v[:9]]) for key, v in d.items()},
    "columns reordered": lambda d: {**d, "W": d["W"][:, ::-1]},
    "column dropped": lambda d: {**d, "W": d["W"][:, 1:]},
    "weights invented": lambda d: {**d, "sample_weight": 1.0 + SHUFFLED % 2},
    "missing outcome": lambda d: {**d, "Y": np.where(SHUFFLED == 0, np.nan, d["Y"])},
    "text": lambda d: {**d, "Y": np.full(ROWS, "a")},
    "scalar": lambda d: {**d, "T": 1},
}


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(("cls", "data"), one_of_each(ROWS), ids=["DML", "IV", "DR"])
def test_other_data_is_refused(cls, data, cache):
    fit = fitted(data, cls, cache=cache)
    for name, edit in EDITS.items():
        with refused("wrong_data"):
            record_of(fit, data=edit(data))
            pytest.fail(f"accepted: {name}")


@pytest.mark.parametrize("key", ["Y", "T", "X", "W", "sample_weight", "groups"])
def test_a_keyword_left_out_of_data_is_noticed(key):
    data = {**draw(slope=0.3), "sample_weight": 1.0 + SHUFFLED % 3, "groups": SHUFFLED // 4}
    fit = fitted(data, cache=False)
    with refused("wrong_data"):
        record_of(fit, data={k: v for k, v in data.items() if k != key})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"Y": [1.0]}), "is a DataFrame"),
        ({"y": [1.0]}, r"unknown keys \['y'\]"),
        ({}, "`Y` is missing"),
    ],
)
def test_data_of_the_wrong_form_is_explained(data, message):
    with pytest.raises(AfectError, match=message):
        record_of(fitted(draw(), cache=False), data=data)


@pytest.mark.parametrize("key", ["Y", "T", "W", "sample_weight"])
def test_data_edited_in_place_after_the_fit_changes_nothing_or_is_refused(key):
    data = {**draw(), "sample_weight": 1.0 + SHUFFLED % 3}
    fit = fitted(data)
    before = record_of(fit)
    data[key][:] = data[key][SHUFFLED]
    assert_same_record(record_of(fit), before)


FORMS = {
    "lists": lambda values: values.tolist(),
    "columns": lambda values: values.reshape(ROWS, -1),
    "Fortran order": np.asfortranarray,
    "object W": lambda values: values.astype(object) if values.shape[1:] == (4,) else values,
    "nullable": lambda values: pd.DataFrame(values).astype("Float64").squeeze(axis=1),
    "shuffled index": lambda values: pd.DataFrame(values, index=SHUFFLED),
    "duplicate index": lambda values: pd.DataFrame(values, index=SHUFFLED % 7),
    "tuple names": lambda values: pd.DataFrame(values).rename(columns=lambda j: ("a", j)),
}


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_awkward_forms_give_the_record_of_the_clean_one(form, cache):
    clean = draw(ROWS, slope=0.3)
    clean["X"] = np.column_stack([clean["X"], clean["X"] ** 2])
    data = {key: FORMS[form](values) for key, values in clean.items()}
    found = record_of(fitted(data, cache=cache), data=None if cache else data)
    expected = record_of(fitted(clean))
    assert_same_record(found, expected)
    np.testing.assert_allclose(found.host.se, expected.host.se)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("seed", [1, None])
@pytest.mark.parametrize(("cls", "clean"), one_of_each(), ids=["DML", "IV", "DR"])
def test_float32_is_read_to_its_own_precision(cls, clean, seed, cache):
    data = {key: values.astype(np.float32) for key, values in clean.items()}
    fit, expected = fitted(data, cls, cache=cache), record_of(fitted(clean, cls))
    fit.random_state = seed
    folds = None if cache or seed else expected.folds
    assert_same_record(record_of(fit, folds, None if cache else data), expected, tolerance=1e-3)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize(
    ("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e6)], ids=["huge", "tiny", "shifted"]
)
def test_the_outcome_may_have_any_units(scale, shift, cache):
    clean = draw()
    data = {**clean, "Y": scale * clean["Y"] + shift}
    fit, expected = fitted(data, cache=cache), record_of(fitted(clean))
    fit.random_state = None if cache else fit.random_state
    found = record_of(fit, data=None if cache else data)
    np.testing.assert_array_equal(found.folds, expected.folds)
    np.testing.assert_allclose(solution(found.models[0]), scale * expected.host.coef, rtol=1e-7)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array])
def test_sparse_controls(container, cache):
    clean = draw()
    learner = Ridge(1e-9, solver="sparse_cg", tol=1e-12)
    data = {**clean, "W": container(clean["W"])}
    fit = fitted(data, cache=cache, model_y=learner, model_t=learner, cv=KFOLD)
    found = record_of(fit, data=None if cache else data)
    assert sparse.issparse(found.x.values)
    assert_same_record(found, record_of(fitted(clean, cv=KFOLD)), tolerance=1e-6)


@pytest.mark.parametrize("key", ["W", "X"])
def test_missing_covariates(key):
    data = draw(1000, slope=0)
    data[key][::9, -1] = np.nan
    learner = make_pipeline(SimpleImputer(), LinearRegression())
    options = {"model_final": StatsModelsLinearRegression(fit_intercept=False)}
    options |= {"featurizer": SimpleImputer(), "model_y": learner, "model_t": learner}
    fit = fitted(data, DML, allow_missing=True, **options)
    assert record_of(fit).x.names[-1] == {"W": "W3 missing", "X": "X0 missing"}[key]
    assert_reports_the_fit(fit, SimpleImputer().fit_transform(data["X"]))


def test_text_controls_that_a_pipeline_encodes():
    data = draw(1000)
    region = np.array(["north", "south", "east"])[np.arange(1000) % 3]
    data["W"] = pd.DataFrame(data["W"], columns=list("abcd")).assign(region=region)
    encode = make_column_transformer((OneHotEncoder(drop="first"), [4]), remainder="passthrough")
    learner = make_pipeline(encode, LinearRegression())
    fit = fitted(data, model_y=learner, model_t=learner)
    names = record_of(fit, data=data).x.names
    assert names == (*"abcd", "region=east", "region=north", "region=south")
    assert_reports_the_fit(fit)


def test_a_text_modifier_that_the_featurizer_encodes():
    region = np.array(["north", "south", "east"])[np.arange(1000) % 3]
    data = {**draw(1000), "X": pd.DataFrame({"region": region})}
    dummies = OneHotEncoder(drop="first", sparse_output=False)
    encode = make_column_transformer((dummies, [0]), remainder="passthrough")
    learner = make_pipeline(encode, LinearRegression())
    fit = fitted(data, featurizer=dummies, model_y=learner, model_t=learner)
    assert record_of(fit).names[2:] == ("T0: region_north", "T0: region_south")
    assert_reports_the_fit(fit, data["X"])


@pytest.mark.parametrize(
    "coding",
    [
        lambda t: t.astype(bool),
        lambda t: t.astype(np.int8),
        lambda t: pd.Series(t, dtype="boolean"),
        lambda t: np.array(["control", "drug"])[t],
        lambda t: pd.Series(pd.Categorical.from_codes(t, ["control", "drug"])),
    ],
    ids=["bool", "int8", "nullable", "text", "categorical"],
)
@pytest.mark.parametrize("cache", [True, False])
def test_codings_of_a_binary_treatment_and_outcome(coding, cache):
    clean = draw(levels=2)
    clean["Y"] = 1 * (clean["Y"] > 0)
    data = {**clean, "T": coding(clean["T"]), "Y": coding(clean["Y"])}
    options = {"discrete_treatment": True, "discrete_outcome": True}
    found = record_of(fitted(data, cache=cache, **options), data=None if cache else data)
    assert_same_record(found, record_of(fitted(clean, **options)))


def test_names_come_from_tables_and_a_shared_column_appears_once():
    data = draw(slope=0.3)
    X = pd.DataFrame(data["X"], columns=["<age>"])
    W = pd.DataFrame(data["W"], columns=["a", "$b$", 3, "<age>"]).set_axis(SHUFFLED)
    W["<age>"] = data["X"]
    data |= {"X": X, "W": W.rename(columns=str), "T": pd.Series(data["T"], name="price")}
    fit = fitted(data)
    assert record_of(fit).x.names == ("<age>", "W0", "W1", "W2", "W3")
    record = record_of(fit, data={"W": data["W"]})
    assert record.x.names == ("<age>", "a", "$b$", "3")
    assert record.names == ("price", "price: intercept", "price: <age>")


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("key", ["X", "W"])
def test_a_declared_category_stays_one(key, cache):
    data, store = draw(slope=0.3), pd.Categorical(10 * (SHUFFLED % 3))
    data[key] = pd.DataFrame(data[key], index=SHUFFLED).add_prefix("c").assign(store=store)
    record = record_of(fitted(data, cache=cache), data={key: data[key]} if cache else data)
    assert {"store=10", "store=20"} <= set(record.x.names)
    column = record.x.columns()[record.x.names.index("store=20")]
    np.testing.assert_array_equal(column, store == 20)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, np.int16, np.float16, np.float32])
@pytest.mark.parametrize(("cls", "data"), one_of_each(), ids=["DML", "IV", "DR"])
def test_weights_of_a_narrow_dtype(cls, data, dtype, cache):
    weights = (SHUFFLED % 7 * 17).astype(dtype)
    narrow, wide = ({**data, "sample_weight": w} for w in (weights, weights.astype(float)))
    found = record_of(fitted(narrow, cls, cache=cache), data=None if cache else narrow)
    assert_same_record(found, record_of(fitted(wide, cls)), tolerance=0.01)


def test_weights_that_a_cached_fit_did_not_have_are_refused_for_a_stand_in_too():
    fit = fitted(draw(), DML, model_final=Ridge(fit_intercept=False))
    with refused("wrong_data", "`sample_weight`"):
        record_of(fit, data={"sample_weight": 1.0 + SHUFFLED % 2})


def test_unnamed_series_do_not_name_the_effect_none():
    data = draw()
    data["T"] = pd.Series(data["T"])
    assert record_of(fitted(data)).names == ("T0",)


@pytest.mark.parametrize("cache", [True, False])
def test_no_covariates(cache):
    data = draw(bend=0)
    del data["W"]
    fit = fitted(data, cache=cache)
    row = diagnose(fit, data=None if cache else data).summary.iloc[0]
    assert row["coef"] == pytest.approx(fit.ate())
    assert not row["rejected"]
    assert abs(row["bias"]) < 0.5 * row["se"]


def test_a_treatment_that_the_covariates_determine_is_refused():
    data = draw()
    data["T"] = data["W"] @ np.arange(4.0)
    with refused("not_identified"):
        record_of(fitted(data))


@pytest.mark.parametrize(("cls", "data"), one_of_each(), ids=["DML", "IV", "DR"])
def test_the_fit_and_its_data_stay_as_they_were(cls, data):
    fit = fitted(data, cls)
    before = pickle.dumps((fit, data))
    diagnose(fit, data=data, attach=False)
    assert pickle.dumps((fit, data)) == before
