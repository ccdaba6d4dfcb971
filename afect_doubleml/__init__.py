"""Test whether a DoubleML or EconML confidence interval is biased, and correct it."""

from .errors import AfectError, AfectWarning

__all__ = ["AfectError", "AfectWarning"]
