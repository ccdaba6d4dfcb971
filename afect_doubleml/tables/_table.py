"""What a host still knows of the user's table."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Table:
    """``indexes`` are those that its rows have had, and the other fields name its columns."""

    rows: int
    indexes: tuple[pd.Index, ...] = ()
    frame: pd.DataFrame | None = None  # with its rows as they were when it was fitted
    outcome: Hashable = None
    treatments: tuple[Hashable, ...] = ()
    instruments: tuple[Hashable, ...] = ()
