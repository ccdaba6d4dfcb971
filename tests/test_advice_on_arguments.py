"""A bad argument's message is met, and the same call is repeated with what it asks for."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from advice import assert_followed, each, values
from crossfits import arguments, arm_arguments, out_of_fold
from paper_fits import Sample
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from afect_doubleml import (
    AfectError,
    AfectWarning,
    CrossFit,
    Report,
    compare,
    diagnose,
    register_adapter,
)
from afect_doubleml.bases import PartitionBasis, PolynomialBasis, SplineBasis, WaveletBasis
from afect_doubleml.ustats import if22

PLAIN, ARMS = arguments(), arm_arguments()
Y, D, X, FOLDS = (PLAIN[key] for key in ("y", "d", "x", "folds"))
FIT, SIDE, ROW = CrossFit.partially_linear(**PLAIN), X[:, 1] > 0, np.arange(600)
RNG = np.random.default_rng(1)
MORE, WIDE = RNG.normal(size=(5000, 4)), RNG.normal(size=(600, 14))
NAMED, NAMED_MORE = (pd.DataFrame(rows, columns=list("abce")) for rows in (X, MORE))
LABELLED, LABELLED_MORE = (t.assign(e=np.where(t.e > 0, "up", "down")) for t in (NAMED, NAMED_MORE))
ONE, LONG = CrossFit.partially_linear(**PLAIN | {"x": X[:, 0]}), MORE[:, :1]
NARROW = Sample(3, rows=1024, d_error=1.5, y_error=1.5).fit(train=0.2 * RNG.random(30_000))
ARM = np.where(ROW % 5 == 0, 2, ARMS["d"])
SPLINE, TRAIN = SplineBasis(sizes=[4]), arguments(seed=1)
Z = np.column_stack([D + RNG.normal(size=600), D + RNG.normal(size=600)])
Z_PRED = np.column_stack([out_of_fold(X, z, FOLDS) for z in Z.T])
HOLED = np.where(ROW[:, None] == 0, np.nan, X)
SKEWED = np.column_stack([X, ROW == 0]) + 1e-4 * RNG.normal(size=(600, 5))
BAND = sparse.eye(9000, format="csr")
ARROW = BAND + sparse.csr_matrix(([1e-3, 1e-3], ([0, 8999], [8999, 0])))
ARROW += sparse.csr_matrix((np.full(8998, 1e-3), (np.zeros(8998), np.arange(1, 8999))), BAND.shape)


def estimates(report):
    return report.summary.corrected_coef


def option(**options):
    return estimates(diagnose(FIT, **options))


def given(options=None, build=CrossFit.partially_linear, base=PLAIN, **changes):
    return estimates(diagnose(build(**base | changes), **options or {}))


def arms(**changes):
    return given(None, CrossFit.average_effect, ARMS, **changes)


def change(**changes):
    return given(None, CrossFit.difference_in_differences, ARMS, **changes)


def instruments(**changes):
    return given(None, CrossFit.instrumental, PLAIN | {"z": Z, "z_pred": Z_PRED}, **changes)


def basis(kind, x=X, **options):
    return given({"basis": kind(**options)}, x=x)


def unlabeled(x, rows):
    return given({"basis": SPLINE, "unlabeled": rows}, x=x)


def statistic(z=X, **options):
    return if22(Y, D, z, **options).value


def stored(convert):
    return estimates(Report.from_dict(convert(diagnose(FIT).to_dict())))


def held_out(**train):
    return given(folds=0, train=train)


def splits(splitter):
    return given(folds=list(splitter.split(X)))


def method(name, **options):
    return getattr(diagnose(FIT, by=SIDE), name)(**options)


def comparison(fits):
    return compare(fits).summary.corrected_coef


class Frozen:
    __slots__ = ()


register_adapter(Frozen, lambda _: FIT)


class Adapted:
    def __init__(self, result):
        self.result = result


register_adapter(Adapted, lambda fit: fit.result)


def first_rows(count):
    found = {key: column[:count] for key, column in (PLAIN | {"x": LABELLED}).items()}
    return CrossFit.partially_linear(**found, name=f"d{count}")


def encoded(unknown):
    levels = np.where(ROW == 0, 9, np.digitize(X[:, 0], [-1, 0, 1]))
    return basis(OneHotEncoder, levels, handle_unknown=unknown)


def sequential(effect):
    found = diagnose(ONE, basis=SplineBasis([4, 8]), unlabeled=LONG).to_dict()
    found["effects"].append(found["effects"][0] | {"name": "e"})
    return Report.from_dict(found).sequential(effect).select_dtypes(float).iloc[0]


CASES = {
    "Pass None, -1 or a number of workers": values(option, "n_jobs", 0, None, -1, 1),
    "Pass an integer of 0 or more, a Generator, or None": values(option, "rng", -1, 1, RNG, None),
    "refit='no' is not known. Pass True or False": values(option, "refit", "no", True, False),
    "order=4 is out of range. Pass 2 or 3": values(option, "order", 4, 2, 3, gram="train"),
    "alpha=2 is out of range. Pass": values(option, "alpha", 2, 0.1),
    "gram='best' is not known. Use one of 'auto'": values(option, "gram", "best", "auto"),
    "an object from afect_doubleml.bases, or a scikit-learn transformer": values(
        option, "basis", "best", "spline", SPLINE, FunctionTransformer()
    ),
    "Pass True, or a list of pairs": values(
        option, "fourth_order", "yes", True, [(4, 4)], basis=SPLINE
    ),
    "cannot serve `trim`, `effects` or `by`. Leave it out": values(
        option, "unlabeled", MORE, None, by=SIDE, basis=SPLINE
    ),
    "only for EconML fits without a cache. Leave it out": values(option, "data", {"Y": Y}, None),
    "Pass one column of fold labels per repetition": values(
        option, "folds", np.c_[FOLDS, FOLDS], FOLDS
    ),
    "Pass one of those names, or one label per row": values(
        lambda by: given({"by": by}, x=LABELLED), "by", "f", "e", SIDE
    ),
    "`by` is a dict. Pass a covariate's name, or": values(option, "by", {"a": 1}, SIDE),
    "`by` is a ndarray of shape": values(option, "by", SIDE.reshape(-1, 2, 2), SIDE),
    "Pass one label for each row that was fitted": values(option, "by", SIDE[1:], SIDE),
    "Combine them into one label per row": values(
        option, "by", X[:, :2] > 0, (X[:, :2] > 0) @ [1, 2]
    ),
    "`by` does not hold labels": values(option, "by", pd.Series([[s] for s in SIDE]), SIDE),
    "Give the rows their groups": values(option, "by", np.full(600, np.nan), SIDE),
    "Pass by='e'": values(
        lambda by: given({"by": by}, x=LABELLED),
        "by",
        LABELLED.e.sort_values(ignore_index=True),
        "e",
    ),
    "Pass fits by label": values(comparison, "fits", [FIT], {"one": FIT}),
    # The arguments of CrossFit.
    "Build a CrossFit with a class method": [lambda: CrossFit(PLAIN), given],
    "Pass the learners' covariates as `x`": values(given, "x", None, X),
    "those of the estimate": values(given, "coef", 5.0, diagnose(FIT).summary.coef.item()),
    "is not one finite number. Pass one": values(
        given, "coef", [1, 2], diagnose(FIT).summary.coef.item()
    ),
    "Pass the estimate's standard error": values(given, "se", -0.04, 0.04),
    "`y` is None. Pass one number per row": values(given, "y", None, Y),
    "Convert it to numbers": values(given, "y", [f"${v}" for v in Y], Y),
    "Pass the same rows, in the same order": values(given, "d", D[1:], D),
    r"has shape \(600, 2, 2\). Pass one value per row": values(given, "y", X.reshape(-1, 2, 2), Y),
    "has 2 columns. Pass one value per row": values(given, "weights", X[:, :2] ** 2, 1.0 + SIDE),
    "Pass weights of 0 or more": values(given, "weights", SIDE - 0.5, 1.0 * SIDE),
    "Give both arms weight": values(arms, "weights", ARMS["d"], 1 + ARMS["d"]),
    "The outcome varies by only .* Rescale it": each(
        given, *({"y": Y * scale, "y_pred": PLAIN["y_pred"] * scale} for scale in (1e-160, 1))
    ),
    "Otherwise rescale the data": values(given, "y", Y * 1e200, Y),
    "Pass it, or `g_pred`": each(
        given, {"y_pred": None}, {}, {"y_pred": None, "g_pred": out_of_fold(X, Y - D / 2, FOLDS)}
    ),
    "`folds` is None. Pass the label": values(given, "folds", None, FOLDS),
    r"\(600, 1, 1\). Pass one label per row": values(
        given, "clusters", ROW.reshape(-1, 1, 1) % 60, ROW % 60
    ),
    "`clusters` does not hold labels": values(given, "clusters", [{c} for c in ROW % 60], ROW % 60),
    "Give every row one": values(given, "clusters", np.where(ROW, ROW % 60, np.nan), ROW % 60),
    "Refit with at least 2 folds": [lambda: given(folds=[(ROW, ROW)]), lambda: splits(KFold(2))],
    "Refit with a splitter such as KFold": values(
        splits, "splitter", ShuffleSplit(3, random_state=0), KFold(3)
    ),
    "has rows of unequal length. Pass a table": values(
        given, "x", [[0.0], *X[1:].tolist()], X.tolist()
    ),
    "Pass a table of rows and columns": values(given, "x", X.reshape(-1, 2, 2), X),
    "Pass 'x', 'y', 'd', or 'x' alone": each(
        held_out, *({key: TRAIN[key] for key in keys} for keys in ("xy", "xyd", "x"))
    ),
    "another number of instruments. Pass the same columns": values(
        lambda z: instruments(folds=0, train={key: TRAIN[key] for key in "xyd"} | {"z": z}),
        "z",
        Z[:, 0],
        Z,
    ),
    r"Pass \(rows, instruments\) or": values(
        instruments, "z_pred", Z_PRED[:, 0], Z_PRED, Z_PRED[..., None]
    ),
    "normalize='no' is not known": values(change, "normalize", "no", True, False),
    "`propensity` is missing.* Pass it": values(change, "propensity", None, ARMS["propensity"]),
    "`propensity` is of no use.* Leave it out": values(
        change, "propensity", ARMS["propensity"], None, score="experimental"
    ),
    "For one held-out sample, pass its rows alone, with folds=0": each(
        given, {"folds": [(ROW + 600, ROW)]}, {"folds": 0, "train": MORE[:600]}
    ),
    "Let each mark one arm of the treatment": values(
        arms,
        "control",
        np.ones(600) - (ROW == 0),
        1 - ARMS["d"],
        control_propensity=1 - ARMS["propensity"],
    ),
    "To compare two of several arms, pass all rows": [
        lambda: arms(d=ARM),
        lambda: arms(
            d=ARM == 1,
            control=ARM == 0,
            propensity=0.8 * ARMS["propensity"],
            control_propensity=0.8 * (1 - ARMS["propensity"]),
        ),
        lambda: given(d=ARM, d_pred=out_of_fold(X, ARM, FOLDS)),
    ],
    "make the groups a covariate and pass its name": values(
        lambda by: diagnose(
            CrossFit.partially_linear(
                **PLAIN | {"x": LABELLED, "folds": 0, "train": LABELLED_MORE}
            ),
            by=by,
        ),
        "by",
        SIDE,
        "e",
    ),
    "cannot be matched with the data's 600. Pass a covariate's name": values(
        lambda by: diagnose(Adapted(list(map(first_rows, (600, 450)))), by=by), "by", SIDE, "e"
    ),
    "It must return a CrossFit or a list of them": values(
        lambda result: diagnose(Adapted(result), attach=False), "result", PLAIN, FIT, [FIT]
    ),
    # Further rows of covariates.
    "Pass exactly those columns": values(
        unlabeled, "rows", NAMED_MORE.add_prefix("_"), NAMED_MORE, x=NAMED
    ),
    "Pass the same columns in the same order": values(unlabeled, "rows", MORE[:, :3], MORE, x=X),
    "categorical columns. Pass a DataFrame": values(
        unlabeled, "rows", MORE, LABELLED_MORE, x=LABELLED
    ),
    "is not numeric. Convert it": values(unlabeled, "rows", LABELLED_MORE, NAMED_MORE, x=NAMED),
    # Bases.
    "is not a flag": values(basis, "tensor", "no", False, True, kind=SplineBasis, x=X[:, :2]),
    "Pass at least one size, or None": values(basis, "sizes", [], [4], None, kind=SplineBasis),
    "Pass whole numbers of": values(basis, "sizes", [4.5], [5], kind=SplineBasis),
    "Use a PyWavelets name such as": values(
        basis, "wavelet", "wave", "db6", "sym4", "coif2", "haar", kind=WaveletBasis, x=X[:, 0]
    ),
    "Use tensor=False or basis='learned'": [
        *values(basis, "tensor", True, False, kind=SplineBasis, x=WIDE),
        lambda: given(x=WIDE),
    ],
    "Use fewer functions per covariate": [
        *values(basis, "sizes", 10**9, 3, kind=PolynomialBasis),
        given,
    ],
    "Change the transformer, or use a basis by name": values(
        option,
        "basis",
        make_column_transformer((StandardScaler(), ["income"])),
        make_column_transformer((StandardScaler(), [0])),
        "spline",
    ),
    "for example with handle_unknown='ignore'": values(encoded, "unknown", "error", "ignore"),
    "Make them finite": values(
        basis, "func", lambda x: np.where(x > 0, x, np.inf), np.abs, kind=FunctionTransformer
    ),
    "Pass a table of covariates": values(lambda x: SPLINE.path_sizes(x, 100), "x", X[:0], X),
    "no stable estimator at this size. Use a smaller basis": [
        lambda: diagnose(
            NARROW, basis=PartitionBasis(sizes=[16, 64, 960], scale="unit"), gram="adaptive"
        ),
        lambda: diagnose(
            NARROW, basis=PartitionBasis(sizes=[16, 64], scale="unit"), gram="adaptive"
        ),
    ],
    "Use gram='auto', which differs little": values(
        lambda gram: if22(*np.tile([Y, D], 34), np.tile(X, (34, 1)), gram=gram).value,
        "gram",
        "debiased",
        "auto",
    ),
    # U-statistics.
    "Pass at least one row and one column": values(statistic, "z", sparse.csr_matrix((600, 0)), X),
    "Impute them first": values(statistic, "z", HOLED, np.nan_to_num(HOLED)),
    "Pass the same basis": values(statistic, "z_train", MORE[:, :3], MORE, gram="train"),
    "Cluster at a finer level": values(statistic, "clusters", ROW % 2, ROW % 60),
    "not a name or a numeric matrix": values(statistic, "gram", {"a": 1}, "loo", np.eye(4)),
    "not finite and symmetric": values(statistic, "gram", np.tri(4), np.eye(4)),
    "for these columns, or use gram='auto'": values(
        statistic, "gram", np.ones((4, 4)) + 1e-9 * np.eye(4), np.eye(4), "auto"
    ),
    "Use a smaller basis, or more rows from the same population": each(
        partial(statistic, gram="train"),
        {"z": np.c_[X, X[:, 0] > 1], "z_train": np.c_[MORE, MORE[:, 0] > 1][MORE[:, 0] < 1]},
        {"z_train": MORE[MORE[:, 0] < 1]},
        {"z": np.c_[X, X[:, 0] > 1], "z_train": np.c_[MORE, MORE[:, 0] > 1]},
    ),
    "more rows for the matrix, or gram='auto'": each(
        statistic,
        {"z": WIDE, "gram": "train", "z_train": MORE.reshape(-1, 20)[:15, :14]},
        {"z": WIDE[:, :2], "gram": "train", "z_train": MORE.reshape(-1, 20)[:15, :2]},
        {"z": WIDE, "gram": "train", "z_train": MORE.reshape(-1, 20)[:, :14]},
        {"z": WIDE},
    ),
    "Use a smaller basis, or gram='partial' or 'rescaled'": each(
        statistic,
        {"z": SKEWED, "gram": "loo"},
        {"gram": "loo"},
        *({"z": SKEWED, "gram": gram} for gram in ("partial", "rescaled")),
    ),
    "Use one covariate, a tensor partition, or at most": values(
        statistic, "gram", ARROW + ARROW.T, BAND, z=BAND[:600]
    ),
    "Use fewer columns, or a sparse basis with a known matrix": values(
        lambda gram: if22(*np.tile([Y, D], 16), sparse.eye(9600, 9000), gram=gram).value,
        "gram",
        "auto",
        BAND,
    ),
    # Reports.
    "Keep the object that diagnose returned": [
        lambda: diagnose(Frozen()).notes,
        lambda: estimates(diagnose(Frozen())),
    ],
    "Pass `effect=`, one of 'd', 'e'": values(sequential, "effect", None, "e"),
    "Use one or more of 'd', 'e'": values(sequential, "effect", "f", "d"),
    "can be rejected wrongly. Pass at least 20 rows per column": values(
        lambda rows: (
            diagnose(ONE, basis=SplineBasis([8, 250]), unlabeled=LONG[:rows])
            .sequential()
            .select_dtypes(float)
            .iloc[0]
        ),
        "rows",
        3000,
        20 * 250,
    ),
    "joint='no' is not known": values(method, "joint", "no", True, False, name="confint"),
    "Parse JSON text with json.loads first": values(
        stored, "convert", json.dumps, lambda found: json.loads(json.dumps(found))
    ),
    "Use an intact copy, or run diagnose again": values(
        stored, "convert", lambda found: found | {"effects": 3}, dict
    ),
    "Pass the whole dict": values(stored, "convert", lambda found: found["summary"][0], dict),
}


@pytest.mark.parametrize("advice", CASES)
def test_the_call_works_with_what_the_message_asks_for(advice):
    assert_followed(advice, CASES[advice], (AfectError, AfectWarning, TypeError))
