"""Auxiliary predictions: many features summed into one column."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from ..kernels import minimise
from ..tables import Array, row_dots

_JITTER = 1e-9  # of the diagonal, so that features that coincide in an arm can be solved for
_EMPTY = 1e-12  # and so that one that is constant there can
_PENALTIES = np.logspace(-3, 1.5, 19)  # per row: from nearly least squares to nearly nothing
_PRIOR = 1.0  # the precision of a log odds ratio per sd: weak, but finite where arms separate
_CONVERGED = 0.05  # the rise in log-likelihood at which a further step is far within the noise


def least_squares(gram: Array, cross: Array) -> Array:
    """The (features, targets) coefficients, also where some features coincide or are constant."""
    if not len(gram):
        return cross
    gram = gram.copy()
    gram.flat[:: len(gram) + 1] += _JITTER * gram.diagonal() + _EMPTY
    return lapack.dgesv(gram, cross)[2]


def auxiliary_loadings(
    gram: Array, cross: Array, selected: int, targets: Array
) -> tuple[Array, Array]:
    """Two (targets, features) arrays, from the products of centred features and (targets, rows).

    The first is least squares on the first ``selected`` features. The second is ridge regression
    of what they leave on the others, with the penalty that has the greatest marginal likelihood.
    """
    rows = targets.shape[1]
    head, link = gram[:selected, :selected], gram[:selected, selected:]
    solved = least_squares(head, np.concatenate([cross[:selected], link], axis=1))
    coefficients, overlap = solved[:, : len(targets)], solved[:, len(targets) :]
    sparse = np.concatenate([coefficients, np.zeros((link.shape[1], len(targets)))]).T
    if not link.shape[1]:
        return sparse, sparse[:0]

    values, vectors = np.linalg.eigh(gram[selected:, selected:] - link.T @ overlap)
    values = np.maximum(values, 0)
    along = vectors.T @ (cross[selected:] - link.T @ coefficients)
    left = row_dots(targets, targets) - row_dots(coefficients.T, cross[:selected].T)
    penalties = rows * _PENALTIES[:, None]
    unexplained = np.maximum(left - (1 / (values + penalties)) @ along**2, np.finfo(float).tiny)
    costs = (rows - selected) * np.log(unexplained)
    costs += np.log1p(values / penalties).sum(axis=1, keepdims=True)
    ridge = vectors @ (along / (values + penalties[costs.argmin(axis=0)]).T)
    return sparse, np.concatenate([-overlap @ ridge, ridge]).T


def logistic_loadings(features: Array, target: Array) -> tuple[Array, float]:
    """The slopes and intercept of a 0/1 target's log odds, on centred (features, rows)."""
    design = np.vstack([features, np.ones(len(target))])
    prior = np.append(_PRIOR * row_dots(features, features) / len(target) + _EMPTY, _EMPTY)

    def cost(coefficients: Array) -> float:
        odds = coefficients @ design
        return float(np.logaddexp(0, odds).sum() - odds @ target + prior @ coefficients**2 / 2)

    def derivatives(coefficients: Array) -> tuple[Array, Array]:
        chance = expit(coefficients @ design)
        scaled = design * np.sqrt(chance * (1 - chance))
        gradient = design @ (chance - target) + prior * coefficients
        return gradient, scaled @ scaled.T + np.diag(prior)

    start = np.append(np.zeros(len(features)), np.log(target.mean() / (1 - target.mean())))
    found = minimise(cost, derivatives, start, _CONVERGED)
    return found[:-1], float(found[-1])
