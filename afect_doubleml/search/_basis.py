"""Learn terms and auxiliary predictions on training rows, and evaluate them on held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..scores import Subspace
from ..tables import Array, Covariates, centered, row_blocks
from ._auxiliary import least_squares
from ._columns import fit_scaler
from ._levels import MANY_LEVELS, Repeats
from ._regression import Regression, Regressions
from ._search import MAX_TERMS, select, standardise, term_limit
from ._shapes import is_line

_CERTAIN = 25.0  # the gain of a line that noise did not select
_FEW = 3  # features that fill less than 1 / this of the budget cost so little that all are used
_STRETCH = 2  # times the budget, where a missed bias would cost more than a wider interval
_PLAINLY = 3.0  # times an auxiliary prediction's own noise: what a learner plainly misses
_SAME = 1e-3  # of a prediction's range: another that is this close is the same least squares
_COMPARED_ROWS = 2000  # enough to compare two predictions
_SLOPE_ROWS = 10_000  # enough to regress one on a few others
_HELD_ENTRIES = 2**22  # features are evaluated once for all subspaces, if they are this few

# Biases that level effects could leave behind, in standard errors.
_WORTH_DUMMIES = 0.25  # below this the coverage barely moves, and dummies only add variance
_TOO_MUCH = 1.0  # above this the corrected interval is in doubt
_ROWS_PER_DUMMY = 2  # a row that is alone in its level would get no correction at all
_ARM_ROWS_PER_DUMMY = 4  # expected in an arm, so that few are alone by chance


@dataclass(frozen=True)
class Budget:
    """How many ``terms`` and ``columns`` a subspace can carry, and the whole fit's ``rows``."""

    terms: int
    columns: int
    rows: int


@dataclass(frozen=True)
class Columns:
    """``values`` is (columns, rows), in order of importance. The first row is the constant.

    The first ``core`` columns serve the tests of bias. Those after them predict the subspace's
    ``other_targets``; with them, the detected bias can exceed the whole bias of a sound fit.

    ``needed`` is how many of the first columns it takes to hold every strong term. It is infinite
    if the budget cut some off. ``missed`` says that the learner plainly misses the terms.
    ``lacks_levels`` says that it misses level effects for which the budget has too few columns.

    ``predictions`` is (rows, few). It has the log odds of a binary target outside an arm, then
    the least squares of each of the subspace's targets on the selected terms, then the same with
    the other features and the level effects. All are fitted on the training rows, in the target's
    own units.

    ``errors`` is (rows, few), and spans the last of those less the learners' own predictions.
    """

    values: Array
    core: int
    needed: float
    missed: bool
    lacks_levels: bool
    predictions: Array
    errors: Array
    has_dummies: bool = False


@dataclass(frozen=True)
class _FromFeatures:
    """Columns made from the features: linear combinations (a matrix), or a choice (positions)."""

    recipe: Array

    def __len__(self) -> int:
        return len(self.recipe)

    def __call__(self, features: Array) -> Array:
        return self.recipe @ features if self.recipe.ndim == 2 else features[self.recipe]


class LearnedBasis:
    """It sees the training rows' covariates and raw targets, and no target of the held-out fold.

    Its features are the selected terms, their competitors, and the covariates not among them.
    ``skewed`` marks the competitors that have a skewed covariate.
    """

    def __init__(
        self, x: Covariates, targets: Array, clusters: Array | None, most: int, odds: bool
    ) -> None:
        """``most`` is the largest number of terms that there is memory for.

        ``odds`` asks for a binary target's log odds among the predictions.
        """
        targets = np.ascontiguousarray(targets.T)
        standard = standardise(targets)
        self.scaler, values = fit_scaler(x, standard)
        self.limit = term_limit(min(most, MAX_TERMS), len(x))
        repeats = Repeats(x, self.scaler.kept, clusters, MANY_LEVELS)
        self.selection, searched = select(values, repeats, standard, self.limit, clusters)
        self.groupings = [repeats.groupings[j] for j in self.selection.groupings]
        terms, gains = self.selection.terms, np.array(self.selection.gains)
        lines = [term[0].column for term in terms if is_line(term)]
        self.spare = np.array(sorted(set(range(len(values))) - set(lines)), dtype=int)
        self.competitors = len(terms) + np.arange(len(self.selection.competitors))
        self.skewed = np.array(
            list(map(self.selection.is_skewed, self.selection.competitors)), bool
        )
        self.width = len(terms) + len(self.competitors) + len(self.spare)
        bent = {part.column for term in terms if not is_line(term) for part in term}
        self.is_strong = np.zeros(self.width, dtype=bool)
        self.is_strong[: len(terms)] = gains > _CERTAIN
        in_bent = np.array([term[0].column in bent for term in terms], dtype=bool)
        certain = (self.is_strong[: len(terms)] | in_bent).nonzero()[0]
        codes = [(repeats.codes[j], int(repeats.sizes[j])) for j in self.selection.groupings]
        self.level_rows = [np.bincount(found, minlength=size + 1) for found, size in codes]
        features = np.empty((self.width, len(x)))
        features[: len(searched)], features[len(searched) :] = searched, values[self.spare]
        for row, term in enumerate(terms):  # the search has the lines only in single precision
            if is_line(term) and term[0].column < len(values):
                features[row] = values[term[0].column]
        self.regression = Regressions(features, targets, codes, certain, self.limit, odds)

    def on(self, x: Covariates) -> BasisOnRows:
        return BasisOnRows(self, x)

    def features(self, x: Covariates) -> Array:
        """A (features, rows) array."""
        values = self.scaler(x)
        return np.concatenate([self.selection.evaluate(values), values[self.spare]])


class BasisOnRows:
    """A basis on the rows ``x``, which are those of the subspaces that its methods take."""

    def __init__(self, basis: LearnedBasis, x: Covariates) -> None:
        self.basis, self.x = basis, x
        self._codes = [grouping.codes(x) for grouping in basis.groupings]

    def columns(self, subspace: Subspace, budget: Budget) -> Columns:
        """Up to the budget's terms, or twice as many if the learner plainly misses them."""
        spanned = self.basis.regression(subspace.targets, subspace.arm)
        other = self.basis.regression(subspace.other_targets, None)
        missed = self._learner_misses(subspace, spanned)
        chosen = self._terms(subspace, spanned, budget.terms, missed)
        effects = self._effects(spanned)
        # To add a block of columns, add it here: a (columns, rows) array, or derived from features.
        core: list[Array | _FromFeatures] = [
            np.ones((1, len(self.x))),
            subspace.predictions.T,
            *effects,
            _FromFeatures(np.concatenate([spanned.sparse, spanned.ridge])),
            _FromFeatures(chosen),
        ]
        size = sum(map(len, core))
        strong = self.basis.is_strong[spanned.chosen].nonzero()[0]
        needed = size - len(chosen) + strong[-1] + 1 if len(strong) else 0
        if needed > size:
            needed = np.inf
        dummies, lacks = self._dummies(subspace, spanned, effects, budget, size)
        wide: list[Array | _FromFeatures] = [
            subspace.other_predictions.T,
            *self._effects(other),
            _FromFeatures(np.concatenate([other.sparse, other.ridge])),
        ]
        slopes = spanned.slopes
        values = self._stack([*core, *dummies, *wide, _FromFeatures(slopes)])
        values, linear = values[: len(values) - len(slopes)], values[len(values) - len(slopes) :]
        size += sum(map(len, dummies))
        predictions = spanned.predictions(linear, effects).T
        errors = estimated_errors(subspace, predictions, spanned.predicted)
        has_dummies = any(map(len, dummies))
        return Columns(values, size, needed, missed, lacks, predictions, errors, has_dummies)

    def predictions(self, subspaces: Sequence[Subspace]) -> Array:
        """The fullest of each subspace's targets in turn, and then any further ones that differ.

        Those are of the other targets, and the log odds of a binary one.
        """
        own = [(subspace.targets, subspace.arm) for subspace in subspaces]
        others = {(subspace.other_targets, None): None for subspace in subspaces}
        first, further = [], []
        for targets, arm in [*own, *(key for key in others if key not in own)]:
            fit, fullest = (
                self.basis.regression(targets, arm),
                np.zeros((len(targets), len(self.x))),
            )
            linear = self._stack([np.ones((1, len(self.x))), _FromFeatures(fit.slopes)])[1:]
            found = fit.predictions(linear, self._effects(fit))
            fullest[fit.predicted] = found[len(found) - len(fit.predicted) :]
            first.append(fullest)
            further.append(found[: fit.odds is not None])
        return np.concatenate(first + further).T

    def _learner_misses(self, subspace: Subspace, spanned: Regression) -> bool:
        """Whether the learner misses far more of the least-squares prediction than its noise.

        They are compared within the span of the terms, so a learner is not blamed for what it
        finds beyond them. No target of these rows is read.
        """
        weights = subspace.weights
        rows = np.arange(len(self.x)) if weights is None else np.flatnonzero(weights)
        if not subspace.predictions.shape[1] or not len(spanned.sparse) or len(rows) < 2:
            return False
        rows = rows[:: max(len(rows) // _COMPARED_ROWS, 1)]
        features = centered(self._features(rows))
        predicted, terms = spanned.sparse[0] @ features, features[spanned.chosen]
        own = least_squares(terms @ terms.T, terms @ subspace.predictions[rows]).T @ terms
        shared = standardise(own) @ predicted / len(predicted)
        missed = predicted @ predicted / len(predicted) - (shared**2).max(initial=0.0)
        return bool(missed > _PLAINLY * len(spanned.chosen) / spanned.rows)

    def _terms(self, subspace: Subspace, spanned: Regression, budget: int, missed: bool) -> Array:
        """The features that get a column.

        Competitors differ from their terms mostly in the tails. Their columns are too noisy in a
        skewed covariate and in an arm, which has to extrapolate, and idle if nothing is missed.
        """
        basis = self.basis
        spare, competitors = min(budget // _FEW, basis.limit), basis.competitors
        offered = competitors[~basis.skewed & (missed and subspace.arm is None)]
        usual = np.ones(basis.width, dtype=bool)
        usual[competitors] = False
        allowed = usual.copy()
        allowed[offered] = True
        chosen = spanned.chosen[allowed[spanned.chosen]]
        usual[chosen] = True
        if (room := spare - np.count_nonzero(usual)) >= 0:
            return np.concatenate([usual.nonzero()[0], offered[~usual[offered]][:room]])
        return chosen[: _STRETCH * budget if missed else budget]

    def _effects(self, regression: Regression) -> list[Array]:
        """A (targets, rows) array for each grouping."""
        pairs = zip(regression.levels, self._codes, strict=False)
        return [effects.values[:, codes] for effects, codes in pairs]

    def _dummies(
        self, subspace: Subspace, fit: Regression, found: list[Array], budget: Budget, used: int
    ) -> tuple[list[Array], bool]:
        """A dummy for each level whose effect the learner misses, and whether too few fit.

        Estimated level effects remove a bias only up to their own noise, which dummies lack.
        """
        if not found:
            return [], False
        blocks, lacks, rows = [], False, slice(None, None, max(len(self.x) // _SLOPE_ROWS, 1))
        parts = np.array([*(part[:, rows] for part in found), fit.sparse @ self._features(rows)])
        shares = _missed_shares(subspace.predictions[rows], fit.sds * parts)[:-1]
        groupings = zip(fit.levels, self._codes, self.basis.level_rows, shares, strict=True)
        for effects, codes, trained, missed in groupings:
            bias = np.max(missed * effects.uncertainty) * np.sqrt(budget.rows)
            if bias < _WORTH_DUMMIES:
                continue
            # Counts of the arm's own rows would make the basis depend on their treatments.
            in_arm = effects.counts / np.maximum(trained, 1)
            counts = np.bincount(codes, minlength=len(trained)) * in_arm
            fewest = _ROWS_PER_DUMMY if subspace.arm is None else _ARM_ROWS_PER_DUMMY
            count = min(np.count_nonzero(counts >= fewest), max(budget.columns - used, 0))
            levels = np.argsort(-counts, kind="stable")[:count]
            blocks.append(codes == levels[:, None])
            used += len(levels)
            lacks |= bias * (1 - len(levels) / max(int(np.count_nonzero(counts)), 1)) > _TOO_MUCH
        return blocks, bool(lacks)

    def _stack(self, blocks: Sequence[Array | _FromFeatures]) -> Array:
        """The blocks, one below another."""
        blocks = [block for block in blocks if len(block)]
        ends = list(accumulate(map(len, blocks)))
        values = np.empty((ends[-1], len(self.x)))
        for rows in row_blocks(len(self.x), self.basis.width):
            features = self._features(rows)
            for start, end, block in zip([0, *ends], ends, blocks, strict=False):
                values[start:end, rows] = block(features) if callable(block) else block[:, rows]
        return values

    def _features(self, rows: Array | slice) -> Array:
        if self.basis.width * len(self.x) <= _HELD_ENTRIES:
            whole = self._all_features
            return whole[:, rows] if isinstance(rows, slice) else whole.take(rows, axis=1)
        return self.basis.features(self.x.rows(rows))

    @cached_property
    def _all_features(self) -> Array:
        return self.basis.features(self.x)


def estimated_errors(subspace: Subspace, predictions: Array, predicted: Array) -> Array:
    """An index of several instruments has weights that are not known here, so both sides enter."""
    auxiliary = np.zeros((len(predictions), len(subspace.targets)))
    auxiliary[:, predicted] = predictions[:, predictions.shape[1] - len(predicted) :]
    if auxiliary.shape != subspace.predictions.shape:
        return centered(np.vstack([auxiliary.T, subspace.predictions.T])).T
    auxiliary[:, predicted] -= subspace.predictions[:, predicted]
    return auxiliary * (np.ptp(auxiliary, axis=0) > _SAME * np.ptp(subspace.predictions, axis=0))


def _missed_shares(own: Array, parts: Array) -> Array:
    """How much the learners' predictions lack of each of the (parts, targets, rows) of another."""
    if own.shape[1] != parts.shape[1]:
        return np.full(parts.shape[:2], float(own.shape[1] > 0))
    slopes = [
        np.linalg.lstsq(centered(design).T, learned - learned.mean(), rcond=None)[0]
        for learned, design in zip(own.T, parts.swapaxes(0, 1), strict=True)
    ]
    return np.clip(1 - np.transpose(slopes), 0, 1)
