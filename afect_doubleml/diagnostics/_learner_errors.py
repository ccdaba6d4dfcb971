"""Each residual's detectable mean squared error, for the Cauchy–Schwarz test and for display."""

from __future__ import annotations

import numpy as np

from ..inference import ErrorPair, Estimate, LearnerError
from ..scores import Model, Term
from ..tables import Array, row_dots
from ._fold_kernels import Kernels, leading_components


def squared_error(
    kernels: Kernels, subspace: int, residual: Array, given: Array, weights: Array | None
) -> Estimate:
    """IF22 of a (rows, p) residual with itself, and what its square saves over the ``given`` one's.

    The linear variance counts twice: a row moves its own fold's statistic, and through the
    learners it moves the other folds' by as much again.
    """
    saved: Array | float = 0.0
    if not np.array_equal(given, residual):
        mass = 1.0 if weights is None else np.where(weights > 0, weights, np.inf)
        saved = (row_dots(given, given) - row_dots(residual, residual)) / mass
    value = np.mean(row_dots(residual, kernels.apply_to_v(subspace, residual)) + saved)
    parts = kernels.variance_parts([(subspace, residual, residual)], len(residual))
    linear = kernels.linear_variance(parts.influence + saved, parts) * min(len(kernels.rows), 2)
    return Estimate(float(value), float(np.sqrt(parts.pairs + linear)))


def error_pair(
    kernels: Kernels, term: Term, given: Term, model: Model, theta: Array, loadings: Array
) -> ErrorPair:
    """Of the ``given`` term, by way of the one that is corrected."""
    pair, weights = term.pair(theta, loadings), model.subspaces[term.subspace].weights
    count = leading_components(*pair)[0]
    sides = zip(pair, pair if given is term else given.pair(theta, loadings), strict=True)
    return ErrorPair(
        *(
            squared_error(kernels, term.subspace, r[:, :count], g[:, :count], weights)
            for r, g in sides
        )
    )


def learner_errors(kernels: Kernels, model: Model, given: Model) -> tuple[LearnerError, ...]:
    found, corrected = [], {learner.name: learner.residual for learner in model.learners}
    for learner in given.learners:
        weights, residual = model.subspaces[learner.subspace].weights, learner.residual
        sides = corrected[learner.name][:, None], residual[:, None]
        error = squared_error(kernels, learner.subspace, *sides, weights)
        mass, plain = 1.0, residual
        if weights is not None:
            mass, plain = float(weights.mean()), residual / np.where(weights > 0, weights, np.inf)
        error = Estimate(error.value / mass, error.se / mass)
        found.append(LearnerError(learner.name, error, float(plain @ residual) / len(plain) / mass))
    return tuple(found)
