"""Each residual's detectable mean squared error, for the Cauchy–Schwarz test and for display."""

from __future__ import annotations

import numpy as np

from ..inference import ErrorPair, Estimate, LearnerError
from ..scores import Model, Term
from ..tables import Array, row_dots
from ._fold_kernels import Kernels, leading_components

_SAME = 1e-12  # of a residual's largest entry, within which another is a multiple of it
_REMEMBERED = 4  # residuals before the last: those of two arms, whatever the number of effects


class SquaredErrors:
    """A term's residuals are often multiples of the learners', and are then measured once."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels
        self._done: list[tuple[int, Array, Estimate]] = []

    def __call__(
        self, subspace: int, residual: Array, given: Array, weights: Array | None
    ) -> Estimate:
        """IF22 of a (rows, p) residual with itself, and what it saves over the ``given`` one."""
        if not np.array_equal(given, residual):
            mass = 1.0 if weights is None else np.where(weights > 0, weights, np.inf)
            saved = (row_dots(given, given) - row_dots(residual, residual)) / mass
            return self._measure(subspace, residual, saved)
        peak = np.abs(residual).argmax()
        for index, other, found in self._done:
            if index == subspace and other.shape == residual.shape and other.flat[peak]:
                multiple = float(residual.flat[peak] / other.flat[peak])
                if np.abs(residual - multiple * other).max() <= _SAME * abs(residual.flat[peak]):
                    return Estimate(found.value * multiple**2, found.se * multiple**2)
        found = self._measure(subspace, residual, 0.0)
        self._done = [*self._done[-_REMEMBERED:], (subspace, residual, found)]
        return found

    def _measure(self, subspace: int, residual: Array, saved: Array | float) -> Estimate:
        """The linear variance counts twice: a row moves its own fold's statistic, and through the
        learners it moves the other folds' by as much again.
        """
        kernels = self._kernels
        value = np.mean(row_dots(residual, kernels.apply_to_v(subspace, residual)) + saved)
        parts = kernels.variance_parts([(subspace, residual, residual)], len(residual))
        linear = kernels.linear_variance(parts.influence + saved, parts)
        linear *= min(len(kernels.by_fold), 2)
        return Estimate(float(value), float(np.sqrt(parts.pairs + linear)))


def error_pair(
    squared_error: SquaredErrors,
    term: Term,
    given: Term,
    model: Model,
    theta: Array,
    loadings: Array,
) -> ErrorPair:
    """Of the ``given`` term, by way of the one that is corrected."""
    pair, weights = term.pair(theta, loadings), model.subspaces[term.subspace].weights
    count = leading_components(*pair)[0]
    sides = zip(pair, pair if given is term else given.pair(theta, loadings), strict=True)
    return ErrorPair(
        *(squared_error(term.subspace, r[:, :count], g[:, :count], weights) for r, g in sides)
    )


def learner_errors(
    squared_error: SquaredErrors, model: Model, given: Model
) -> tuple[LearnerError, ...]:
    found, corrected = [], {learner.name: learner.residual for learner in model.learners}
    for learner in given.learners:
        weights, residual = model.subspaces[learner.subspace].weights, learner.residual
        sides = corrected[learner.name][:, None], residual[:, None]
        error = squared_error(learner.subspace, *sides, weights)
        mass, plain = 1.0, residual
        if weights is not None:
            mass, plain = float(weights.mean()), residual / np.where(weights > 0, weights, np.inf)
        error = Estimate(error.value / mass, error.se / mass)
        found.append(LearnerError(learner.name, error, float(plain @ residual) / len(plain) / mass))
    return tuple(found)
