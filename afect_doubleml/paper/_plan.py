"""The paper's options of ``diagnose``, as a plan that is checked against each record."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np

from ..bases import FixedBasis
from ..diagnostics import ROWS_PER_COLUMN, FoldTask, KernelPath, Plan, Split, fold_of, splits
from ..errors import AfectError, check_choice
from ..inference import EffectResult, FourthOrder
from ..scores import Note, Record, Term
from ..tables import Array, Covariates, take
from ._choice import sample_gram_name
from ._fourth_order_test import measure_fourth_order, requested_sizes
from ._paths import GramOptions, fixed_paths, named_paths

Gram = Literal[
    "auto",
    "damped",
    "rescaled",
    "loo",
    "partial",
    "est",
    "quasi",
    "debiased",
    "train",
    "shrink",
    "adaptive",
]

UNLABELED_PER_COLUMN = 20  # a Gram matrix from fewer rows inflates the statistic by over 5%
_TRAINED = ("train", "shrink", "adaptive")


@dataclass(frozen=True)
class PaperPlan(Plan):
    """At the defaults of ``diagnose``, it does just what a ``Plan`` does.

    ``basis`` is None for the learned basis, and ``fourth_order_sizes`` is a flag or pairs of sizes.
    ``for_record`` codes ``unlabeled`` like the record's covariates, and fills the last two fields.
    """

    basis: FixedBasis | None
    gram: Gram
    order: int
    unlabeled: Any
    fourth_order_sizes: Any
    sizes: tuple[int, ...] = ()
    fourth_order_positions: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        check_choice("gram", self.gram, get_args(Gram))
        if not isinstance(self.order, Integral) or self.order not in (2, 3):
            raise AfectError(f"order={self.order!r} is out of range. Pass 2 or 3.")
        if self.known and self.gram != "auto":
            raise AfectError(
                f"`unlabeled` gives the Gram matrix, so gram={self.gram!r} has no use. "
                "Leave one of them out."
            )
        if self.order == 3 and not (self.known or self.gram in ("train", "shrink")):
            raise AfectError(
                "order=3 corrects a Gram matrix estimated from other rows. Pass gram='train', "
                "gram='shrink' or `unlabeled=` with it."
            )

    @property
    def known(self) -> bool:
        return self.unlabeled is not None

    @property
    def learned(self) -> bool:
        return self.basis is None

    @property
    def refined(self) -> bool:
        return self.learned and self.gram in ("auto", "damped") and not self.known

    @property
    def may_use_all_rows(self) -> bool:
        return self.refined and self.gram == "auto" and not self.fourth_order_positions

    @property
    def looks_outside(self) -> bool:
        """Whether the Gram matrix needs the basis on rows outside the fold."""
        return self.known or self.gram in _TRAINED

    def for_record(self, record: Record) -> PaperPlan:
        self._check(record)
        unlabeled = record.x.code("unlabeled", self.unlabeled) if self.known else None
        sizes = () if self.basis is None else _fixed_sizes(record, self.basis, unlabeled)
        positions = tuple(requested_sizes(self.fourth_order_sizes, record, sizes))
        return replace(self, unlabeled=unlabeled, sizes=sizes, fourth_order_positions=positions)

    def tasks(self, record: Record, labels: Array) -> Iterator[FoldTask]:
        if self.refined:
            yield from super().tasks(record, labels)
            return
        for split in splits(record, labels):
            options = self._gram_options(record, split)
            if self.basis is None:
                yield partial(named_paths, fold_of(record, split, self.seed), options)
            else:
                fold = fold_of(record, split, None)
                yield partial(fixed_paths, fold, options, self.basis, self.sizes)

    def fourth_order(
        self,
        rows: Sequence[Array],
        paths: Sequence[Sequence[KernelPath]],
        tested_position: int,
        terms: Sequence[Term],
        theta: Array,
        loadings: Array,
    ) -> tuple[FourthOrder, ...]:
        return tuple(
            measure_fourth_order(
                rows,
                [fold[0] for fold in paths],
                (tested_position, tested_position) if positions[0] < 0 else positions,
                *(side[:, 0] for side in terms[0].pair(theta, loadings)),
            )
            for positions in self.fourth_order_positions
        )

    def notes(self, result: EffectResult, problems: Sequence[str]) -> Iterator[Note]:
        if self.learned and self.looks_outside:
            yield Note(
                "The basis leaves out the learners' own predictions, which are not known on the "
                "rows that give the Gram matrix. This can cost power."
            )
        missing = [at for at, size in enumerate(result.path) if "effect" not in size.corrections]
        if missing:
            sizes = ", ".join(f"{result.path[at].k:,}" for at in missing)
            yield Note(
                f"There is no estimate at k = {sizes}, and the tests use k = {result.tested.k:,}. "
                f"{problems[0]}",
                warning="smaller_basis" if missing[-1] > result.tested_position else None,
            )
        if self.known and len(self.unlabeled) < UNLABELED_PER_COLUMN * result.tested.k:
            yield Note(
                f"The Gram matrix is treated as known, but it has {result.tested.k:,} columns and "
                f"comes from only {len(self.unlabeled):,} unlabeled rows, which inflates the "
                f"estimated bias. Pass at least {UNLABELED_PER_COLUMN} rows per column, or leave "
                "`unlabeled` out.",
                warning="few_unlabeled_rows",
            )

    def _gram_options(self, record: Record, split: Split) -> GramOptions:
        outside = self.unlabeled
        if self.gram in _TRAINED:
            outside = record.x.rows(split.others) if record.train is None else record.train.x
        weights = tuple(take(s.weights, split.others) for s in split.model.subspaces)
        name = "known" if self.known else self.gram
        return GramOptions(name, self.order, outside, weights, take(record.clusters, split.others))

    def _check(self, record: Record) -> None:
        subspaces = record.models[0].subspaces
        weighted = any(subspace.weights is not None for subspace in subspaces)
        clustered, single = record.clusters is not None, not record.folds.any()
        if self.known and subspaces[0].within:
            raise AfectError(
                "This panel's basis is taken within units, and the units of `unlabeled` rows are "
                "not known. Leave `unlabeled` out."
            )
        if not self.looks_outside:
            largest = max(np.bincount(folds).max() for folds in record.folds.T)
            sample_gram_name(self.gram, weighted, clustered, largest)
        elif clustered and (self.order == 3 or self.gram == "adaptive"):
            raise AfectError(
                "order=3 and gram='adaptive' do not allow for clusters. Use gram='auto', order=2."
            )
        elif weighted and (self.known or single):
            raise AfectError(
                "This model's Gram matrix is weighted, by sample weights or by the arm, and the "
                "weights of rows outside the fit are not known. Use gram='auto' without "
                "`unlabeled`."
            )
        elif single and not self.known and record.train is None:
            raise AfectError(
                f"gram={self.gram!r} needs the training rows of this single split. Pass them to "
                "CrossFit as `train=`, or use gram='auto'."
            )


def _fixed_sizes(
    record: Record, basis: FixedBasis, unlabeled: Covariates | None
) -> tuple[int, ...]:
    """The sizes of a fixed basis, which are the same in every fold."""
    units = np.ones(len(record.x), dtype=bool)
    if record.clusters is not None:
        units[:] = False
        units[np.unique(record.clusters, return_index=True)[1]] = True
    masks = [units]
    for subspace in record.models[0].subspaces:
        if subspace.weights is not None:
            masks.append(subspace.weights > 0)
    fewest = min(
        np.bincount(folds[mask], minlength=folds.max() + 1).min()
        for folds in record.folds.T
        for mask in masks
    )
    limit = fewest // ROWS_PER_COLUMN
    if unlabeled is not None:
        limit = min(limit, len(unlabeled) // UNLABELED_PER_COLUMN)
    return basis.path_sizes(record.x, max(int(limit), 1))
