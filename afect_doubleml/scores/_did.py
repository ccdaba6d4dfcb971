"""Difference-in-differences scores (Sant'Anna and Zhao, 2020), as sums over arms.

A panel has two arms, the treated and the controls, and its outcome is the change between two
periods. Repeated cross-sections have four: each of those groups in each period. The observational
score averages over the treated, and the experimental one over all rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..tables import Array
from ._doubly_robust import arm_model
from ._fold_sizes import TooFewRows
from ._record import Note, Overlap, overlap_of
from ._score import Arm, Learner, Model, times_weights

# With fewer rows, an arm's own variance is too uncertain for a test or an interval to rest on it.
MIN_ARM_ROWS = 10

_PARALLEL_TRENDS = Note(
    "Parallel trends is assumed. The test of bias is of the learners alone, before treatment as "
    "after it."
)
_EXPERIMENTAL = Note(
    "The experimental score has no bias if treatment, and for cross-sections the period, is "
    "independent of the covariates. Where it is not, the corrected estimate averages over the "
    "treated and the controls together. The observational score averages over the treated."
)


@dataclass(frozen=True)
class _Group:
    """The rows of one arm. ``later`` is None in a panel."""

    name: str
    marker: tuple[int, float]
    treated: bool
    later: bool | None = None

    @property
    def sign(self) -> float:
        return 1.0 if self.treated == (self.later is not False) else -1.0


_PANEL = (_Group("treated", (1, 1.0), True), _Group("controls", (1, 0.0), False))
_CROSS_SECTIONS = (
    _Group("treated, after", (2, 1.0), True, True),
    _Group("controls, after", (3, 1.0), False, True),
    _Group("treated, before", (2, -1.0), True, False),
    _Group("controls, before", (3, -1.0), False, False),
)


def did_targets(y: Array, d: Array, t: Array | None) -> Array:
    """The outcome and the group, and for cross-sections each group's period as ±1.

    An indicator per arm would make the targets collinear.
    """
    periods = [] if t is None else [d * (2.0 * t - 1), (1.0 - d) * (2.0 * t - 1)]
    return np.column_stack([y, d, *periods]).astype(float)


@dataclass(frozen=True)
class DifferenceInDifferences:
    """The comparison of two groups over two periods, with ``targets`` from ``did_targets``.

    ``normalize`` scales each arm's inverse weights to a mean of one.
    """

    targets: Array
    experimental: bool
    normalize: bool
    weights: Array | None = None

    @property
    def panel(self) -> bool:
        return self.targets.shape[1] == 2

    @property
    def notes(self) -> tuple[Note, ...]:
        return (_PARALLEL_TRENDS, _EXPERIMENTAL) if self.experimental else (_PARALLEL_TRENDS,)

    @property
    def _groups(self) -> tuple[_Group, ...]:
        return _PANEL if self.panel else _CROSS_SECTIONS

    @property
    def arm_rows(self) -> dict[str, Array]:
        """The positions of each arm's rows that have weight."""
        return {
            group.name: np.flatnonzero(times_weights(self._inside(group), self.weights))
            for group in self._groups
        }

    def check_arm_sizes(self) -> None:
        for name, found in self.arm_rows.items():
            if (rows := len(found)) < MIN_ARM_ROWS:
                raise TooFewRows(
                    f"One arm ({name}) has {rows} {'units' if self.panel else 'rows'}, and "
                    f"the test needs at least {MIN_ARM_ROWS} in each. The fit's own standard error "
                    "rests on as few. Pool small cohorts, or leave them out."
                )

    def model(
        self,
        y_preds: Sequence[Array],
        propensity: Array | None,
        rates: tuple[Array, Array] | None = None,
    ) -> Model:
        """One repetition. ``y_preds`` are the treated's and the controls', after and then before.

        ``rates`` are the shares of the treated and of the later period that the estimate used,
        where they are not the sample's.
        """
        d = self.targets[:, 1]
        if rates is None:
            later = np.ones(len(d)) if self.panel else self.targets[:, 2:].sum(axis=1) > 0
            rates = np.full(len(d), self._mean(d)), np.full(len(d), self._mean(later))
        chance = rates[0] if propensity is None or self.experimental else propensity
        arms = [
            self._arm(group, y_pred, chance, *rates)
            for group, y_pred in zip(self._groups, y_preds, strict=True)
        ]
        model = arm_model(
            self.targets, arms, propensity=chance, share=arms[0].weight, weights=self.weights
        )
        # The propensity learner predicts the group, whatever the period.
        *outcomes, _ = model.learners
        missed = Learner("propensity", times_weights(d - chance, self.weights), len(arms))
        used = {term.subspace for term in model.effect.terms}
        return replace(
            model,
            subspaces=(
                *(replace(subspace, other_targets=(1,)) for subspace in model.subspaces[:-1]),
                replace(model.subspaces[-1], targets=(1,)),
            ),
            learners=(*(learner for learner in outcomes if learner.subspace in used), missed),
        )

    def overlap(self, model: Model) -> Overlap:
        assert model.weighted is not None
        return overlap_of(self.targets, model.weighted.arms, model.propensity)

    def _arm(self, group: _Group, y_pred: Array, chance: Array, rate: Array, later: Array) -> Arm:
        d = self.targets[:, 1]
        period = 1 - later if group.later is False else later
        tilted = not (group.treated or self.experimental)
        odds = chance / (1 - chance) if tilted else np.ones(len(d))
        share = rate if group.treated or tilted else 1 - rate
        total = self._mean(self._inside(group) * odds) if self.normalize else share * period
        scale = np.full(len(d), group.sign) / (1.0 if self.experimental else rate)
        return Arm(
            group.name,
            group.marker,
            weight=scale if self.experimental else scale * d,
            riesz=group.sign * odds / total,
            y_pred=y_pred,
            scale=scale,
            population=None if self.experimental else d > 0,
            propensity=None if self.panel else (chance if group.treated else 1 - chance) * period,
        )

    def _inside(self, group: _Group) -> Array:
        return 1.0 * (self.targets[:, group.marker[0]] == group.marker[1])

    def _mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))
