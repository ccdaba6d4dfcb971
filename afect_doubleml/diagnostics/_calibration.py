"""Tan's (2020) calibrated logistic regression, with each unit's influence on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels import ISOLATED, minimise
from ..tables import Array, group_sums, row_blocks, row_dots

_PENALTY = 1.0  # per unit, on standardised columns; it matters only where they cannot be balanced
_LARGEST_LOG_ODDS = 50.0  # keeps a trial step from overflowing
_CONVERGED = 1e-8  # of the loss; the last step then leaves only rounding


@dataclass(frozen=True)
class Calibration:
    """Leaving a unit out moves the coefficients by minus the sum of its rows' ``influence``."""

    log_odds: Array
    influence: Array


def design_effect(own: Array, other: Array, clusters: Array | None) -> float:
    """How many rows make one independent draw of the class: 1, or up to a cluster's size."""
    residual = own * other.sum() / own.sum() - other
    return max(float(np.sum(group_sums(residual, clusters) ** 2) / (residual @ residual)), 1.0)


def calibrate(
    design: Array, offset: Array, own: Array, other: Array, clusters: Array | None
) -> Calibration:
    """The log odds at which ``own`` times the odds has the same column sums as ``other``.

    They are ``offset`` plus a combination of the columns, the first of which is the constant.
    """
    ridge = _PENALTY * design_effect(own, other, clusters)
    penalty = np.diag([0.0] + [ridge] * (design.shape[1] - 1))
    share = own.sum() / (own.sum() + other.sum())  # gives the loss the likelihood's curvature
    own, other = share * own, share * other

    def masses(at: Array) -> Array:
        return own * np.exp(np.minimum(offset + design @ at, _LARGEST_LOG_ODDS))

    def loss(at: Array) -> float:
        return float(masses(at).sum() - other @ design @ at + at @ penalty @ at / 2)

    def derivatives(at: Array) -> tuple[Array, Array]:
        mass = masses(at)
        return (mass - other) @ design + penalty @ at, (design.T * mass) @ design + penalty

    start = np.zeros(design.shape[1])
    start[0] = np.log(other.sum() / masses(start).sum())
    coefficients = minimise(loss, derivatives, start, _CONVERGED)
    mass, curvature = masses(coefficients), derivatives(coefficients)[1]
    solved = _solved_without_unit(curvature, design, mass, clusters)
    log_odds = np.minimum(offset + design @ coefficients, _LARGEST_LOG_ODDS)
    return Calibration(log_odds, solved * (other - mass)[:, None])


def _solved_without_unit(
    curvature: Array, design: Array, mass: Array, clusters: Array | None
) -> Array:
    """Each row of ``design`` over the curvature of the other units: a one-step jackknife."""
    if clusters is None:
        solved = design @ np.linalg.inv(curvature)
        rest = 1 - mass * row_dots(solved, design)
        return solved / np.where(rest > ISOLATED, rest, np.inf)[:, None]
    solved, order = np.empty_like(design), np.argsort(clusters, kind="stable")
    for block in row_blocks(int(clusters.max()) + 1, design.shape[1] ** 2):
        first, last = np.searchsorted(clusters, [block.start, block.stop], sorter=order)
        rows = order[first:last]
        part, codes = design[rows], clusters[rows] - block.start
        own = [group_sums(part * (mass[rows] * column)[:, None], codes) for column in part.T]
        inverses = np.linalg.inv(curvature * (1 + ISOLATED) - np.stack(own, axis=1))
        solved[rows] = sum(column[:, None] * inverses[codes, j] for j, column in enumerate(part.T))
    return solved
