"""Read a fit's data and predictions without touching the user's objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AfectError
from ...tables import Array, inputs
from ._classes import host_class

STALE = (
    "The fit's stored predictions and data do not reproduce its score, so one of them is stale. "
    "This happens after a refit with store_predictions=False, and when the data, the weights or a "
    "role such as y_col change after the fit. Undo that change, or build the model again and call "
    "fit() with store_predictions=True."
)
_INSTRUMENTED = ("DoubleMLPLIV", "DoubleMLIIVM", "DoubleMLLPQ")


@dataclass(frozen=True)
class Treatment:
    """One treatment of a fit. ``targets`` holds the outcome, the treatment and any instruments."""

    fit: Any
    position: int
    name: str
    targets: Array
    table: pd.DataFrame

    @property
    def others(self) -> tuple[str, ...]:
        """The fit's other treatments."""
        return tuple(str(name) for name in self.fit._dml_data.d_cols if name != self.name)

    def predictions(self, learner: str) -> Array | None:
        """(repetitions, rows), or None where the fit has none."""
        stored = (self.fit.predictions or {}).get(learner)
        if stored is None or np.isnan(values := stored[:, :, self.position]).all():
            return None
        return np.ascontiguousarray(inputs.columns(learner, values, len(self.targets)).T)

    def is_external(self, learner: str) -> bool:
        """Whether the host shows that it did not train a learner. It keeps no record of that.

        Most classes then keep no targets. The others show it only by a dummy in the learner's
        place, or by an empty place among the stored models.
        """
        fit = self.fit
        if (found := self.predictions(learner)) is None or not np.ptp(found):
            return False
        given = [model for name, model in fit.learner.items() if learner.startswith(name)]
        stored = self.stored_models(learner)
        return (
            self._lacks_targets(learner)
            or any(type(model).__name__.startswith("DMLDummy") for model in given)
            or (bool(stored) and stored[0] is None)
        )

    def stored_models(self, learner: str) -> Any:
        return (self.fit.models or {}).get(learner, {}).get(self.name)

    def _lacks_targets(self, learner: str) -> bool:
        """The logistic model drops those of its inner folds only, and never has any for ml_t."""
        key = f"{learner}_inner_0" if host_class(self.fit) == "DoubleMLLPLR" else learner
        targets = self.fit.nuisance_targets.get(key)
        return targets is not None and bool(np.isnan(targets[:, :, self.position]).all())

    def needed(self, *learners: str) -> list[Array]:
        if self.fit.predictions is not None and not set(learners) <= set(self.fit.predictions):
            raise AfectError(
                STALE, code="stale_fit"
            )  # the instruments are no longer those that were fitted
        found = [self.predictions(learner) for learner in learners]
        if any(values is None for values in found):
            raise AfectError(
                f"This {type(self.fit).__name__} kept no predictions. Call fit() again with "
                "store_predictions=True.",
                code="refit_needed",
            )
        return [values for values in found if values is not None]


def treatments(fit: Any) -> Sequence[Treatment]:
    """The host keeps the covariates of one treatment only, so the others' are rearranged."""
    data = fit._dml_data
    names, x, y = list(data.d_cols), data._X, data._y
    if len(names) != fit.all_coef.shape[0] or len(y) != fit.psi.shape[0]:
        raise AfectError(STALE, code="stale_fit")
    if not x.index.equals(y.index):
        raise AfectError(STALE, code="stale_fit")
    rest = [inputs.vector("y", y)]
    if host_class(fit) in _INSTRUMENTED:  # the other classes ignore any instruments
        if data.z_cols is None:
            raise AfectError(STALE, code="stale_fit")
        rest.append(inputs.columns("z", data._z))
    found = []
    for position, name in enumerate(names):
        table = x
        if name != data._d.name and name in x.columns:
            others = {other: _column(data, other).to_numpy() for other in names if other != name}
            table = x.drop(columns=[other for other in names if other in x.columns]).assign(
                **others
            )
        targets = np.column_stack([rest[0], inputs.vector(name, _column(data, name)), *rest[1:]])
        found.append(Treatment(fit, position, name, targets, table))
    return found


def _column(data: Any, name: str) -> pd.Series:
    """A treatment as it was fitted. The frame itself is the last resort: it follows edits."""
    if name == data._d.name:
        return data._d
    if name in data._X.columns:
        return data._X[name]
    if name not in data.data.columns:
        raise AfectError(STALE, code="stale_fit")
    column, index = data.data[name], data._y.index
    return column.reindex(index) if column.index.is_unique else column
