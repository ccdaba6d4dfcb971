"""The result of a diagnosis, as tables, text, HTML and plots."""

from ._report import Report

__all__ = ["Report"]
