"""The adapter for DoubleML."""

from ._records import adapt, token

__all__ = ["adapt", "token"]
