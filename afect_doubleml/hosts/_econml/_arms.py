"""The record of a doubly robust contrast between the levels of a discrete treatment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    Arm,
    FinalStage,
    HostResult,
    Note,
    Record,
    Untested,
    arm_model,
    check_residual_variance,
    overlap_of,
)
from ...tables import Array, inputs, take
from ._data import Data
from ._effects import row_names, treatment_names
from ._notes import first_stage_notes


@dataclass(frozen=True)
class Levels:
    """One iteration's predictions for one contrast, with a column per level, baseline first.

    ``riesz`` is the weight that the score gives to a row's residual if the row has that level.
    """

    y_pred: Array
    riesz: Array
    propensity: Array
    unclipped: Array

    @property
    def clip(self) -> float:
        """The value to which small propensities were raised, or 0 if none was."""
        raised = (self.propensity > self.unclipped) & ~np.isclose(self.propensity, self.unclipped)
        return float(self.propensity[raised].max(initial=0.0))


@dataclass(frozen=True)
class ArmRows:
    """The rows that a fit ``kept`` in its average, their ``weights``, and one of their outcomes."""

    fit: Any
    data: Data
    folds: Array
    kept: Array
    weights: Array | None
    outcome: int = 0

    def record(
        self,
        description: str,
        names: Sequence[str],
        step: Array,
        iterations: Sequence[Levels],
        host: HostResult,
        notes: tuple[Note, ...],
        *,
        final: FinalStage | None = None,
        stand_in: bool = False,
    ) -> Record | Untested:
        """The record of the effects of ``step``, a change in the coded treatments."""
        data, kept, signs = self.data, self.kept, level_signs(step)
        compared = np.flatnonzero(signs)[::-1].tolist()
        others = [j for j in np.flatnonzero(signs == 0) if iterations[0].riesz[:, j].any()]
        order, inside = compared + others, indicators(data)
        labels = ["untreated", *treatment_names(self.fit, data)]
        labels[order[0]] = "treated" if signs[0] else labels[order[0]]
        markers = [(1 + at, 1.0) for at in range(len(order))]
        if len(signs) == 2:  # one column marks both arms
            markers[1] = (1, 0.0)
        y = np.reshape(data.y, (len(data), -1))[:, self.outcome].astype(float)
        targets = np.column_stack([y, inside[:, order[: markers[-1][0]]]])[kept]
        names = row_names(self.fit, data, self.outcome, names)
        try:
            for found in iterations:
                predicted = found.unclipped[kept][:, order[:1]]
                check_residual_variance("treatment", targets[:, 1], predicted)
        except AfectError as error:
            if len(signs) == 2:
                raise
            return Untested(description, names, host, str(error), len(targets))
        models, overlaps = [], []
        for found in iterations:
            arms = [
                Arm(
                    labels[level],
                    marker,
                    np.full(len(targets), signs[level]),
                    found.riesz[kept, level],
                    found.y_pred[kept, level],
                    propensity=found.propensity[kept, order[marker[0] - 1]],  # of its column
                )
                for level, marker in zip(order, markers, strict=True)
            ]
            chance = found.propensity[kept, order[0]]
            models.append(
                arm_model(targets, arms, propensity=chance, weights=self.weights, final=final)
            )
            overlaps.append(overlap_of(targets, arms[:2], chance))
        units = inputs.cluster_codes(data.groups, len(data))
        return Record(
            description=description,
            names=names,
            models=tuple(models),
            targets=targets,
            x=data.covariates if kept.all() else data.covariates.rows(kept),
            folds=self.folds[kept],
            clusters=inputs.cluster_codes(take(data.groups, kept), len(targets)),
            host=host,
            overlap=overlaps[0],
            clip=iterations[0].clip,
            notes=notes + first_stage_notes(self.fit, data),
            units=None if kept.all() else np.flatnonzero(kept) if units is None else units[kept],
            stand_in=stand_in,
            positions=None if kept.all() else np.flatnonzero(kept),
        )


def with_baseline(shares: Array) -> Array:
    """Put the baseline's share, which is what the other levels leave, in front of theirs."""
    shares = np.reshape(shares, (len(shares), -1)).astype(float)
    return np.column_stack([1 - shares.sum(axis=1), shares])


def indicators(data: Data) -> Array:
    """Whether each row has each level."""
    return with_baseline(data.t)


def level_signs(step: Array) -> Array:
    """Each level's part in a contrast: 1 where ``step`` ends, −1 where it starts, and else 0."""
    return np.concatenate([[-step.sum()], step])
