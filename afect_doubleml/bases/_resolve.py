"""Turn the ``basis=`` argument into a fixed basis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..errors import AfectError
from ._interface import FixedBasis
from ._piecewise import PartitionBasis, PolynomialBasis, SplineBasis
from ._series import SeriesBasis
from ._transformer import TransformerBasis
from ._wavelets import WaveletBasis

_BY_NAME: dict[str, Callable[[], SeriesBasis]] = {
    "spline": SplineBasis,
    "wavelet": WaveletBasis,
    "partition": PartitionBasis,
    "polynomial": PolynomialBasis,
}


def resolve_basis(basis: Any, seed: int) -> FixedBasis:
    if isinstance(basis, SeriesBasis):
        return basis
    if isinstance(basis, str) and basis in _BY_NAME:
        return _BY_NAME[basis]()
    if isinstance(basis, type):
        raise AfectError(f"basis={basis.__name__} is a class. Pass {basis.__name__}() instead.")
    if hasattr(basis, "fit") and hasattr(basis, "transform"):
        return TransformerBasis(basis, seed)
    shown = repr(basis) if basis is None or isinstance(basis, str) else f"<{type(basis).__name__}>"
    raise AfectError(
        f"basis={shown} is not known. Use one of {', '.join(map(repr, ['learned', *_BY_NAME]))}, "
        "an object from afect_doubleml.bases, or a scikit-learn transformer."
    )
