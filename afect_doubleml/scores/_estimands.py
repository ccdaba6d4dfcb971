"""What a record's effects are, in the words of the field."""

from __future__ import annotations

import numpy as np

from ._quantiles import QuantileScore
from ._record import Record
from ._score import WeightedScore


def estimand_of(record: Record, effect: int) -> str:
    """A noun phrase without its article."""
    model = record.models[0]
    weighted, score = model.weighted, model.effect
    is_level = weighted is not None and len(weighted.compared) == 1
    if effect >= len(record.names) - record.coefficients:
        return f"coefficient of the conditional {'potential outcome' if is_level else 'effect'}"
    if isinstance(weighted, QuantileScore):
        return "quantile of the potential outcome" if is_level else "quantile treatment effect"
    if score.nonlinear is not None:
        return "effect on the log odds in a partially linear model"
    if weighted is None:
        if score.instrumented:
            return "instrumental-variable effect in a partially linear model"
        return "effect in a partially linear model"
    if score.instrumented:
        return "local average treatment effect"
    name = "mean potential outcome" if is_level else "average treatment effect"
    name += " on the treated" * (weighted.arms[0].population is not None)
    return "weighted " * _has_weights(weighted) + name


def _has_weights(weighted: WeightedScore) -> bool:
    arm = weighted.arms[0]
    counted = arm.weight if arm.population is None else arm.weight[arm.population]
    # A score can divide by each fold's own share of treated rows, which is no weight.
    by_user = not (np.allclose(counted, counted[0]) if arm.population is None else counted.all())
    return weighted.weights is not None or by_user
