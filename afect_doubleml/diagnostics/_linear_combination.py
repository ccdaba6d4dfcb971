"""Linear combinations of effects that share units, but not always rows or folds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..inference import Estimate
from ..kernels import is_thin
from ..tables import Array, dense
from ._few_clusters import degrees_of_freedom, design_freedom
from ._measurement import Corrected, Influence, Measured, for_few_clusters, with_bias_scale


@dataclass(frozen=True)
class Summand:
    """One effect in one repetition, with its weight and the unit of each of its rows."""

    weight: float
    estimate: Estimate
    measured: Measured
    units: Array


def combine(
    summands: Sequence[Summand], folds: int, through_weights: Array
) -> tuple[Estimate, Measured]:
    """The ordinary estimate of the sum, and its bias and correction.

    ``through_weights`` has each unit's influence on the corrected sum by way of estimated weights.
    """
    unit_count = len(through_weights)
    weights = np.array([s.weight for s in summands])
    value = float(weights @ [s.estimate.value for s in summands])
    bias = float(weights @ [s.measured.bias for s in summands])
    pairs = weights**2 * [s.measured.pair_variance for s in summands]
    # A pair of units in one effect's fold shares a fold in another effect once in ``folds`` times.
    pair_variance = (1 - 1 / folds) * pairs.sum() + np.sqrt(pairs).sum() ** 2 / folds
    found = [(s.measured.influence, s.measured.corrected) for s in summands]
    influences = [influence for influence, _ in found if influence is not None]
    if len(influences) < len(summands):  # a weak denominator: only the triangle inequality holds
        se = np.abs(weights) @ [s.estimate.se for s in summands]
        linear = (np.abs(weights) @ np.sqrt([s.measured.linear_variance for s in summands])) ** 2
        return Estimate(value, se), Measured(bias, pair_variance, linear, None, None)

    def by_unit(rows: Sequence[Array]) -> Array:
        sums = np.zeros(unit_count)
        for summand, values in zip(summands, rows, strict=True):
            sums += np.bincount(summand.units, summand.weight * values, unit_count)
        return sums

    shares = None
    if len(known := [i.shares for i in influences if i.shares is not None]) == len(summands):
        sizes = [s.weight * s.estimate.se**2 for s in summands]  # ``by_unit`` squares the weight
        shares = by_unit([size * part for size, part in zip(sizes, known, strict=True)])
    total = Influence(
        ordinary=by_unit([i.ordinary for i in influences]),
        bias=by_unit([i.bias for i in influences]),
        bias_excess=float(weights**2 @ [i.bias_excess for i in influences]),
        corrected=by_unit([i.corrected for i in influences]) + through_weights,
        corrected_excess=float(weights**2 @ [i.corrected_excess for i in influences]),
        shares=shares,
    )
    used = total.corrected[total.corrected != 0]
    jackknife = len(used) / max(len(used) - 1, 1)
    ordinary, whole = total.ordinary @ total.ordinary, jackknife * (used @ used)
    linear = max(jackknife * (total.bias @ total.bias) - pairs.sum() - total.bias_excess, 0.0)
    variance = max(whole - total.corrected_excess, whole / 2)
    each = [corrected for _, corrected in found if corrected is not None]
    change, given_up = weights @ [(c.change, c.given_up) for c in each]
    fold_variance = min(weights**2 @ [c.fold_variance for c in each], variance)
    se = math.sqrt(variance + given_up**2)
    corrected = Corrected(float(change), se, float(given_up), float(fold_variance))
    most = design_freedom(shares)
    freedom = degrees_of_freedom(used, most) if len(used) > 1 else None
    measured = Measured(bias, float(pair_variance), float(linear), corrected, total, None, freedom)
    scales = [s.measured.bias_scale for s in summands]
    on_scales = [i.bias_scale for i in influences if i.bias_scale is not None]
    if len(on_scales) == len(summands):  # the confounder may push every part the same way
        scale = np.abs(weights) @ [found.estimate.value for found in scales if found]
        rows = by_unit([sign * on for sign, on in zip(np.sign(weights), on_scales, strict=True)])
        measured = with_bias_scale(measured, float(scale), rows, None)
    return Estimate(value, math.sqrt(ordinary)), for_few_clusters(measured, most)


def correlations(influences: Sequence[tuple[Array, Array] | None]) -> Array:
    """Between estimates, each given by its units and their influence. None is uncorrelated."""
    known = [found for found in influences if found is not None]
    unit_count = max((int(units.max()) + 1 for units, _ in known), default=1)
    parts = [sparse.csr_matrix((1, unit_count))] * len(influences)
    for at, found in enumerate(influences):
        if found is not None and (scale := np.abs(found[1]).max()) > 0:
            row = np.bincount(found[0], found[1] / scale)
            row = row[units := np.flatnonzero(row)]
            entries = row / (np.linalg.norm(row) or 1.0), units, [0, len(units)]
            parts[at] = sparse.csr_matrix(entries, shape=(1, unit_count))
    sums = sparse.vstack(parts, format="csr")  # groups share no units, and cells few
    sums = sums if is_thin(sums) else dense(sums)
    matrix = np.clip(dense(sums @ sums.T), -1, 1)
    np.fill_diagonal(matrix, 1.0)
    return matrix
