"""The columns of a featurized treatment that vary independently of each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Note
from ...tables import Array
from ._classes import is_featurized
from ._remedies import RefitNeeded

COLLINEAR = 1e-6  # the share of a column that the others leave, at single precision's rounding

_LEAST_NORM = Note(
    "The `treatment_featurizer`'s columns are collinear, as a spline's are with `include_bias`. "
    "The effect between two treatment values is identified, but that of one feature is EconML's "
    "least-norm choice among many."
)


@dataclass(frozen=True)
class Treatments:
    """The ``kept`` columns. ``loadings`` turns a contrast of all columns into one of those."""

    kept: list[int]
    loadings: Array  # (columns, kept)
    notes: tuple[Note, ...] = ()

    @property
    def redundant(self) -> bool:
        return len(self.kept) < len(self.loadings)

    def moves(self, step: Array) -> bool:
        """Whether ``step`` changes anything but a constant column."""
        return bool((step @ self.loadings).any())


def independent_treatments(fit: Any, columns: Array) -> Treatments:
    """Drop each feature that is constant, or that the earlier ones determine up to a constant.

    Such a feature adds no residual of its own. EconML then takes the least-norm coefficients,
    which are the pseudo-inverse's image of those of the kept features.
    """
    count = columns.shape[1]
    varying = np.flatnonzero(np.ptp(columns, axis=0)).tolist()
    if not is_featurized(fit) or not varying:
        return Treatments(list(range(count)), np.eye(count))
    centered = columns[:, varying] - columns[:, varying].mean(axis=0)
    norms, (kept, shares) = np.linalg.norm(centered, axis=0), independent_columns(centered)
    if len(kept) == len(varying):
        return Treatments(varying, np.eye(count)[:, varying])
    loadings = np.zeros((count, len(kept)))
    loadings[varying] = np.linalg.pinv(shares * norms / norms[kept, None])
    return Treatments([varying[j] for j in kept], loadings, (_LEAST_NORM,))


def independent_columns(columns: Array) -> tuple[list[int], Array]:
    """Those that earlier ones do not span, and every column's shares of them, at unit length."""
    triangle = np.asarray(np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r"))
    kept: list[int] = []
    for j in range(columns.shape[1]):
        if np.linalg.matrix_rank(triangle[:, [*kept, j]], tol=COLLINEAR) > len(kept):
            kept.append(j)
    return kept, np.linalg.lstsq(triangle[:, kept], triangle, rcond=None)[0]


def redundant_features(fit: Any) -> AfectError:
    """The refusal of a final stage that gave a redundant feature an effect of its own."""
    cause = (
        "The `treatment_featurizer` has a column that is constant or that the others determine, "
        "and the final stage fitted an effect to the rounding or the learner's error in it."
    )
    if getattr(fit.treatment_featurizer, "include_bias", False):
        return RefitNeeded(cause, {"treatment_featurizer.include_bias": False})
    return AfectError(f"{cause} Refit without that column, as with `include_bias=False`.")
