"""The frozen record of a fit: all that the diagnostics read, whichever library made it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import AfectError
from ..tables import Array, Covariates, Table, inputs
from ._fold_sizes import check_folds
from ._score import Arm, Model

AT_CLIP = 1e-6  # relative; hosts store a clipped propensity or its complement


@dataclass(frozen=True)
class Note:
    """A caveat for the report.

    One that can change the verdict has a ``warning``, which is the code of its ``AfectWarning``.
    If that is a doubt's code, the note casts that doubt on its record's intervals. ``blind_spot``
    is a lower-case clause that says why finding no bias would say little.
    """

    text: str
    warning: str | None = None
    blind_spot: str | None = None


@dataclass(frozen=True)
class Overlap:
    """The range of the propensities, and what the fit's inverse weights leave of the worse arm.

    A diagnosis adds the rest: the shares of the population at the host's clip and beyond an arm's
    reach, and that arm's effective rows in the corrected estimate.
    """

    min_propensity: float
    max_propensity: float
    effective_rows: float
    effective_share: float
    clipped_share: float | None = None
    unreached_share: float | None = None
    corrected_rows: float | None = None


@dataclass(frozen=True)
class Trimmed:
    """The population whose propensity is at least ``threshold`` from both ends, or from 1 alone."""

    threshold: float
    upper_only: bool
    kept: int
    rows: int  # before the trim


@dataclass(frozen=True)
class Coordinate:
    """Where an effect lies on an axis, such as event time. A ``placebo`` should have no effect."""

    axis: str
    value: float
    placebo: bool = False


@dataclass(frozen=True)
class HostResult:
    """The estimates that the user saw, one per effect.

    ``by_repetition`` is (effects, repetitions). A ``pooled`` host averages its repetitions'
    residuals and estimates once, so its bias is not that of any single repetition.
    """

    coef: Array
    se: Array
    by_repetition: Array | None = None
    pooled: bool = False


@dataclass(frozen=True)
class Training:
    """The rows on which the learners of a single split were trained."""

    x: Covariates
    targets: Array | None


class ConditionalEffects(Protocol):
    """What a fit's final stage says of the rows of its table, with a column per effect."""

    @property
    def has_averages(self) -> bool:
        """Whether the user can ask the fit for its average over some rows."""

    @property
    def per_row(self) -> Array:
        """The in-sample effects."""

    def average_se(self, rows: Array) -> Array:
        """The host's standard errors of those averages, or NaN."""


@dataclass(frozen=True)
class GroupRows:
    """The ``rows`` that a group has of the ``whole`` record."""

    whole: Record
    rows: Array


@dataclass(frozen=True)
class Record:
    """One or more effects that share their learners, with a model per repetition.

    A record holds only its own rows. Where the records of a fit have different rows, ``units``
    numbers each row's independent unit across all of them. A ``stand_in`` is tested in place of
    the fit's own effect, which has no score. ``table`` is None where the rows can no longer be
    matched with the user's.
    """

    description: str
    names: tuple[str, ...]
    models: tuple[Model, ...]
    targets: Array
    x: Covariates
    folds: Array  # (rows, repetitions) codes 0, 1, 2, ...
    clusters: Array | None = None
    host: HostResult | None = None
    train: Training | None = None
    overlap: Overlap | None = None
    notes: tuple[Note, ...] = ()
    units: Array | None = None  # by default the cluster, or else the row
    coordinates: tuple[Coordinate | None, ...] = ()
    stand_in: bool = False
    positions: Array | None = None  # of the rows in the user's table, if they are not all of it
    clip: float | None = None  # the least propensity that the host allows, if that is known
    table: Table | None = None
    conditional: ConditionalEffects | None = None
    # Whether it has too few rows to be reported alone. It is then only measured as part of a sum.
    is_small: bool = False
    of_copy: bool = False  # whether a refitted copy stands for a fit whose folds are lost
    coefficients: int = 0  # how many of the last effects are a final stage's, and no averages
    other_treatments: tuple[str, ...] = ()  # the names of those that stand among the covariates
    has_selection: bool = False  # whether the outcome is seen in some rows only
    trimmed: Trimmed | None = None
    group_of: tuple[str, ...] = ()  # for each effect, the one of which it is a group's
    part_of: GroupRows | None = None
    # For each repetition and fold, (rows, few) predictions from the whole record's training rows
    borrowed: tuple[list[Array], ...] | None = None

    def __post_init__(self) -> None:
        if self.folds.shape[1] != len(self.models):
            raise AfectError(
                f"The predictions have {len(self.models)} repetitions but `folds` has "
                f"{self.folds.shape[1]}. Pass one column of fold labels per repetition."
            )
        for folds in () if self.is_small else self.folds.T:
            check_folds(folds, self.clusters)
        if self.train is not None and self.folds.any():
            raise AfectError(
                "`train` is for a single held-out sample, but `folds` has several labels. "
                "Leave `train` out: each fold's training rows are the other folds."
            )

    @property
    def row_units(self) -> Array:
        """Each row's independent unit."""
        return next(
            (u for u in (self.units, self.clusters) if u is not None), np.arange(len(self.x))
        )


def arm_size(targets: Array, arm: Arm) -> tuple[float, int]:
    """The effective rows, and the rows that have weight.

    Rows of the other arm count too: where an arm has no rows, its own weights look harmless.
    """
    own = arm.riesz[arm.rows(targets)]
    if not own.any() or not (arm.weight * arm.riesz).any():
        return 0.0, 0
    seen = np.abs(own).sum() ** 2 / (own @ own)
    expected = np.abs(arm.weight).sum() ** 2 / np.abs(arm.weight * arm.riesz).sum()
    return float(min(seen, expected)), int(np.count_nonzero(own))


def overlap_of(targets: Array, arms: Sequence[Arm], propensity: Array) -> Overlap:
    """That of the arm whose weights leave the least of it."""
    sizes = [size for arm in arms if (size := arm_size(targets, arm))[0]]
    effective, rows = min(sizes, key=lambda size: size[0] / size[1], default=(0, 1))
    low, high = float(propensity.min()), float(propensity.max())
    return Overlap(low, high, float(effective), float(effective / rows))


def check_residual_variance(name: str, values: Array, predictions: Array) -> None:
    """Refuse a treatment or an instrument that is constant or is predicted perfectly."""
    if 0 < np.ptp(values) < 1 / inputs.LARGEST:
        raise AfectError(f"The {name} varies by only {np.ptp(values):.3g}. Rescale it, and refit.")
    sd = values.std()
    floor = max(1e-6 * sd, 1e-15 * np.abs(values).max())
    if sd <= floor or (values[:, None] - predictions).std(axis=0).min() <= floor:
        raise AfectError(
            f"The {name} has no residual variance: it is constant or the covariates predict it "
            f"perfectly, so the effect is not identified. Drop the covariates that determine it.",
            code="not_identified",
        )
