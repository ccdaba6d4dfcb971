"""The damped kernels of several small samples as one, whose arrays have a leading axis of samples.

On small samples NumPy's calls cost more than their arithmetic, and this makes each call serve all.
Shorter samples are padded with rows that the basis does not touch, whose values count for nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..tables import Array
from ._damped import Blended, DampedKernel, Transposed
from ._kernel import Kernel
from ._projection import Projection

_SINGLE_FROM = 1e6  # operations, from which a variance's moments are summed in single precision


class _StackedProjection(Projection):
    """From orthonormal (samples, k, rows) columns."""

    def __init__(self, white: Array) -> None:
        self._white, self.z, self.root = white, white.swapaxes(1, 2), None
        _, self.rank, self.rows = white.shape

    def apply(self, a: Array) -> Array:
        sums = self._white @ a
        if self.rank == 1:  # NumPy's product of matrices is slow for a single column
            return (sums.swapaxes(1, 2) * self._white).swapaxes(1, 2)
        return (sums.swapaxes(1, 2) @ self._white).swapaxes(1, 2)

    @cached_property
    def diagonal(self) -> Array:
        return np.einsum("fki,fki->fi", self._white, self._white)

    def square_forms(self, a: Array) -> Array:
        white, weights = self._summed, a.swapaxes(1, 2)
        sizes = np.abs(weights).max(axis=2, keepdims=True) + np.finfo(float).tiny
        scaled = white[:, None] * (weights / sizes).astype(white.dtype)[:, :, None]
        moments = scaled.reshape(len(a), -1, self.rows) @ white.swapaxes(1, 2)
        flat, own = moments.reshape(*sizes.shape[:2], -1) * sizes, weights * self.diagonal[:, None]
        return flat @ flat.swapaxes(1, 2) - own @ own.swapaxes(1, 2)

    @cached_property
    def _summed(self) -> Array:
        is_costly = self._white.size * self.rank >= _SINGLE_FROM
        return self._white.astype(np.float32) if is_costly else self._white


class Stacks:
    """Stacks the kernels of samples with at most ``rows`` rows, each set of them once."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._done: dict[tuple[Kernel | None, ...], Kernel | None] = {}

    def __call__(self, kernels: Sequence[Kernel | None]) -> Kernel | None:
        """None unless they are damped kernels of rows. A sample without a kernel gets zeros."""
        if (key := tuple(kernels)) not in self._done:
            self._done[key] = self._stack(key)
        return self._done[key]

    def _stack(self, kernels: Sequence[Kernel | None]) -> Kernel | None:
        if all(isinstance(kernel, Transposed) for kernel in kernels):
            inner = self([k.kernel for k in kernels if isinstance(k, Transposed)])
            return None if inner is None else Transposed(inner)
        plain = {at: k.kernel if isinstance(k, Blended) else k for at, k in enumerate(kernels) if k}
        damped = {at: k for at, k in plain.items() if isinstance(k, DampedKernel) and _is_white(k)}
        if not damped or len(damped) < len(plain):
            return None
        rank = max(kernel.projection.rank for kernel in damped.values())
        white = np.zeros((len(kernels), rank, self._rows))
        weights, damping = np.ones((2, len(kernels), self._rows, 1))
        for at, kernel in damped.items():
            white[at, : kernel.projection.rank, : kernel.rows] = kernel.projection.z.T
            weights[at, : kernel.rows], damping[at, : kernel.rows] = kernel.weights, kernel.damping
        stacked = DampedKernel(_StackedProjection(white), weights[..., 0])
        stacked.damping = damping
        if not any(isinstance(kernel, Blended) for kernel in kernels):
            return stacked
        return Blended(
            stacked, self([k.smaller if isinstance(k, Blended) else None for k in kernels])
        )


def _is_white(kernel: Kernel) -> bool:
    return kernel.projection.root is None and isinstance(kernel.projection.z, np.ndarray)
