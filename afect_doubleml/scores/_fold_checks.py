"""Notice folds that are not a random split of independent rows.

The test takes each fold for a fresh sample of one population. Only the raw data are compared:
residuals differ between random folds too, because each fold has learners of its own.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..tables import Array, Matrix, group_sums, midranks, row_blocks
from ._record import Note, Record

# The chance of a note on a record with random folds. One report can hold hundreds of records.
_FALSE_NOTES = 1e-5
# Folds that explain a share s of the targets' variance move an estimate by up to s √n standard
# errors. Under this many, a difference is left alone however certain it is.
_HARMLESS_SHIFT = 0.25
_SEARCHED_ROWS = 5_000  # enough to name the covariate by which the folds are ordered
_COPIED_SHARE = 0.02  # fewer rows with a copy in another fold barely move even a deep tree
# Rows that agree in one part are copies if they differ in the rest this much less often than two
# random rows do. Covariates would have to predict both targets 98 times in 100 to mimic that.
_COPY_DISAGREEMENT = 0.1
_FEWEST_DISAGREEMENTS = 20  # that chance must predict, before their absence means anything

_SHUFFLE = (
    "Refit with shuffled folds, such as KFold(5, shuffle=True, random_state=0). If the folds keep "
    "groups of related rows together, declare those groups as clusters."
)


def fold_notes(record: Record) -> tuple[Note, ...]:
    """Warnings about folds that are ordered, or that share copies of a row."""
    if record.is_small:
        return ()
    if not record.folds.any():
        return _about_training_rows(record)
    return _about_copies(record) or _about_order(record)


def _about_order(record: Record) -> tuple[Note, ...]:
    targets, folds = _by_cluster(record.targets, record), _cluster_folds(record)
    tests = folds.shape[1] * targets.shape[1]
    scores = [_scores(column) for column in targets.T]
    for repetition, labels in enumerate(folds.T):
        found = [_likelihood_ratio(column, labels) for column in scores]
        if max(found) > _critical_value(labels, tests):
            name = _ordered_by(record, repetition, int(np.argmax(found)))
            text = (
                f"The folds are not random: they differ in {name} by far more than chance, as "
                "when sorted rows are split without shuffling. Each learner then predicts rows "
                "unlike those that trained it, and neither the fit's estimate nor the corrected "
                f"one can be trusted. {_SHUFFLE}"
            )
            return (Note(text, warning="folds_not_random"),)
    return ()


def _about_training_rows(record: Record) -> tuple[Note, ...]:
    """Learners may come from another population, so a difference casts no doubt by itself."""
    if record.train is None or record.train.targets is None or record.clusters is not None:
        return ()
    targets = np.vstack([record.train.targets, record.targets])
    labels = np.repeat([0, 1], [len(record.train.targets), len(record.targets)])
    largest = max(_likelihood_ratio(_scores(column), labels) for column in targets.T)
    if largest <= _critical_value(labels, targets.shape[1]):
        return ()
    text = (
        "The held-out rows differ from the training rows by far more than chance. If one sample "
        "was sorted and then split, neither the estimate nor this test can be trusted: shuffle "
        "the rows before splitting them. If the training rows come from elsewhere, both stand."
    )
    return (Note(text, warning="training_rows_differ"),)


def _by_cluster(values: Array, record: Record) -> Array:
    """Clusters are what was dealt to the folds, so each counts once, with its mean."""
    if record.clusters is None:
        return values
    codes = pd.factorize(record.clusters)[0]
    first = values[np.unique(codes, return_index=True)[1]]  # keeps a cluster's constant exact
    return first + group_sums(values - first[codes], codes) / np.bincount(codes)[:, None]


def _cluster_folds(record: Record) -> Array:
    return _by_cluster(1.0 * record.folds, record).astype(int)


def _scores(values: Array) -> Array:
    """Ranks. Where most values are tied, ranks are too skewed, and a mask marks the others."""
    others = values != np.partition(values, len(values) // 2)[len(values) // 2]
    return others if others.mean() <= 0.5 else midranks(values)


def _likelihood_ratio(scores: Array, labels: Array) -> float:
    """Of a mean per fold against one mean. It is χ² on random folds, and less on stratified."""
    sizes, mean = np.bincount(labels), scores.mean()
    means = np.bincount(labels, scores) / sizes
    if scores.dtype == bool:
        divergence = special.rel_entr(means, mean) + special.rel_entr(1 - means, 1 - mean)
        # Williams's correction, for folds that expect few rows of the rarer kind
        return float(2 * sizes @ divergence / (1 + np.mean(1 / sizes)))
    explained = min(sizes @ (means - mean) ** 2 / (len(scores) * scores.var()), 1 - 1e-12)
    return float(-(len(scores) - 1 - len(sizes) / 2) * np.log1p(-explained))  # Bartlett's factor


def _critical_value(labels: Array, tests: int) -> float:
    chance = special.chdtri(labels.max(), _FALSE_NOTES / tests)
    return float(max(chance, _HARMLESS_SHIFT * np.sqrt(len(labels))))


def _ordered_by(record: Record, repetition: int, target: int) -> str:
    """The target that differs, or a covariate that separates the folds better still."""
    rows = slice(None, None, -(-len(record.x) // _SEARCHED_ROWS))
    labels, x = pd.factorize(record.folds[rows, repetition])[0], record.x.rows(rows)
    name = "the treatment" if target else "the outcome"
    if target > 1:
        name = "the instrument" if record.models[0].effect.instrumented else "the targets"
    best = _likelihood_ratio(_scores(record.targets[rows, target]), labels)
    for block in row_blocks(x.width, len(x)):
        for covariate, values in zip(x.names[block], x.columns(block), strict=True):
            if (found := _likelihood_ratio(_scores(np.nan_to_num(values)), labels)) > best:
                best, name = found, f"the covariate {covariate}"
    return name


def _about_copies(record: Record) -> tuple[Note, ...]:
    """Discrete data repeat by chance, so copies must show in a part that otherwise never does."""
    outcomes = pd.factorize(record.targets[:, 0])[0]
    if np.mean(np.bincount(outcomes)[outcomes] > 1) < _COPIED_SHARE:
        return ()
    x, targets = _row_codes(record.x.values), _row_codes(record.targets)
    rows, folds = _joint_codes(x, targets), record.folds[:, 0]
    share = np.mean(_distinct_within(rows, folds)[rows] > 1)
    if share < _COPIED_SHARE:
        return ()
    rest = _joint_codes(x, _row_codes(record.targets[:, 1:]))
    if not (_settles(x, targets) or _settles(outcomes, rest)):
        return ()
    text = (
        f"{share:.0%} of the rows have an exact copy in another fold, as after upsampling or a "
        "join that repeats rows. The learners have seen those rows, and every standard error "
        "counts each copy as new. Drop the copies and refit, or declare each row and its copies "
        "as one cluster."
    )
    return (Note(text, warning="copied_rows"),)


def _settles(part: Array, rest: Array) -> bool:
    """Whether rows that agree in ``part`` agree in the ``rest`` far more often than by chance."""
    repeated = np.bincount(part) > 1
    expected = repeated.sum() * (1 - np.sum((np.bincount(rest) / len(rest)) ** 2))
    seen = np.sum(_distinct_within(part, rest) > 1)
    return bool(expected >= _FEWEST_DISAGREEMENTS and seen <= _COPY_DISAGREEMENT * expected)


def _distinct_within(groups: Array, values: Array) -> Array:
    return np.bincount(groups[np.unique(_joint_codes(groups, values), return_index=True)[1]])


def _joint_codes(first: Array, second: Array) -> Array:
    return pd.factorize(first.astype(np.int64) * (second.max() + 1) + second)[0]  # type: ignore[no-any-return]


def _row_codes(values: Matrix) -> Array:
    """Codes 0, 1, 2, ... that equal rows share."""
    if sparse.issparse(values):  # a sparse product adds up equal rows in the same order
        finite = sparse.csr_matrix(values).sorted_indices()
        finite.data = np.nan_to_num(finite.data, nan=np.pi, posinf=np.pi, neginf=np.pi)
        values = (finite @ np.random.default_rng(0).random(values.shape[1]))[:, None]
    if not values.shape[1]:
        return np.zeros(len(values), dtype=int)
    hashes = [
        pd.util.hash_pandas_object(pd.DataFrame(values[block]), index=False).to_numpy()
        for block in row_blocks(len(values), values.shape[1], 2**22)
    ]
    return pd.factorize(np.concatenate(hashes))[0]  # type: ignore[no-any-return]
