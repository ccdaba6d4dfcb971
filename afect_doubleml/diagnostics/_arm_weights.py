"""The weight that the corrected estimate gives to each row of an arm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..scores import Arm, WeightedScore, times_weights
from ..tables import Array
from ._correction import SecondOrder


@dataclass(frozen=True)
class ArmWeights:
    """``arm`` has the recalibrated weights, if there are any.

    ``imbalance`` is what they leave of each row's weight in the population, and ``error`` is the
    part of them that IF22 takes out for it.
    """

    index: int
    arm: Arm
    mass: Array
    imbalance: Array
    error: Array

    @property
    def riesz(self) -> Array:
        return self.arm.riesz - self.error


def arm_weights(weighted: WeightedScore | None, reported: SecondOrder) -> list[ArmWeights]:
    """Of each arm that is compared."""
    if weighted is None:
        return []
    if reported.recalibration is not None:
        weighted = reported.recalibration.weighted
    corrected, found = {term.subspace for term in reported.score.terms}, []
    for index in weighted.compared:
        arm = weighted.arms[index]
        left = times_weights(arm.rows(weighted.targets) * arm.riesz - arm.weight, weighted.weights)
        error = np.zeros(len(left))
        if index in corrected:
            error = reported.kernels.apply_to_v(index, left[:, None])[:, 0]
        found.append(ArmWeights(index, arm, weighted.mass(index), left, error))
    return found
