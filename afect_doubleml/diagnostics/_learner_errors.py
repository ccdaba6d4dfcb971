"""Each residual's detectable mean squared error, for the Cauchy–Schwarz test and for display."""

from __future__ import annotations

import numpy as np

from ..inference import ErrorPair, Estimate, LearnerError
from ..scores import Model, Term
from ..tables import Array, row_dots
from ._fold_kernels import Kernels, leading_components


def squared_error(kernels: Kernels, subspace: int, residual: Array) -> Estimate:
    """IF22 of a (rows, p) residual with itself.

    The linear variance counts twice: a row moves its own fold's statistic, and through the
    learners it moves the other folds' by as much again.
    """
    value = row_dots(residual, kernels.apply_to_v(subspace, residual)).mean()
    parts = kernels.variance_parts([(subspace, residual, residual)], len(residual))
    linear = kernels.linear_variance(parts.influence, parts) * min(len(kernels.rows), 2)
    return Estimate(float(value), float(np.sqrt(parts.pairs + linear)))


def error_pair(kernels: Kernels, term: Term, theta: Array, loadings: Array) -> ErrorPair:
    pair = term.pair(theta, loadings)
    count = leading_components(*pair)[0]
    return ErrorPair(*(squared_error(kernels, term.subspace, r[:, :count]) for r in pair))


def learner_errors(kernels: Kernels, model: Model) -> tuple[LearnerError, ...]:
    found = []
    for learner in model.learners:
        weights, residual = model.subspaces[learner.subspace].weights, learner.residual
        error = squared_error(kernels, learner.subspace, residual[:, None])
        mass, plain = 1.0, residual
        if weights is not None:
            mass, plain = float(weights.mean()), residual / np.where(weights > 0, weights, np.inf)
        error = Estimate(error.value / mass, error.se / mass)
        found.append(LearnerError(learner.name, error, float(plain @ residual) / len(plain) / mass))
    return tuple(found)
