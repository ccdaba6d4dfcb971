"""Fixed, nested bases: covariates in, columns out."""

from ._piecewise import PartitionBasis, PolynomialBasis, SplineBasis
from ._wavelets import WaveletBasis

__all__ = ["PartitionBasis", "PolynomialBasis", "SplineBasis", "WaveletBasis"]
