"""Effects that have no record of their own: untested ones, and those derived from records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..tables import Array, whitening
from ._record import Coordinate, HostResult, Note, Record
from ._score import FinalStage
from ._solution import across_repetitions, first_order


@dataclass(frozen=True)
class Untested:
    """Stands for a record that cannot be tested. ``reason`` gives the cause and the remedy."""

    description: str
    names: tuple[str, ...]
    host: HostResult
    reason: str
    rows: int
    coordinates: tuple[Coordinate | None, ...] = ()
    code: str = "untested"  # of the error, where nothing else can be tested either
    places: tuple[int, ...] = ()  # among all the fit's effects, where those of a record lie between

    @classmethod
    def of(cls, record: Record, reason: str, code: str = "untested") -> Untested:
        """Without a host's estimates, the record's own stand in."""
        host = record.host or first_order(record.models, record.clusters)
        rows = len(record.x)
        return cls(record.description, record.names, host, reason, rows, record.coordinates, code)


@dataclass(frozen=True)
class Combination:
    """Linear combinations of effects.

    ``weights`` has a row per combination, and a column per effect of the records in their order.
    Where they are estimated, ``weight_influence`` has what each unit adds to each combination's
    error through them. ``untested`` gives the reason for each combination that has too few units.
    """

    description: str
    names: tuple[str, ...]
    weights: Array
    host: HostResult | None = None
    notes: tuple[Note, ...] = ()
    coordinates: tuple[Coordinate | None, ...] = ()
    weight_influence: Array | None = None
    untested: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Derived:
    """The records to measure, and any combination that is reported in place of their effects.

    ``order`` lists the effects' positions as they are reported, if not in the records' order. The
    last ``curve_points`` effects are points on a curve, and not rows of the report.
    """

    records: Sequence[Record | Untested]
    combination: Combination | None = None
    order: tuple[int, ...] = ()
    curve_points: int = 0


@dataclass(frozen=True)
class BestLinearPredictor:
    """A host's least squares of the ``record``'s score on the user's ``basis``.

    ``coefs`` and ``covariances`` have an entry per repetition.
    """

    record: Record
    basis: Array
    names: tuple[str, ...]
    coefs: Array
    covariances: Array

    def host(self, loadings: Array) -> HostResult:
        """The host's own estimates of some linear combinations of the coefficients."""
        variances = np.einsum("ei,rij,ej->re", loadings, self.covariances, loadings)
        return across_repetitions(self.coefs @ loadings.T, np.sqrt(np.abs(variances)))

    def final_stage(self, loadings: Array) -> FinalStage:
        """The same combinations, on features that are orthonormal.

        Of a collinear basis they take the least-norm solution, as hosts do.
        """
        basis = self.basis
        whiten = whitening(basis) * np.sqrt(len(basis))
        if whiten.shape[1] < basis.shape[1]:
            row_space = np.linalg.qr(basis.T @ (basis @ whiten))[0]
            whiten = row_space @ (row_space.T @ whiten)
        return FinalStage(basis @ whiten, loadings @ whiten)


@dataclass(frozen=True)
class Difference:
    """A host's difference of two potential outcomes. ``levels`` has their records by label."""

    description: str
    name: str
    levels: dict[str, Record | Untested]  # the reference comes second
    host: HostResult


# What a host can derive from a fit, in terms that know no host.
HostEffects: TypeAlias = Derived | BestLinearPredictor | Sequence[Difference]
