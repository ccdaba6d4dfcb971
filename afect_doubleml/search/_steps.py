"""Place a step exactly, where the screen can only put it at the edge of a bin."""

from __future__ import annotations

import numpy as np

from ..tables import Array
from ._shapes import STEPS, Evaluator, Product, parts

_TIED = 1e-5  # sds; a step cannot fall between values closer than this


def sharpen(term: Product, evaluate: Evaluator, residuals: Array, effects: Array) -> Product:
    """Move each step of a fitted term off the grid of bins, to where it fits best.

    ``residuals`` is white, and ``effects`` holds the term's coefficient for each of its rows.
    """
    strength = effects @ effects
    partial = effects @ residuals + strength * evaluate([term])[0]
    for at, component in enumerate(term):
        if component.shape not in STEPS:
            continue
        rest = evaluate(parts(term)[at : at + 1])[0] if term[1:] else np.ones(len(partial))
        rows, side = np.flatnonzero(rest), 1 if component.shape == "below" else -1
        rows = rows[np.argsort(side * evaluate.values[component.column, rows])]
        points = evaluate.values[component.column, rows]
        gains = np.cumsum((rest * (2 * partial - strength * rest))[rows])[:-1]
        cuts = np.flatnonzero(np.abs(np.diff(points)) > _TIED)
        if len(cuts):
            cut = cuts[gains[cuts].argmax()]
            shift = points[cut : cut + 2].mean() - evaluate.bins.edge(component._replace(shift=0.0))
            term = (*term[:at], component._replace(shift=float(shift)), *term[at + 1 :])
    return term
