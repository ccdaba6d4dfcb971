import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from afect_doubleml import AfectError
from afect_doubleml.tables import as_covariates

STORE = [30, 10, 20, 10, 30, 30]
SIZE = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
TEXT = [str(store) for store in STORE]
DUMMIES = np.equal.outer(STORE, [10, 20, 30])


def arrow():

    return pa.table({"store": pa.array(STORE).dictionary_encode(), "size": SIZE})


def polars(dtype):
    return pl.DataFrame({"store": pl.Series(TEXT, dtype=dtype), "size": SIZE})


def pandas(store):
    return pd.DataFrame({"store": store, "size": SIZE})


DECLARED = {
    "integers": lambda: pandas(pd.Categorical(STORE)),
    "floats": lambda: pandas(pd.Categorical(np.array(STORE, float))),
    "digits": lambda: pandas(pd.Categorical(TEXT)),
    "ordered, one unused": lambda: pandas(pd.Categorical(STORE, [40, 30, 20, 10], ordered=True)),
    "polars": lambda: polars(pl.Categorical),
    "polars enum": lambda: polars(pl.Enum(["30", "20", "10"])),
    "polars lazy": lambda: polars(pl.Categorical).lazy(),
    "arrow": arrow,
    "arrow in pandas": lambda: arrow().to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("make", DECLARED.values(), ids=DECLARED)
def test_a_declared_category_gets_dummies_whatever_its_labels(make):
    x = as_covariates(make(), 6)
    assert x.names == ("store=10", "store=20", "store=30", "size")
    np.testing.assert_array_equal(x.values, np.column_stack([DUMMIES, SIZE]))
    assert x.category_names == ["store"]


@pytest.mark.parametrize("store", [STORE, TEXT, pd.array(STORE, dtype="Int64")])
def test_undeclared_numbers_stay_numbers(store):
    x = as_covariates(pandas(store), 6)
    np.testing.assert_array_equal(x.values, np.column_stack([STORE, SIZE]))
    assert x.category_names == []


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(STORE),
        pd.Series(STORE, dtype="category"),
        pl.Series(TEXT, dtype=pl.Categorical),
    ],
)
def test_one_unnamed_column_keeps_its_declaration(column):
    x = as_covariates(column, 6)
    assert x.names == ("x0=10", "x0=20", "x0=30")
    np.testing.assert_array_equal(x.values, DUMMIES)


def test_a_missing_label_has_no_dummy():
    x = as_covariates(pandas(pd.Categorical([1, None, 2, 1, 2, None])), 6)
    assert x.names == ("store=1", "store=2", "size")
    assert x.values[:, :2].sum(axis=1).tolist() == [1, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    "further", [pandas(STORE), pandas(np.array(STORE, float)), np.column_stack([STORE, SIZE])]
)
def test_further_rows_need_not_repeat_the_declaration(further):
    x = as_covariates(pandas(pd.Categorical(STORE)), 6)
    coded = x.code("unlabeled", further)
    np.testing.assert_array_equal(coded.values, x.values)
    np.testing.assert_array_equal(coded.categories, x.categories)


def test_further_rows_without_the_labels_are_refused():
    x = as_covariates(pandas(list("abcabc")), 6)
    with pytest.raises(AfectError, match="lacks the fit's categorical columns"):
        x.code("unlabeled", np.ones((6, 2)))


def test_levels_too_rare_for_a_dummy_are_still_told_apart():
    codes = np.arange(1600) % 800
    x = as_covariates(pd.DataFrame({"postal": pd.Categorical(codes)}), 1600)
    assert x.width == 500
    np.testing.assert_array_equal(pd.factorize(x.categories[:, 0])[0], codes)
    np.testing.assert_array_equal(x.rows(slice(800, None)).categories, x.categories[:800])


def test_ranges_with_gaps_get_their_dummies():
    ranges = pd.Series(pd.cut(np.arange(12) % 4, [-1, 1, 3])).mask(np.arange(12) < 4)
    coded = as_covariates(pd.DataFrame({"band": ranges}), 12)
    assert coded.columns()[:2].sum(axis=1).tolist() == [4, 4]
