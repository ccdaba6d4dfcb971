"""The default basis, learned from a fold's training rows."""

from ._basis import Columns, LearnedBasis
from ._named import NamedTerms

__all__ = ["Columns", "LearnedBasis", "NamedTerms"]
