"""Linear combinations of covariates along which the targets vary, searched like covariates."""

from __future__ import annotations

import numpy as np

from ..tables import Array, row_sds, whitening
from ._screen import weighted_products
from ._shapes import bell, bounded
from ._stepwise import products

_SEARCHED = 48  # covariates whose products are scored, to bound the work
_BENT = 6  # covariates in the bent direction; with more, noise decides it
_CHANCE_SCORE = 3  # per target: what a useless product may score, beside the cost of searching
_FAINT = 0.1  # an index with a smaller sd, in sds of the noise, has no curve worth finding
_SAME = 0.95  # the correlation at which an index repeats a covariate or an earlier index
_NEARLY_LARGEST = 0.999  # the first loading this close to the largest sets the sign, despite ties
_COLLINEAR = 0.03  # of the largest singular value: a direction that is mostly rounding and noise
_KNOTS = np.linspace(-2.5, 2.5, 9, dtype=np.float32)[:, None]  # of the curve in an index, in sds
_NEWTON_STEPS = 3  # the start is close, so a few are enough
_TINY = 1e-6  # stands for a zero divisor


def find_indexes(values: Array, slopes: Array, residuals: Array) -> Array:
    """Loadings on ``values``: each row of ``slopes``, and where the residuals bend.

    An index is left out if it is faint, or is nearly one covariate or an earlier index.
    """
    loadings, indexes = [], values[:0]
    for direction in (*slopes, _bent_direction(values, residuals)):
        index = direction.astype(values.dtype) @ values
        if (sd := row_sds(index[None]).item()) > _FAINT:  # the values are centred
            index /= sd
            if np.abs(np.concatenate([values @ index, indexes @ index])).max() < _SAME * len(index):
                largest = np.argmax(np.abs(direction) > _NEARLY_LARGEST * np.abs(direction).max())
                loadings.append(np.sign(direction[largest]) * direction / sd)
                indexes = np.concatenate([indexes, index[None]])
    return np.array(loadings).reshape(-1, len(values))


def _bent_direction(values: Array, residuals: Array) -> Array:
    """The principal Hessian direction (Li, 1992) among the covariates that interact, or zero."""
    rows, direction = values.shape[1], np.zeros(len(values))
    lines = bounded(values)
    curvature = np.sum(products(residuals, lines**2) ** 2, axis=0)
    searched = np.argsort(-curvature, kind="stable")[:_SEARCHED]
    lines = lines[searched]
    moments = weighted_products(lines, lines @ lines.T, residuals)
    scores = np.sum(moments**2, axis=0) / np.maximum((squares := lines**2) @ squares.T, 1.0)
    np.fill_diagonal(scores, 0)
    chance = _CHANCE_SCORE * len(residuals) + 2 * np.log(len(lines))
    strength = np.maximum(scores - chance, 0).sum(axis=1)
    chosen = np.argsort(-strength, kind="stable")[: min(np.count_nonzero(strength), _BENT)]
    if len(chosen) < 2:
        return direction
    white = np.sqrt(rows) * whitening(lines[chosen].T.astype(float), _COLLINEAR)
    hessians = white.T @ moments[:, chosen][:, :, chosen] @ white
    start = white @ np.linalg.eigh(np.sum(hessians @ hessians, axis=0))[1][:, -1]
    direction[searched[chosen]] = _refined(start, lines[chosen], residuals)
    return direction


def _refined(direction: Array, lines: Array, residuals: Array) -> Array:
    """Gauss–Newton steps on a smooth curve in the index, fitted beside the lines.

    Where one covariate alone bends, the Hessian's direction only lies near it. Left there, it
    would compete with that covariate, and the correction would vary with the folds.
    """
    knots, single = len(_KNOTS), lines.dtype
    design = np.ones((knots + len(lines) + 1, lines.shape[1]), single)
    design[knots:-1] = lines
    for _ in range(_NEWTON_STEPS):
        direction = direction.astype(single) / max((direction.astype(single) @ lines).std(), _TINY)
        offsets = direction @ lines - _KNOTS
        design[:knots] = bumps = bell(offsets)
        gram = design @ design.T + np.eye(len(design))
        fitted = np.linalg.solve(gram, products(residuals, design).T).T.astype(single)
        slopes = -2 * fitted[:, :knots] @ (offsets * bumps)
        curvature = (lines * np.sum(slopes**2, axis=0)) @ lines.T + np.eye(len(lines))
        left = residuals - fitted @ design
        direction = direction + np.linalg.solve(curvature, lines @ np.sum(slopes * left, axis=0))
    return direction
