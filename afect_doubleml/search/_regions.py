"""Grow the nodes of shallow trees: regions bounded in two or three covariates.

No part of a region need predict well on its own, so stepwise growth often misses it. This search
starts from the quadrants of promising pairs, and moves one boundary at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..tables import Array
from ._screen import Screen
from ._shapes import BINS, MOST_COMPONENTS, STEPS, Component, Evaluator, Product, mirrors, parts
from ._stepwise import PREFERENCE, products

_PASSES = 3  # enough to move each boundary of a region once
_BEAM = 3  # regions kept between passes, since the best at first is often a near miss
_TIED = 1e-5  # sds; a step cannot fall between values closer than this


def grow_regions(
    screen: Screen, evaluate: Evaluator, residuals: Array, pairs: Sequence[Product]
) -> list[Product]:
    halves = [
        [[Component(f.column, side, BINS // 2 - 1) for side in STEPS] for f in pair]
        for pair in pairs
    ]
    parents: list[Product] = [quadrant for pair in halves for quadrant in product(*pair)]
    parents += dict.fromkeys((half,) for pair in halves for sides in pair for half in sides)
    best: list[Product] = []
    for _ in range(_PASSES):
        grown = screen.children(residuals, parents, evaluate(parents), 2 * _BEAM, 0.0, steps=True)
        regions = list(dict.fromkeys(best + [r for t, _ in grown.best for r in (t, *mirrors(t))]))
        if not regions:
            break
        values = evaluate(regions)
        sizes = values.sum(axis=1)
        sizes *= 1 - sizes / values.shape[1]
        gains = np.add.reduce(products(residuals, values) ** 2, 0) / np.maximum(sizes, 1)
        gains *= 1 - PREFERENCE * np.arange(len(gains))  # equal regions must not tie
        before, best = best, [regions[j] for j in np.argsort(-gains)[:_BEAM]]
        if before[:1] == best[:1]:
            break
        parents = list(
            dict.fromkeys(p for t in best for p in (t, *parts(t)) if len(p) < MOST_COMPONENTS)
        )
    return best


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
