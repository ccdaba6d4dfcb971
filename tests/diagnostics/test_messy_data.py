import numpy as np
import pandas as pd
import polars as pl
import pytest
from codes import refused, warned
from crossfits import arguments, arm_arguments, out_of_fold, report_of, row_of
from scipy import sparse

from afect_doubleml import AfectError

CLEAN = arguments()
ROWS = len(CLEAN["y"])
CLEAN["x"] = X = np.column_stack(
    [CLEAN["x"].astype("float32").astype(float), np.arange(ROWS) % 2, np.arange(ROWS) % 7]
)
FRAME = pd.DataFrame(X, columns=list("abcdef"))


def beside(column):
    return np.column_stack([X, np.broadcast_to(column, ROWS)])


SAME = {
    "constant": beside(3.0),
    "all missing": beside(np.nan),
    "all infinite": beside(np.inf),
    "duplicate": beside(X[:, 0]),
    "rescaled duplicate": beside(5 - 2 * X[:, 1]),
    "huge": X * 1e12,
    "tiny": X * 1e-12,
    "float32": X.astype("float32"),
    "objects": X.astype(object),
    "lists": X.tolist(),
    "bool and int8": FRAME.astype({"e": bool, "f": "int8"}),
    "nullable": FRAME.astype({"a": "Float64", "e": "boolean", "f": "Int64"}),
    "two categories": FRAME.assign(e=pd.Categorical(np.where(FRAME.e, "yes", "no"))),
    "two strings": FRAME.assign(e=np.where(FRAME.e, "yes", "no")),
    "sparse matrix": sparse.csr_matrix(X),
    "sparse array": sparse.coo_array(X),
    "polars": pl.DataFrame(dict(zip("abcdef", X.T, strict=True))),
    "shuffled index": FRAME.set_axis(np.random.default_rng(0).permutation(ROWS)),
    "duplicate index": FRAME.set_axis(np.arange(ROWS) % 5),
    "integer names": FRAME.set_axis(range(6), axis=1),
    "duplicate names": FRAME.set_axis(list("aaabbb"), axis=1),
}


@pytest.mark.parametrize("x", SAME.values(), ids=SAME)
def test_an_awkward_form_gives_the_clean_result(x):
    pd.testing.assert_series_equal(row_of(CLEAN | {"x": x}), row_of(CLEAN), rtol=1e-6)


@pytest.mark.parametrize("series", [pd.Series, pl.Series])
def test_series_give_the_clean_result(series):
    found = {key: value if key == "x" else series(value) for key, value in CLEAN.items()}
    pd.testing.assert_series_equal(row_of(found), row_of(CLEAN))


def test_categories_give_the_result_of_their_dummies():
    levels = np.array(list("pqrstuv"))[FRAME.f.astype(int)]
    frame = FRAME.assign(f=levels)
    pd.testing.assert_series_equal(
        row_of(CLEAN | {"x": frame}), row_of(CLEAN | {"x": pd.get_dummies(frame)})
    )


def damaged(value, every):
    x = X.copy()
    x[::every, 0] = x[1::every, 2] = value
    return x


RARE = np.random.default_rng(0).integers(300, size=ROWS)
STILL_FOUND = {
    "missing": damaged(np.nan, 40),
    "infinite": damaged(-np.inf, 40),
    "wild outliers": damaged(1e15, 250),
    "the largest floats": damaged(1e308, 250),
    "far from the origin": X + 1e12,
    "one covariate": X[:, 0],
    "rare dummies": sparse.hstack([X, sparse.eye(300, format="csr")[RARE]]),
    "rare categories": FRAME.assign(town=[f"town {code}" for code in RARE]),
}


@pytest.mark.ignoring("many_covariates")
@pytest.mark.parametrize("x", STILL_FOUND.values(), ids=STILL_FOUND)
def test_the_bias_is_still_found(x):
    row, clean = row_of(CLEAN | {"x": x}), row_of(CLEAN)
    assert row.rejected
    assert row.corrected_coef == pytest.approx(clean.corrected_coef, abs=1.5 * clean.se)


@pytest.mark.parametrize("x", [None, np.empty((ROWS, 0)), FRAME[[]]])
def test_without_covariates_a_shifted_learner_is_found(x):
    found = arguments(height=0)
    shifted = {"x": x, "y_pred": found["y_pred"] + 1, "d_pred": found["d_pred"] - 1}
    with warned("covariates_unavailable"):
        row = row_of(found | shifted)
    assert row.rejected
    assert row.corrected_lower < 0.5 < row.corrected_upper


def test_5000_covariates_on_500_rows():
    found = arguments(500, height=1.2)
    found["x"] = np.hstack([np.random.default_rng(1).standard_normal((500, 4996)), found["x"]])
    with warned("many_covariates", "5,000 covariates and 500 rows"):
        assert row_of(found).rejected


def test_unequal_folds():
    row = row_of(arguments(900, folds=np.digitize(np.arange(900), [12, 100, 450])))
    assert row.rejected
    assert row.corrected_lower < 0.5 < row.corrected_upper


@pytest.mark.parametrize("treated", [0, 1])
@pytest.mark.ignoring("overlap")
@pytest.mark.parametrize("gram", ["auto", "partial"])
@pytest.mark.ignoring("folds_not_random")
def test_a_fold_with_one_treated_row_or_none(treated, gram):
    found = arm_arguments()
    found["d"][np.flatnonzero((found["folds"] == 0) & (found["d"] == 1))[treated:]] = 0
    assert np.isfinite(row_of(found, gram=gram).drop(["finding", "doubts"]).astype(float)).all()


def test_learners_that_predict_a_constant():
    row = row_of(CLEAN | {"y_pred": np.full(ROWS, 0.1), "d_pred": np.zeros(ROWS)})
    assert row.rejected
    assert row.corrected_lower < 0.5 < row.corrected_upper


@pytest.mark.parametrize("effect", [0.0, 0.3])
@pytest.mark.ignoring("outcome_in_covariates")
def test_an_outcome_predicted_perfectly_has_no_bias(effect):
    y = effect * CLEAN["d"] + X[:, 1]
    report = report_of(
        CLEAN
        | {
            "y": y,
            "y_pred": out_of_fold(X[:, :4], y, CLEAN["folds"])
            if not effect
            else effect * CLEAN["d_pred"] + X[:, 1],
        }
    )
    row = report.summary.iloc[0]
    assert (row.bias, row.rejected, row.corrected_coef) == (0, False, pytest.approx(effect))
    assert not report.tests.rejected["d"].drop(["variance", "covariance"]).any()


def test_a_constant_outcome_has_no_bias():
    report = report_of(CLEAN | {"y": np.full(ROWS, 0.7), "y_pred": np.full(ROWS, 0.7) + 1e-16})
    assert not report.tests.rejected["d"].drop("variance").any()


def with_gap(key):
    return {key: np.where(np.arange(ROWS) == 5, np.nan, CLEAN[key])}


REFUSED = {
    "perfect treatment": ({"d_pred": CLEAN["d"]}, "not_identified", "treatment"),
    "constant treatment": ({"d": np.ones(ROWS)}, "not_identified", "treatment"),
    "missing outcome": (with_gap("y"), "invalid_input", "`y` has missing .* position 5"),
    "missing prediction": (with_gap("d_pred"), "invalid_input", "`d_pred` has missing"),
    "missing fold": (with_gap("folds"), "invalid_input", "`folds` has missing labels"),
    "short": ({"x": X[1:]}, "invalid_input", "`x` has length 599 but there are 600"),
    "indexes": (
        {"y": pd.Series(CLEAN["y"])[::-1], "x": FRAME},
        "invalid_input",
        "index of `x` differs",
    ),
    "text": ({"y": ["high"] * ROWS}, "invalid_input", "`y` is not numeric"),
    "small folds": ({"folds": np.arange(ROWS) % 100}, "too_few_rows", "6 rows"),
    "split clusters": ({"clusters": np.arange(ROWS) // 4}, "refit_needed", "clusters"),
    "negative weights": ({"weights": X[:, 0]}, "invalid_input", "negative"),
}


@pytest.mark.parametrize(("change", "code", "naming"), REFUSED.values(), ids=REFUSED)
def test_bad_data_is_refused(change, code, naming):
    with refused(code, naming):
        report_of(CLEAN | change)


def test_weights_must_leave_both_arms():
    found = arm_arguments()
    with pytest.raises(AfectError, match="zero on every row of one arm"):
        report_of(found | {"weights": 1 - found["d"], "target": "att"})
