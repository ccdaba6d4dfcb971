"""Tell groups and basis columns that were made from a fit's outcome or treatment.

An honest covariate can predict either as well as it likes, so no correlation is evidence. What
gives a derived column away is that it is exact: its groups end abruptly at some value of the
outcome or of a residual, or it is a function of one. Even that is excused where the covariates
determine the column just as exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import AfectError
from ..scores import Note, Record
from ..tables import Array, is_function_of
from ._exactness import (
    ends_abruptly,
    is_partition_of,
    separating_index,
    standardised,
    unexplained,
)

_MOST_ROWS = 5_000  # exactness shows in a sample as it does in all rows
_FEWEST_ROWS, _MOST_ENTRIES = 500, 10_000_000  # wide covariates get a smaller sample
_MOST_COLUMNS = 50  # covariates in a linear index
_MOST_INDEXES = 8  # groups for which a separating index is sought
_ROWS_PER_COLUMN = 4  # on the smaller side; with fewer, chance separates any two sets
_FEW_VALUES = 20  # up to which a basis column is taken as labels
_TIED = 0.01  # the share of rows from which one value is a mass point
_SURPRISE = 15.0  # rows expected where there are none; by chance, exp(−15)
_SUSPICIOUS = 0.3  # share of a residual's variance; a split at its median explains 0.64


class Origins:
    """What a column can have been made from, on a sample of a record's rows."""

    def __init__(self, record: Record) -> None:
        order = np.random.default_rng(0).permutation(len(record.x))
        count = np.clip(_MOST_ENTRIES // (record.x.width + 1), _FEWEST_ROWS, _MOST_ROWS)
        self._record, self._rows = record, np.sort(order[:count])
        self._targets = record.targets[self._rows]

    def check_labels(self, what: str, codes: Array) -> tuple[Note, ...]:
        """Refuse groups that are not fixed before the treatment. ``what`` names them."""
        codes = pd.factorize(codes[self._rows])[0]
        if not codes.any() or is_partition_of(codes, self._covariates):
            return ()
        if (
            source := self._pure(codes)
            or self._mass_point(codes)
            or self._abrupt(codes)
            or self._separated(codes)
        ):
            raise made_from(what, source)
        return self._suspicion(what, np.eye(codes.max() + 1)[codes][:, 1:])

    def check_column(self, what: str, column: Array) -> tuple[Note, ...]:
        """The same for a column of numbers."""
        levels, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(levels) <= _FEW_VALUES:
            return self.check_labels(what, codes)
        values = column[self._rows]
        if any(is_function_of(values, covariate) for covariate in self._covariates.T):
            return ()
        for source, quantity in self._quantities:
            if is_function_of(values, quantity, smooth=True):
                raise made_from(what, source)
        if unexplained(values, self._design) < 1e-12:
            return ()
        for j, target in enumerate(self._targets.T):
            times = target[:, None] * np.column_stack([np.ones(len(target)), self._design])
            enough = len(values) > _ROWS_PER_COLUMN * times.shape[1]
            if enough and unexplained(values, np.hstack([self._design, times])) < 1e-12:
                raise made_from(what, self._name(j))
        if counts.max() > _TIED * len(column):  # such as a product with the treatment
            self.check_labels(what, codes == counts.argmax())
        return self._suspicion(what, values[:, None])

    def _name(self, target: int) -> str:
        if target and self._record.models[0].effect.instrumented:
            return "the treatment or an instrument"
        return "the treatment" if target else "the outcome"

    @cached_property
    def _cluster_sizes(self) -> Array:
        if self._record.clusters is None:
            return np.ones(len(self._rows))
        clusters = self._record.clusters[self._rows]
        return np.bincount(clusters)[clusters]

    @cached_property
    def _predictions(self) -> Array:
        parts = [(s.predictions, s.other_predictions) for s in self._record.models[0].subspaces]
        return np.hstack([side[self._rows] for pair in parts for side in pair])

    @cached_property
    def _covariates(self) -> Array:
        """With the learners' predictions, which are functions of them. Gaps sort first."""
        values = np.hstack([self._record.x.rows(self._rows).columns().T, self._predictions])
        known = np.isfinite(values)
        return np.where(known, values, np.where(known, values, 0.0).min(axis=0) - 1)

    @cached_property
    def _design(self) -> Array:
        """The covariates that go most with the outcome, for linear indexes."""
        values = standardised(self._covariates)
        strength = np.abs(values.T @ standardised(self._targets[:, :1])).sum(axis=1)
        return values[:, np.argsort(-strength)[:_MOST_COLUMNS]]

    @cached_property
    def _residuals(self) -> list[tuple[str, Array]]:
        """NaN where the target has a mass point, since there it only mirrors the prediction."""
        model, found = self._record.models[0], []
        for learner in model.learners:
            kind = learner.name.split()[0]
            if kind in ("outcome", "treatment"):
                weights = model.subspaces[learner.subspace].weights
                mass = 1.0 if weights is None else np.where(weights > 0, weights, np.nan)
                residual = (learner.residual / mass)[self._rows]
                target = self._targets[:, int(kind == "treatment")]
                found.append((f"the {kind}'s residual", _without_ties(residual, target)))
        return found

    @cached_property
    def _quantities(self) -> list[tuple[str, Array]]:
        model, y = self._record.models[0], self._targets[:, 0]
        found = [
            (self._name(j), target)
            for j, target in enumerate(self._targets.T)
            if len(np.unique(target)) > 2
        ]
        for target in self._targets.T[1:]:
            if len(levels := np.unique(target)) == 2 and len(np.unique(y)) > 2:
                found += [("the outcome", np.where(target == v, y, np.nan)) for v in levels]
        score = _without_ties(model.effect.constant[self._rows, 0], y)
        return [*found, *self._residuals, ("the fit's score, and so from the outcome", score)]

    def _pure(self, codes: Array) -> str | None:
        """A binary target that is constant in a group, where the covariates say that it varies."""
        for j, target in enumerate(self._targets.T):
            if len(np.unique(target)) != 2:
                continue
            ones = 1.0 * (target == target.max())
            sizes, counts = np.bincount(codes), np.bincount(codes, ones)
            pure = (counts == 0) | (counts == sizes)
            if pure.all() and sizes.max() >= _SURPRISE:
                return self._name(j)
            # A cell of a staggered design holds one cohort, which a whole region may well lack.
            if not pure.any() or (j and self._record.coordinates):
                continue
            slopes = np.linalg.lstsq(self._design, ones - ones.mean(), rcond=None)[0]
            chance = np.clip(ones.mean() + self._design @ slopes, 0, 1)
            missing = np.bincount(codes, np.abs(ones - chance) / self._cluster_sizes)
            for group in np.flatnonzero(pure & (missing >= _SURPRISE)):
                if not self._explained(codes == group):
                    return self._name(j)
        return None

    def _mass_point(self, codes: Array) -> str | None:
        """A group that is just the rows at one value of the outcome, such as zero."""
        y = pd.Series(self._targets[:, 0])
        for group, (low, high, size) in y.groupby(codes).agg(["min", "max", "size"]).iterrows():
            alone = low == high and _SURPRISE <= size == np.sum(y == low)
            if alone and not self._explained(codes == group):
                return self._name(0)
        return None

    def _abrupt(self, codes: Array) -> str | None:
        for source, quantity in self._quantities:
            known = np.isfinite(quantity)
            for sign in (1, -1):
                for groups in ends_abruptly(codes[known], sign * quantity[known]):
                    if not self._explained(np.isin(codes, groups)):
                        return source
        return None

    def _separated(self, codes: Array) -> str | None:
        """A threshold of any linear index that needs a target, such as a change from baseline."""
        columns = np.hstack([self._design, standardised(self._targets)])
        for inside in _largest(codes):
            if min(inside.sum(), (~inside).sum()) < _ROWS_PER_COLUMN * columns.shape[1]:
                continue
            index = separating_index(inside, columns)
            exact = np.array_equal(index > 0, inside) and list(ends_abruptly(1 * inside, index))
            if exact and not self._explained(inside):
                return "the outcome or the treatment, together with covariates"
        return None

    def _explained(self, inside: Array) -> bool:
        """Whether the covariates alone tell these rows from the others."""
        if is_partition_of(1 * inside, self._covariates):
            return True
        if min(inside.sum(), (~inside).sum()) < _ROWS_PER_COLUMN * self._design.shape[1]:
            return False
        return np.array_equal(separating_index(inside, self._design) > 0, inside)

    def _suspicion(self, what: str, columns: Array) -> tuple[Note, ...]:
        """What cannot be proved is pointed out: the share of a residual that only it explains."""
        for source, residual in self._residuals:
            known = np.isfinite(residual)
            design = self._design[known]
            if known.sum() < _ROWS_PER_COLUMN * (design.shape[1] + columns.shape[1]):
                continue
            before = unexplained(residual[known], design)
            after = unexplained(residual[known], np.hstack([design, columns[known]]))
            if before > 1e-12 and (share := 1 - after / before) > _SUSPICIOUS:
                text = (
                    f"{what[0].upper()}{what[1:]} can explain {share:.0%} of {source}, beyond a "
                    "linear fit on the covariates. That is harmless for what was fixed before the "
                    "treatment. For anything made from the outcome or the treatment, neither the "
                    "estimates nor this test mean anything."
                )
                return (Note(text, warning="endogenous_groups"),)
        return ()


def made_from(what: str, source: str) -> AfectError:
    return AfectError(
        f"{what[0].upper()}{what[1:]} must not be made from {source}. Conditioning on that biases "
        "an effect however good the learners are, and the test cannot see it. Use only what was "
        "fixed before the treatment. If that is so here, add it to the fit's covariates and refit.",
        code="endogenous_groups",
    )


def _without_ties(values: Array, target: Array) -> Array:
    _, codes, counts = np.unique(target, return_inverse=True, return_counts=True)
    return np.where(counts[codes] > max(_TIED * len(target), 2), np.nan, values)


def _largest(codes: Array) -> Iterator[Array]:
    sizes = np.bincount(codes)
    for group in np.argsort(-sizes)[: _MOST_INDEXES if len(sizes) > 2 else 1]:
        yield codes == group
