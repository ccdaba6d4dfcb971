"""Effects that have no score of their own: untested ones, and combinations of others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..tables import Array
from ._record import Coordinate, HostResult, Note, Record
from ._solution import first_order


@dataclass(frozen=True)
class Untested:
    """Stands for a record that cannot be tested. ``reason`` gives the cause and the remedy."""

    description: str
    names: tuple[str, ...]
    host: HostResult
    reason: str
    rows: int
    coordinates: tuple[Coordinate | None, ...] = ()

    @classmethod
    def of(cls, record: Record, reason: str) -> Untested:
        """Without a host's estimates, the record's own stand in."""
        host = record.host or first_order(record.models, record.clusters)
        rows = len(record.x)
        return cls(record.description, record.names, host, reason, rows, record.coordinates)


@dataclass(frozen=True)
class Combination:
    """Linear combinations of effects, with weights that are treated as fixed.

    ``weights`` has a row per combination, and a column per effect of the records in their order.
    """

    description: str
    names: tuple[str, ...]
    weights: Array
    host: HostResult | None = None
    notes: tuple[Note, ...] = ()
    coordinates: tuple[Coordinate | None, ...] = ()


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
