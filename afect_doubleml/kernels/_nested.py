"""Make columns orthonormal in their given order, so that every prefix is a basis too.

``tables.whitening`` mixes all columns, so it has no prefixes. On a fold's basis it would also take
several times as long, and hold a second copy of it.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..tables import Array, row_blocks
from ._projection import weighted_gram

_REDUNDANT = 1e-7  # the share of a column's variance below which it repeats the earlier ones


def nested_basis(values: Array, weights: Array | None) -> tuple[Array, Array]:
    """Orthonormal (rows, k) columns, and the rows of ``values`` that they came from.

    ``values`` is (columns, rows), starts with the constant, and is overwritten.
    """
    total = values.shape[1] if weights is None else weights.sum()
    if total <= 0:
        return values[:0].T, np.arange(0)
    means = (values.sum(axis=1) if weights is None else values @ weights) / total
    means[0] = 0.0
    values -= means[:, None]
    gram = weighted_gram(values.T, weights)
    lengths = np.sqrt(gram.diagonal())
    scale = 1 / np.where(lengths > 1e-13 * np.abs(means) * np.sqrt(total), lengths, np.inf)
    kept, lower = _ordered_cholesky(gram * scale * scale[:, None])
    mixing = np.zeros((len(kept), len(values)))
    mixing[:, kept] = linalg.lapack.dtrtri(lower, lower=1)[0] * scale[kept]
    for block in row_blocks(values.shape[1], len(values)):
        values[: len(kept), block] = mixing @ values[:, block]
    return values[: len(kept)].T, kept


def _ordered_cholesky(gram: Array) -> tuple[Array, Array]:
    lower = np.zeros(gram.shape)
    for j in range(len(gram)):
        column = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if (pivot := column.item(0)) > _REDUNDANT:
            lower[j:, j] = column * pivot**-0.5
    kept = lower.diagonal().nonzero()[0]
    return kept, lower.take(kept, 0).take(kept, 1)
