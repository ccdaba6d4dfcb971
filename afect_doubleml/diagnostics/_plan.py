"""What is computed for each record: the default estimator, and where another can differ from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from ..inference import EffectResult, FourthOrder
from ..scores import Model, Note, Record, Term
from ..tables import Array
from ._folds import fold_of, splits
from ._gains import Refit
from ._kernel_path import KernelPath
from ._learned_path import learned_paths

FoldTask: TypeAlias = Callable[[], list[KernelPath]]  # gives a path for each subspace


@dataclass(frozen=True)
class Plan:
    """The learned basis with damped kernels. ``paper`` has a subclass for the paper's options."""

    seed: int

    @property
    def learned(self) -> bool:
        """Whether the basis is learned from the training rows' targets."""
        return True

    @property
    def refined(self) -> bool:
        """Whether to pool the folds, recalibrate the weights and keep more of the pair noise."""
        return True

    @property
    def may_use_all_rows(self) -> bool:
        """Whether a record with many covariates gets one basis on all its rows instead."""
        return True

    @property
    def may_borrow(self) -> bool:
        """Whether a small group's basis may use predictions from the whole sample."""
        return self.learned and self.refined and not self.on_all_rows

    @property
    def on_all_rows(self) -> bool:
        return False

    def for_record(self, record: Record) -> Plan:
        """The plan for one record. It refuses options that do not suit it, before any work."""
        return self

    def tasks(self, record: Record, labels: Array) -> Iterator[FoldTask]:
        """One for every fold of every repetition, in order, made only when asked for."""
        for split in splits(record, labels):
            yield partial(learned_paths, fold_of(record, split, self.seed))

    def refit(self, model: Model, paths: Sequence[Sequence[KernelPath]], folds: Array) -> Refit:
        """The model that the kernels of ``paths`` may correct. ``folds`` are its learners' own."""
        return Refit(model)

    def fourth_order(
        self,
        rows: Sequence[Array],
        paths: Sequence[Sequence[KernelPath]],
        tested_position: int,
        terms: Sequence[Term],
        theta: Array,
        loadings: Array,
    ) -> tuple[FourthOrder, ...]:
        """Further statistics of the effect that has these ``loadings``."""
        return ()

    def notes(self, result: EffectResult, problems: Sequence[str]) -> Iterator[Note]:
        """On a record's first effect. ``problems`` say why some sizes have no kernel."""
        yield from ()
