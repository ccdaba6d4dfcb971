"""The smallest folds that the test can use."""

from __future__ import annotations

import numpy as np

from ..errors import AfectError
from ..tables import Array

MIN_FOLD_ROWS = 12  # room for the constant and two columns, at four rows each
MIN_FOLD_CLUSTERS = 4  # the variance of a sum over pairs needs two disjoint pairs
_USUAL_FOLDS = 5  # more folds leave the basis fewer columns, so advice never goes above it


class TooFewRows(AfectError):
    """A fold has too few rows or clusters."""

    code = "too_few_rows"


def check_folds(folds: Array, clusters: Array | None) -> None:
    if (smallest := np.bincount(folds).min()) < MIN_FOLD_ROWS:
        kind = "Leave-one-out folds are" if folds.max() + 1 == len(folds) else "The folds are"
        raise TooFewRows(
            f"{kind} too small: the smallest has {smallest} rows, and the test needs at least "
            f"{MIN_FOLD_ROWS} in each. {_remedy(folds, clusters)}"
        )
    if clusters is None:
        return
    fold_of = np.zeros(clusters.max() + 1, dtype=int)
    fold_of[clusters] = folds
    if (fold_of[clusters] != folds).any():
        raise AfectError(
            "Some clusters have rows in several folds, so their predictions are not out of "
            "sample. Refit with folds of whole clusters, such as GroupKFold.",
            code="refit_needed",
        )
    if (fewest := np.bincount(fold_of).min()) < MIN_FOLD_CLUSTERS:
        raise TooFewRows(
            f"The folds are too small: one has {fewest} clusters, and the test needs at least "
            f"{MIN_FOLD_CLUSTERS} in each. {_remedy(folds, clusters)}"
        )


def _remedy(folds: Array, clusters: Array | None) -> str:
    """A number of equal folds that is enough even if one of them gets the smallest clusters."""
    unit, needed, count = "rows", MIN_FOLD_ROWS, len(folds)
    if clusters is not None:
        rows = np.cumsum(np.sort(np.bincount(clusters)))
        unit, count = "clusters", len(rows)
        needed = max(int(np.searchsorted(rows, MIN_FOLD_ROWS)) + 1, MIN_FOLD_CLUSTERS)
    most = min(count // needed, _USUAL_FOLDS)
    if most < 2:
        return f"No number of folds would do with {count} {unit}: it takes {2 * needed} or more."
    fewer = "fewer folds" if most <= folds.max() else "folds of equal size"
    return f"Refit with {fewer}: {most} folds would do."
