"""Turn what users pass into plain, checked arrays. Nothing here changes its input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AfectError
from ._arrays import Array

LARGEST = 1e60  # the variance of a product holds fourth powers, and a double ends at 1e308


def check_aligned(values: Mapping[str, Any]) -> None:
    """Refuse pandas objects whose indexes differ, since rows are matched by position."""
    indexed = [(k, v.index) for k, v in values.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        first, reference = indexed[0]
        if len(index) == len(reference) and not index.equals(reference):
            raise AfectError(
                f"The index of `{name}` differs from the index of `{first}`, so their rows may not "
                f"match. Align them with `.reindex()`, or pass arrays if the order is right."
            )


def numbers(name: str, values: Any) -> Array:
    """A float copy of ``values``, with missing entries as NaN."""
    if values is None:
        raise AfectError(f"`{name}` is None. Pass one number per row.")
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"dtype {array.dtype}")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return np.array(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise AfectError(f"`{name}` is not numeric ({error}). Convert it to numbers.") from None


def check_length(name: str, length: int, rows: int | None) -> None:
    if rows is not None and length != rows:
        raise AfectError(
            f"`{name}` has length {length:,} but there are {rows:,} rows. "
            "Pass the same rows, in the same order, for every argument."
        )


def columns(name: str, values: Any, rows: int | None = None) -> Array:
    """Finite numbers as a (rows, columns) array."""
    array = numbers(name, values)
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[:, :, 0]
    if array.ndim not in (1, 2) or array.size == 0:
        raise AfectError(f"`{name}` has shape {array.shape}. Pass one value per row.")
    check_length(name, len(array), rows)
    array = array.reshape(len(array), -1)
    bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
    if len(bad):
        raise AfectError(
            f"`{name}` has missing or infinite values in {len(bad):,} rows (first at position "
            f"{bad[0]}). Drop those rows and refit, or supply the missing values."
        )
    _check_size(name, array)
    return array


def _check_size(name: str, array: Array) -> None:
    if (largest := max(array.max(), -array.min())) > LARGEST:
        raise AfectError(
            f"`{name}` reaches {largest:.3g}, which is too large to compute a variance with. "
            "Correct that value if it is an error. Otherwise rescale the data, and refit."
        )


def vector(name: str, values: Any, rows: int | None = None) -> Array:
    """Finite numbers as a 1-D array."""
    array = columns(name, values, rows)
    if array.shape[1] != 1:
        raise AfectError(f"`{name}` has {array.shape[1]} columns. Pass one value per row.")
    return array[:, 0]


def binary(name: str, values: Any, rows: int | None = None) -> Array:
    array = vector(name, values, rows)
    if set(np.unique(array)) != {0.0, 1.0}:
        raise AfectError(f"`{name}` must be binary, with both values present. Code it as 0 and 1.")
    return array


def row_weights(name: str, values: Any, rows: int) -> Array:
    array = vector(name, values, rows)
    if array.min() < 0 or not array.any():
        raise AfectError(f"`{name}` has negative values or is all zero. Pass weights of 0 or more.")
    return array


def sample_weights(name: str, values: Any, rows: int) -> Array | None:
    """Weights with mean 1; None when there are none or they are all equal."""
    if values is None:
        return None
    array = row_weights(name, values, rows)
    return None if np.ptp(array) == 0 else array / array.mean()


def scalar(name: str, value: Any) -> float:
    array = numbers(name, value)
    if array.size != 1 or not np.isfinite(array).all():
        raise AfectError(f"{name}={value!r} is not one finite number. Pass one.")
    _check_size(name, array)
    return float(array.item())


def check_propensity(name: str, values: Array) -> None:
    if values.min() <= 1 / LARGEST or values.max() >= 1:
        raise AfectError(
            f"`{name}` ranges from {values.min():.3g} to {values.max():.3g}, but must lie strictly "
            f"between 0 and 1, and above {1 / LARGEST:.0e}. Clip it, to [0.01, 0.99] say, and "
            "estimate the effect again."
        )


def labels(name: str, values: Any, rows: int) -> Array:
    """Labels of any type as (rows, columns) codes 0, 1, 2, ... in order of appearance."""
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise AfectError(f"`{name}` has shape {array.shape}. Pass one label per row.")
    check_length(name, len(array), rows)
    try:
        codes = np.column_stack([pd.factorize(c)[0] for c in array.reshape(rows, -1).T])
    except TypeError:
        raise AfectError(f"`{name}` does not hold labels. Pass one label per row.") from None
    if codes.min() < 0:
        raise AfectError(f"`{name}` has missing labels. Give every row one.")
    return codes


def cluster_codes(values: Any, rows: int) -> Array | None:
    """One-way cluster codes; None when there are no clusters."""
    if values is None:
        return None
    codes = labels("clusters", values, rows)
    if codes.shape[1] > 1:
        raise AfectError(
            "Two-way clusters are not supported: the test's level is not established for them. "
            "Refit with one cluster variable, the one with the stronger dependence.",
            code="unsupported",
        )
    return codes[:, 0]


def fold_codes(values: Any, rows: int) -> Array:
    """Fold labels as (rows, repetitions) codes. One scalar label is one held-out sample."""
    if values is None:
        raise AfectError("`folds` is None. Pass the label of the fold that held each row out.")
    if np.isscalar(values):
        return np.zeros((rows, 1), dtype=int)
    return labels("folds", values, rows)


def folds_from_splits(splits: Sequence[tuple[Any, Any]], rows: int) -> Array:
    """One fold label per row, from (train, test) pairs that must amount to cross-fitting."""
    folds = np.full(rows, -1)
    for fold, (train, test) in enumerate(splits):
        folds[test] = fold
        if (folds[train] == fold).any():
            raise AfectError(
                "The fit has no cross-fitting: a learner was trained on rows that it predicts. "
                "Refit with at least 2 folds.",
                code="refit_needed",
            )
    if (folds < 0).any() or sum(len(test) for _, test in splits) != rows:
        raise AfectError(
            "The folds do not partition the rows: some rows are held out never or twice. "
            "Refit with a splitter such as KFold.",
            code="refit_needed",
        )
    return folds
