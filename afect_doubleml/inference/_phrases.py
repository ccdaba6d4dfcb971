"""Parts of sentences that the notes and the report share."""

from __future__ import annotations

from collections.abc import Sequence


def listed(items: Sequence[str], most: int | None = None) -> str:
    """As in "a, b and c". Beyond the ``most``, the last of them counts the rest."""
    if most is not None and len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def rounded_share(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"
