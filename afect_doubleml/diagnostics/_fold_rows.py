"""The rows of one repetition's folds, and how its kernels are best applied to them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..kernels import Kernel, Stacks
from ..tables import Array

_STACKED_ENTRIES = 2**18  # of all folds' bases; beyond them, a fold at a time stays in cache

Batch = tuple[Array, Kernel]


class FoldRows:
    """``each`` has the positions of a fold's rows."""

    def __init__(self, each: Sequence[Array]) -> None:
        self.each, self.sizes = each, np.array([len(rows) for rows in each])
        self.total, self._longest = int(self.sizes.sum()), int(self.sizes.max())
        self._stacks = Stacks(self._longest)
        self._batches: dict[tuple[Kernel, ...], list[Batch]] = {}

    def batches(self, kernels: tuple[Kernel, ...]) -> list[Batch]:
        """Each fold's rows with its kernel, or a (folds, rows) array with one kernel for all."""
        if (found := self._batches.get(kernels)) is None:
            found = self._batches[kernels] = self._batched(kernels)
        return found

    def _batched(self, kernels: Sequence[Kernel]) -> list[Batch]:
        rank = max(kernel.projection.rank for kernel in kernels)
        is_small = len(kernels) * self._longest * rank <= _STACKED_ENTRIES
        if len(kernels) > 1 and is_small and (stacked := self._stacks(kernels)) is not None:
            return [(self._padded, stacked)]
        return list(zip(self.each, kernels, strict=True))

    def joined(self, by_batch: Sequence[Array], *, stacked: bool) -> Array:
        """What the batches gave, in the order of the rows."""
        if stacked:
            return by_batch[0].reshape(-1, *by_batch[0].shape[2:]).take(self._places, axis=0)
        joined = np.empty((self.total, *by_batch[0].shape[1:]))
        for rows, values in zip(self.each, by_batch, strict=True):
            joined[rows] = values
        return joined

    def centered(self, values: Array) -> Array:
        """Less each fold's mean."""
        return values - (np.bincount(self._labels, values) / self.sizes).take(self._labels)

    @cached_property
    def _labels(self) -> Array:
        labels = np.empty(self.total, np.intp)
        for label, rows in enumerate(self.each):
            labels[rows] = label
        return labels

    @cached_property
    def _places(self) -> Array:
        """Each row's position among the padded ones."""
        places = np.empty(self.total, np.intp)
        for label, rows in enumerate(self.each):
            places[rows] = label * self._longest + np.arange(len(rows))
        return places

    @cached_property
    def _padded(self) -> Array:
        padded = np.zeros((len(self.each), self._longest), np.intp)
        padded.flat[self._places] = np.arange(self.total)
        return padded
