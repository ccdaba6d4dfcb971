"""Caveats that follow from how an EconML estimator was set up."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...scores import HostResult, Note
from ._classes import is_featurized
from ._data import Data
from ._effects import Question
from ._splitters import folds_show_groups, selectors


def first_stage_notes(fit: Any, data: Data) -> tuple[Note, ...]:
    """Notes on the data, the folds and the learners."""
    texts = []
    if data.groups is not None:
        texts.append(
            "The `groups` are treated as clusters in the test and the corrected interval. "
            "EconML's own standard error ignores them, so its interval can be too short even "
            "without bias."
        )
    elif not data.complete and not folds_show_groups(fit):
        texts.append(
            "The rows are treated as independent. The fit does not record whether it had `groups`: "
            "if it did, add them to `data=`."
        )
    if data.W is not None and not data.tables[-1].named:
        tables = "W=W" if data.X is None else "X=X, W=W"
        texts.append(
            "W0 is the first column of W, W1 the second, and so on: EconML keeps neither their "
            "names nor which columns are categories. To restore both, pass data frames as in "
            f"`diagnose(fit, data=dict({tables}))`."
            if data.cached is not None
            else "W0 is the first column of W, W1 the second, and so on. Give `data=` a data frame "
            "as `W` to have its names."
        )
    if next(selectors(fit), None) is not None:
        texts.append(
            "EconML tuned or chose the learners on all folds at once, so each prediction depends "
            "slightly on its own row. The test ignores this."
        )
    if is_featurized(fit):
        texts.append(
            "The treatment is featurized. Each effect belongs to one of its features, as in "
            "`const_marginal_ate`, unless its name gives two treatment values."
        )
    return tuple(map(Note, texts))


def interval_notes(fit: Any, data: Data, host: HostResult) -> tuple[Note, ...]:
    """Notes on the standard errors of a final stage whose own interval is under test."""
    texts = []
    if np.isnan(host.se).any():
        texts.append(
            "EconML reports no standard error for this fit, so the one shown is the sandwich "
            "standard error of its score."
        )
    if type(fit._inference).__name__ == "BootstrapInference":
        texts.append(
            "The standard errors are EconML's bootstrap ones, and the interval tested is the "
            "normal one around the estimate. With X, EconML gives only an upper bound for the "
            "average effect's standard error, which makes that interval wide."
        )
    is_generic = type(fit._inference).__name__ == "GenericModelFinalInferenceDiscrete"
    if is_generic and data.X is not None and not np.isnan(host.se).all():
        texts.append(
            f"{type(fit).__name__} gives only an upper bound for the average effect's standard "
            "error. The bias is measured against that bound, which makes its interval wide."
        )
    return tuple(map(Note, texts))


def stand_in_notes(fit: Any, tested: str, question: Question | None) -> tuple[Note, ...]:
    """Notes on an effect that is ``tested`` in place of the one that the user saw."""
    name = type(fit).__name__
    texts = [
        f"This is not the interval of {name}'s own final stage, which has no linear score for "
        f"this effect. The effect tested is {tested}. A bias in it shows that the learners' errors "
        f"reach {name}'s estimates too, but not by how much."
    ]
    if question is not None:
        values = ", ".join(f"{answer:.4g}" for answer in question.answers)
        units = "" if question.all_rows else ", but averages over all rows and not `target_units`"
        texts.append(
            f"DoWhy's own value is {values}. The effect tested has the same `control_value` and "
            f"`treatment_value`{units}."
        )
    return tuple(map(Note, texts))
