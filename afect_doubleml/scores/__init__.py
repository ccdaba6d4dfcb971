"""The record of a fit, and its scores.

A record holds all that the diagnostics read, whichever library made the fit. Each family of
scores has a module that writes its bias as a sum of products of two residuals.
"""

from ._did import MIN_ARM_ROWS, DifferenceInDifferences, did_targets
from ._doubly_robust import arm_model, contrast_arms
from ._effects import BestLinearPredictor, Combination, Derived, Difference, HostEffects, Untested
from ._estimands import estimand_of
from ._final_stage import final_features, partialled_out, with_features, without_features
from ._fold_checks import fold_notes
from ._fold_sizes import MIN_FOLD_CLUSTERS, MIN_FOLD_ROWS, TooFewRows, check_folds
from ._instruments import first_stage_fit, instrumented_model
from ._logistic import logistic_model
from ._other_predictions import by_way_of
from ._panels import panel_model, within, within_basis
from ._quantiles import QuantileScore, quantile_model
from ._record import (
    AT_CLIP,
    ConditionalEffects,
    Coordinate,
    GroupRows,
    HostResult,
    Note,
    Overlap,
    Record,
    Training,
    Trimmed,
    arm_size,
    check_residual_variance,
    overlap_of,
)
from ._residual import residual_model
from ._score import (
    Arm,
    FinalStage,
    Learner,
    Model,
    Predictions,
    Score,
    Subspace,
    Term,
    WeightedScore,
    outer_rows,
    rounding_of,
    times_weights,
)
from ._solution import Estimate, FirstOrder, across_repetitions, first_order

__all__ = [
    "AT_CLIP",
    "MIN_ARM_ROWS",
    "MIN_FOLD_CLUSTERS",
    "MIN_FOLD_ROWS",
    "Arm",
    "BestLinearPredictor",
    "Combination",
    "ConditionalEffects",
    "Coordinate",
    "Derived",
    "Difference",
    "DifferenceInDifferences",
    "Estimate",
    "FinalStage",
    "FirstOrder",
    "GroupRows",
    "HostEffects",
    "HostResult",
    "Learner",
    "Model",
    "Note",
    "Overlap",
    "Predictions",
    "QuantileScore",
    "Record",
    "Score",
    "Subspace",
    "Term",
    "TooFewRows",
    "Training",
    "Trimmed",
    "Untested",
    "WeightedScore",
    "across_repetitions",
    "arm_model",
    "arm_size",
    "by_way_of",
    "check_folds",
    "check_residual_variance",
    "contrast_arms",
    "did_targets",
    "estimand_of",
    "final_features",
    "first_order",
    "first_stage_fit",
    "fold_notes",
    "instrumented_model",
    "logistic_model",
    "outer_rows",
    "overlap_of",
    "panel_model",
    "partialled_out",
    "quantile_model",
    "residual_model",
    "rounding_of",
    "times_weights",
    "with_features",
    "within",
    "within_basis",
    "without_features",
]
