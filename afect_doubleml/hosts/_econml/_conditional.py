"""The effects that a fit's final stage predicts for the rows that it was fitted on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...tables import Array, Matrix
from .._learners import undisturbed
from ._effects import stderr


@dataclass(frozen=True)
class FinalStageEffects:
    """The ``ConditionalEffects`` of an estimator. A forest predicts them only if they are read."""

    fit: Any
    modifiers: Matrix
    has_averages: bool

    @cached_property
    def per_row(self) -> Array:
        with undisturbed():
            effects = self.fit.ortho_learner_model_final_.predict(self.modifiers)
        return effects.reshape(self.modifiers.shape[0], -1)

    def average_se(self, rows: Array) -> Array:
        inference, X = self.fit.const_marginal_ate_inference, self.modifiers[rows]
        with undisturbed():
            return stderr(lambda: inference(X).stderr_mean, self.per_row.shape[1:])
