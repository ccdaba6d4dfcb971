import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit
from sklearn.model_selection import GroupKFold, StratifiedKFold

from afect_doubleml import CrossFit
from afect_doubleml.scores._fold_checks import _likelihood_ratio, _scores, fold_notes

ROWS = 1000


def sample(seed=0, rows=ROWS):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["age", "income"])
    frame["d"] = 0.5 * frame.age + rng.normal(size=rows)
    frame["y"] = frame.d + frame.age + rng.normal(size=rows)
    frame["treated"] = 1.0 * (rng.random(rows) < expit(frame.age))
    frame["event"] = 1.0 * (rng.random(rows) < expit(frame.age))
    frame["rare"] = 1.0 * (np.argsort(rng.random(rows)) < 30)
    return frame.assign(old=1.0 * (frame.age > 0), rich=1.0 * (frame.income > 0))


def notes(frame, y="y", d="d", x=("age", "income"), folds=None, table=lambda x: x, **options):
    """The checks read no predictions, so any will do."""
    folds = np.arange(len(frame)) * 5 // len(frame) if folds is None else folds
    zeros = np.zeros(np.shape(folds) or len(frame))
    given = {"y": frame[y], "d": frame[d], "x": table(frame[list(x)]), "folds": folds}
    fit = CrossFit.partially_linear(**given, y_pred=zeros, d_pred=zeros, **options)
    return fold_notes(fit._record)


def labels(splitter, *data):
    found = np.zeros(len(data[0]), dtype=int)
    for fold, (_, test) in enumerate(splitter.split(*data)):
        found[test] = fold
    return found


@pytest.mark.parametrize(
    ("column", "d", "named"),
    [
        ("y", "d", "the outcome"),
        ("d", "d", "the treatment"),
        ("treated", "treated", "the treatment"),
        ("rare", "rare", "the treatment"),
        ("age", "d", "the covariate age"),
    ],
)
def test_sorted_rows_are_noted_with_their_cause(column, d, named):
    (note,) = notes(sample().sort_values(column), d=d)
    assert f"differ in {named} " in note.text
    assert "shuffle=True" in note.text
    assert note.warning == "folds_not_random"


def test_one_ordered_repetition_is_enough():
    folds = np.column_stack([np.arange(ROWS) % 5, np.arange(ROWS) // 200])
    assert notes(sample().sort_values("y"), folds=folds)


def test_sorted_rows_are_noted_inside_strata():
    frame = sample().sort_values("y")
    assert notes(frame, d="treated", folds=labels(StratifiedKFold(5), frame, frame.treated))


def test_random_folds_are_quiet():
    for seed in range(50):
        frame = sample(seed).assign(row=np.arange(ROWS))
        assert not notes(frame, x=["age", "row"])
        assert not notes(frame, y="event", d="rare", folds=np.arange(ROWS) % 80)
        assert not notes(frame, y="event", d="treated", x=["old", "rich"])


def test_folds_stratified_on_a_sorted_column_are_quiet():
    frame = sample().sort_values("treated", kind="stable")
    assert not notes(frame, d="treated", folds=labels(StratifiedKFold(5), frame, frame.treated))


def test_clusters_count_once_each():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        groups = rng.integers(25, size=ROWS)
        frame = sample(seed).assign(d=1.0 * (groups % 2))
        frame["y"] += 5 * rng.normal(size=25)[groups]
        folds = labels(GroupKFold(5), frame, None, groups)
        assert not notes(frame, folds=folds, clusters=groups)
    assert "clusters" in notes(frame, folds=folds)[0].text
    order = frame.y.groupby(groups).mean().rank().to_numpy(dtype=int) - 1
    assert notes(frame, folds=order[groups] // 5, clusters=groups)


@pytest.mark.parametrize("column", ["y", "rare"])
def test_the_statistic_against_scipy(column):
    values, folds = sample()[column].to_numpy(), np.arange(ROWS) % 4
    if column == "y":
        expected = stats.kruskal(*(values[folds == fold] for fold in range(4))).statistic
    else:
        counts = pd.crosstab(values, folds)
        expected = stats.chi2_contingency(counts, lambda_="log-likelihood").statistic
    assert _likelihood_ratio(_scores(values), folds) == pytest.approx(expected, rel=0.01)


def upsampled(seed=0):
    frame = sample(seed)
    extra = frame[frame.treated == 1].sample(300, replace=True, random_state=seed)
    return pd.concat([frame, extra]).sample(frac=1, random_state=seed)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"y": "event"},
        {"x": ["old", "rich"]},
        {"x": []},
        {"table": lambda x: x.mask(x > 1)},
        {"table": lambda x: sparse.csr_matrix(x.to_numpy())},
    ],
    ids=["continuous", "binary outcome", "binary x", "no x", "missing x", "sparse x"],
)
def test_copies_in_other_folds_are_noted(options):
    (note,) = notes(upsampled(), d="treated", **options)
    assert "upsampling" in note.text
    assert note.warning == "copied_rows"


def test_both_remedies_for_copies_work():
    frame = upsampled()
    assert not notes(frame.drop_duplicates(), d="treated")
    assert not notes(frame, d="treated", folds=frame.index % 5, clusters=frame.index)


def test_covariates_that_repeat_are_not_copies():
    frame = sample()
    frame[["age", "income"]] = frame[["age", "income"]].to_numpy()[np.arange(ROWS) % 500]
    assert not notes(frame, y="event", d="treated")
    assert not notes(frame.round(1))


def test_a_held_out_sample_is_compared_with_its_training_rows():
    def split(frame):
        train = frame.iloc[:500]
        given = {"x": train[["age", "income"]], "y": train.y, "d": train.d}
        return notes(frame.iloc[500:], folds=0, train=given)

    assert not split(sample())
    (note,) = split(sample().sort_values("y"))
    assert "shuffle" in note.text
    assert note.warning == "training_rows_differ"
