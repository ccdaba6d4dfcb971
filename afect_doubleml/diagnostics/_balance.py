"""Each covariate's standardised difference between the arms, under three sets of weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inference import Balance
from ..scores import Record, times_weights
from ..tables import Array, weighted_moments

_MOST_COVARIATES = 1_000  # that a report stores; the rest are better balanced under any weights


def balance_of(record: Record, corrected: Mapping[int, Array]) -> Balance | None:
    """``corrected`` has the Riesz representer of each arm that is compared.

    The arms alternate between the treated and the controls. A lone arm is set against the
    population. The unit is the standard deviation among the treated for an effect on them, and
    else the root of the two sides' mean variance. It is the same under all weights.
    """
    if (weighted := record.models[0].weighted) is None or not corrected:
        return None
    arms = [(weighted.arms[index], weighted.mass(index), index) for index in corrected]
    columns: list[Any] = []
    for side in (arms[::2], arms[1::2]):
        if not side:
            population = times_weights(np.abs(arms[0][0].weight), weighted.weights)
            columns += [times_weights(np.ones(len(record.x)), weighted.weights), *[population] * 2]
            continue
        columns += [
            sum(mass for _, mass, _ in side),
            sum(mass * np.abs(arm.riesz) for arm, mass, _ in side),
            sum(mass * np.sign(arm.weight.sum()) * corrected[at] for arm, mass, at in side),
        ]
    means, variances = weighted_moments(record.x.values, np.array(columns), [0, 3])
    variance = variances.mean(axis=0)
    if arms[0][0].population is not None:
        variance = np.where(variances[0] > 0, variances[0], variance)
    gaps = (means[:3] - means[3:]) / np.sqrt(np.where(variance > 0, variance, np.nan))
    largest = np.argsort(-np.nan_to_num(np.abs(gaps)).max(axis=0, initial=0.0), kind="stable")
    kept = np.sort(largest[:_MOST_COVARIATES])
    return Balance(tuple(record.x.names[j] for j in kept), *map(tuple, gaps[:, kept].tolist()))
