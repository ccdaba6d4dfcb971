"""From records to measured results.

Each fold gets a basis and its kernels, or all rows get one if the covariates are many. Each
repetition then corrects the scores with them, and the repetitions are combined into one result per
effect.
"""

from ._folds import Fold, Split, fold_of, splits
from ._kernel_path import KernelPath, Step
from ._learned_path import (
    ROWS_PER_COLUMN,
    column_limit,
    doubling_sizes,
    is_truncated,
    learn_basis,
    learned_path,
)
from ._pipeline import run
from ._plan import FoldTask, Plan

__all__ = [
    "ROWS_PER_COLUMN",
    "Fold",
    "FoldTask",
    "KernelPath",
    "Plan",
    "Split",
    "Step",
    "column_limit",
    "doubling_sizes",
    "fold_of",
    "is_truncated",
    "learn_basis",
    "learned_path",
    "run",
    "splits",
]
