"""What the learners gained over the basis on all rows, without what their folds put into it.

A fold's learner was trained on the other folds' noise, so its residuals cannot be paired with
theirs. Its predictions are replaced by their own line in the basis, which the kernel removes
exactly, and by a regression on all the learners' gains. A gain is what the basis leaves of a
prediction. It holds real curves, and also the way in which the learner's lines vary between folds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..kernels import AllRowsKernel
from ..scores import FirstOrder, Model, by_way_of, final_features
from ..tables import Array, group_sums, principal_axes, row_dots, whitening
from ._folds import fold_rows

_PLAIN_GAIN = 2.0  # standard errors by which a gain must predict its target, or be left out
# A sum of squares, in variances of a residual. A smaller gain would be under three standard errors
# even if it were all real, and can be no more than the error in the share of the movement.
_LEAST_GAIN = 9.0
_ROUNDING = 1e-7  # of a prediction's size; the ridge in an arm leaves about as much of a line


@dataclass(frozen=True)
class Refit:
    """The model that is corrected in place of the user's.

    ``nudged`` has it again for each number that it estimates, with that number one standard error
    higher, and with each row's influence on the number in those units.
    """

    model: Model
    nudged: list[tuple[Model, Array]] = field(default_factory=list)


class Gains:
    """Those of some learners, from their (rows, learners) ``predictions`` and ``residuals``.

    Leaving a fold out moves least squares by exactly the fit of that fold's residuals. A learner
    that shrinks makes a share of that ``movement``, which is estimated and taken out. The
    instrument for it is the contrast between pairs of rows within a fold and all pairs. A real
    curve is the same in every fold, so it is uncorrelated with that contrast over random folds.
    """

    def __init__(
        self, kernel: AllRowsKernel, folds: Array, predictions: Array, residuals: Array
    ) -> None:
        self.kernel, self._folds = kernel, folds
        gains, missed = self.partial_out(predictions), self.partial_out(predictions + residuals)
        self.movement = self.partial_out(self._within_folds(kernel.projection.apply, residuals))
        units = self._size(residuals) + _ROUNDING * self._size(predictions)
        units = np.where(units > 0, units, np.inf) / np.sqrt(np.count_nonzero(kernel.weights))
        real = self._are_real(gains, missed)
        gains, self.movement = (side[:, real] / units[real] for side in (gains, self.movement))
        self._steady, self._influence = self._jointly_steadied(gains, residuals[:, real])
        axes, sizes = principal_axes(self._steady * np.sqrt(kernel.weights), 0.0)
        self._axes = axes[:, sizes**2 > _LEAST_GAIN]
        self.values = self._steady @ self._axes

    def partial_out(self, values: Array) -> Array:
        """What the basis leaves of them. Their level is taken off first, to keep their digits."""
        weights = self.kernel.weights
        values = values - np.average(values, axis=0, weights=weights[:, 0])
        return values - self.kernel.projection.apply(weights * values)

    def improved(self, targets: Array, predictions: Array, gains: Array | None = None) -> Array:
        """A row that the basis hardly reaches keeps the learners' own ``predictions``."""
        gains, weights = self.values if gains is None else gains, self.kernel.weights
        white = gains @ whitening(gains * np.sqrt(weights))
        fitted = white @ (white.T @ (weights * self.partial_out(targets)))
        return predictions + (1 - self.kernel.unreached) * (fitted - self.partial_out(predictions))

    def nudges(self) -> Iterator[tuple[Array, Array]]:
        """The gains with each share one standard error higher, and the rows' influence on it."""
        for rows, moved, axes in zip(self._influence.T, self.movement.T, self._axes, strict=True):
            if axes.any() and (se := np.linalg.norm(group_sums(rows, self.kernel.clusters))):
                yield self.values - se * np.outer(moved, axes), rows * len(rows) / se

    def _size(self, values: Array) -> Array:
        return np.sqrt(self.kernel.weights[:, 0] @ values**2)

    def _within_folds(self, fit: Callable[[Array], Array], values: Array) -> Array:
        """The part of each row's fit that comes from its own fold."""
        found = np.empty_like(values)
        for rows in fold_rows(self._folds):
            own = np.zeros_like(values)
            own[rows] = self.kernel.weights[rows] * values[rows]
            found[rows] = fit(own)[rows]
        return found

    def _instruments(self, noise: Array) -> Array:
        """Each is scaled so that its product with a gain is that gain's share of the movement."""
        weights, fit = self.kernel.weights, self.kernel.others.apply_to_u
        shares = (np.bincount(self._folds) / len(noise))[self._folds, None]
        contrast = weights * (self._within_folds(fit, noise) / shares - fit(weights * noise))
        strength = _column_dots(contrast, self.movement)
        return contrast / np.where(strength > 0, strength, np.inf)

    def _are_real(self, gains: Array, missed: Array) -> Array:
        """A learner's own residuals would credit it with some of its movement, so do not judge."""
        instruments, weighted = self._instruments(missed), self.kernel.weights * missed
        steady = gains - self.movement * _column_dots(instruments, gains)
        products, squares = _column_dots(weighted, steady), self._size(steady) ** 2
        explained = self.kernel.weights * steady * products / np.where(squares, squares, np.inf)
        noise = weighted - explained - instruments * _column_dots(weighted, self.movement)
        se = np.linalg.norm(group_sums(steady * noise, self.kernel.clusters), axis=0)
        return products > _PLAIN_GAIN * se

    def _jointly_steadied(self, gains: Array, residuals: Array) -> tuple[Array, Array]:
        """The gains less their movement, and each row's part of the error in each share.

        A real curve is noise to the estimate of a share. Learners tend to find the same curves, and
        three-stage least squares lets those cancel.
        """
        if not gains.size:
            return gains, gains
        instruments = self._instruments(residuals)
        alone = gains - self.movement * _column_dots(instruments, gains)
        precision = np.linalg.inv(alone.T @ (self.kernel.weights * alone) + np.eye(gains.shape[1]))
        solve = np.linalg.pinv(precision * (instruments.T @ self.movement))
        steady = gains - self.movement * (solve @ _column_dots(instruments, gains @ precision))
        return steady, (instruments * (steady @ precision)) @ solve.T


def _column_dots(left: Array, right: Array) -> Array:
    return row_dots(left.T, right.T)


def refit(model: Model, kernels: Sequence[AllRowsKernel], folds: Array) -> Refit:
    """``kernels`` has that of each subspace, and ``folds`` are the learners' own."""
    learners = [_learners(model, index) for index in range(len(kernels))]
    gains = [Gains(k, folds, *found[2:]) for k, found in zip(kernels, learners, strict=True)]
    chosen = [own.improved(*found[:2]) for own, found in zip(gains, learners, strict=True)]
    # A line holds its own rows' noise, which would not cancel in a product with effect modifiers.
    rebuilt, nudged = partial(by_way_of, model, partial_out=gains[-1].partial_out), []
    for at in sorted({term.subspace for term in model.effect.terms}):
        for values, influence in gains[at].nudges():
            moved = gains[at].improved(*learners[at][:2], values)
            nudged.append((rebuilt([*chosen[:at], moved, *chosen[at + 1 :]]), influence))
    # Recalibrated weights balance these. Whole predictions would tie them to other folds' noise.
    subspaces = tuple(
        replace(subspace, predictions=own.values * (1 - own.kernel.unreached))
        if subspace.arm
        else subspace
        for subspace, own in zip(model.subspaces, gains, strict=True)
    )
    return Refit(replace(rebuilt(chosen), subspaces=subspaces), nudged)


def _learners(model: Model, index: int) -> tuple[Array, Array, Array, Array]:
    """A subspace's targets with a prediction of each, and its learners' predictions and residuals.

    The two sets differ for the IV-type score, which has a learner of y − θ d.
    """
    if model.weighted is not None:
        subspace = model.subspaces[index]
        targets = model.weighted.targets[:, subspace.targets]
        if subspace.arm is None:
            known = (k.target for k in model.learners if k.subspace == index)
            targets = np.column_stack([targets[:, :0], *(t for t in known if t is not None)])
        own = subspace.predictions[:, : targets.shape[1]]
        return targets, own, own, targets - own
    given = model.predictions
    assert given is not None
    targets, y = given.targets, given.y
    learned = np.column_stack([p for p in (given.y, given.d, given.z) if p is not None])
    aimed = targets[:, y is None :]
    if given.g is not None:
        theta = _common_effect(model)
        learned = np.column_stack([learned, given.g])
        aimed = np.column_stack([aimed, targets[:, 0] - targets[:, 1 : 1 + len(theta)] @ theta])
        y = given.g + given.d @ theta
    own = np.column_stack([p for p in (y, given.d, given.z) if p is not None])
    return targets, own, learned, aimed - learned


def _common_effect(model: Model) -> Array:
    """Of each treatment: the mean effect, if it varies with some features."""
    theta = FirstOrder(model.effect, None).theta
    if (features := final_features(model)) is None:
        return theta
    return features.mean(axis=0) @ theta.reshape(features.shape[1], -1)
