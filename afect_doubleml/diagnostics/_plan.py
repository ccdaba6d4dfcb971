"""The options that decide what is computed, checked against each record before any work."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np

from ..bases import FixedBasis
from ..errors import AfectError, check_choice
from ..kernels import sample_gram_name
from ..scores import Record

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

TRAINED = ("train", "shrink", "adaptive")
ROWS_PER_COLUMN = 4  # of a fold, or clusters per column, in a basis whose size is not given
UNLABELED_PER_COLUMN = 20  # a Gram matrix from fewer rows inflates the statistic by over 5%


@dataclass(frozen=True)
class Plan:
    """``basis`` is None for the learned basis. ``fourth_order`` is a flag or pairs of sizes."""

    basis: FixedBasis | None
    gram: Gram
    order: int
    unlabeled: Any
    fourth_order: Any
    seed: int
    threads: int = 1  # for the sums over folds, which run in the caller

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
    def default_estimator(self) -> bool:
        """Whether these are the default basis and kernel, and not options from the paper."""
        return self.basis is None and self.gram in ("auto", "damped") and not self.known

    @property
    def looks_outside(self) -> bool:
        """Whether the Gram matrix needs the basis on rows outside the fold."""
        return self.known or self.gram in TRAINED

    def check(self, record: Record) -> None:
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
