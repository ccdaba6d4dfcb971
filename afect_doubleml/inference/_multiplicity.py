"""Allowing for the number of effects: adjusted p-values, and intervals that cover jointly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ..tables import Array
from ._results import EffectResult

_DRAWS = 100_000  # leave an error of 0.07 points in a joint coverage of 95%
_DRAWS_AT_ONCE = 5_000  # bounds the memory with hundreds of effects
_FEWEST_IN_TAIL = 200  # draws beyond a quantile, without which it is too noisy to use
_SEED = 0  # the same report always gives the same intervals


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, which holds under any dependence. NaN is no test."""
    adjusted = np.array(p_values, dtype=float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    scaled = adjusted[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return list(map(float, adjusted))


def joint_level(results: Sequence[EffectResult], level: float) -> float:
    """The level at which each effect's interval is taken, for all to cover with chance ``level``.

    It is that of the max-|t| critical value of normal estimates with the results' correlations.
    Unknown correlations count as 0. With none known this is Šidák's level, which is never too low.
    """
    sidak, correlations = float(level ** (1 / len(results))), correlation_matrix(results)
    if np.count_nonzero(correlations) == len(results) or _DRAWS * (1 - level) < _FEWEST_IN_TAIL:
        return sidak
    root, rng = _square_root(correlations), np.random.default_rng(_SEED)
    largest = [
        np.abs(rng.standard_normal((_DRAWS_AT_ONCE, len(root))) @ root).max(axis=1)
        for _ in range(_DRAWS // _DRAWS_AT_ONCE)
    ]
    return float(np.clip(2 * ndtr(np.quantile(largest, level)) - 1, level, sidak))


def correlation_matrix(results: Sequence[EffectResult]) -> Array:
    """Of all the effects of one report."""
    count = len(results)
    rows = [r.correlations if len(r.correlations) == count else (np.nan,) * count for r in results]
    matrix = np.array(rows, dtype=float)
    matrix = np.nan_to_num((matrix + matrix.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _square_root(correlations: Array) -> Array:
    """Combining repetitions can leave negative eigenvalues, which are dropped."""
    values, vectors = np.linalg.eigh(correlations)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))
