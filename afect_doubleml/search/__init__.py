"""The default basis, learned from a fold's training rows.

Stepwise regression chooses lines, curves, products and regions from a large dictionary, and finds
the covariates whose levels have effects. ``LearnedBasis`` turns them into columns for the held-out
rows, and ``NamedTerms`` runs the same search on residuals to name the sources of a bias. Where the
covariates are many, ``lines`` gives each a column, and ``further_terms`` searches what they leave.
"""

from ._basis import BasisOnRows, Budget, Columns, LearnedBasis, estimated_errors
from ._lines import FurtherTerms, further_terms, line_count, lines
from ._named import NamedTerms

__all__ = [
    "BasisOnRows",
    "Budget",
    "Columns",
    "FurtherTerms",
    "LearnedBasis",
    "NamedTerms",
    "estimated_errors",
    "further_terms",
    "line_count",
    "lines",
]
