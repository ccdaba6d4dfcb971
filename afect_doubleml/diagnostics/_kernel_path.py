"""A fold's kernels at each size of the basis."""

from __future__ import annotations

from dataclasses import dataclass

from ..kernels import AllRowsKernel, Kernel
from ..tables import Array


@dataclass(frozen=True)
class Step:
    """One size of the basis. Without a ``kernel``, ``problem`` says why there is none."""

    size: int | None
    k: int
    gram: str | None
    kernel: Kernel | None
    problem: str | None = None


@dataclass(frozen=True)
class KernelPath:
    """The steps of one subspace in one fold.

    ``wide`` measures the learners' own errors, where that takes more columns than the tests of
    bias. ``for_variance`` replaces ``steps`` where the variance has a rule of its own. A learned
    basis is ``truncated`` if it seems to hold only a part of what the learner misses, and has
    auxiliary ``predictions`` of the subspace's targets, fitted on the training rows. ``errors``
    are the few columns that span what those predictions add to the learners'.

    A basis on all rows has its ``regression``, and the (rows, few) ``terms`` beyond its lines.
    It ``lacks_levels`` if a numeric covariate has level effects for which it has no room.
    """

    steps: tuple[Step, ...]
    wide: Kernel | None = None
    for_variance: tuple[Step, ...] | None = None
    truncated: bool = False
    predictions: Array | None = None
    has_dummies: bool = False
    errors: Array | None = None
    regression: AllRowsKernel | None = None
    terms: Array | None = None
    lacks_levels: bool = False

    def step(self, position: int, estimand: str = "effect") -> Step:
        """A learned basis has fewer steps in some folds. Its last one stands for the rest."""
        steps = self.for_variance if estimand == "variance" and self.for_variance else self.steps
        return steps[min(position, len(steps) - 1)]
