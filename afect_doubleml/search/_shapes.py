"""The dictionary: shapes of one covariate, and products of up to three of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from ..tables import Array

BINS = 32  # per covariate: fine enough to tell the shapes apart, and a bin's number fits a byte
MOST_COMPONENTS = 3  # of a product; a fourth would add far more candidates than real terms
_PRODUCT_LIMIT = 5.0  # standard deviations at which a covariate is clipped inside a product
_NORMAL_SCORES = np.linspace(-3, 3, 13)  # of the quantiles that must differ in a continuous column
_FREQUENCIES = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6)  # per sd, √2 apart so that neighbours overlap
_BUMP_WIDTH = 0.1  # in ranks, so that bumps two bins apart overlap
_FLAT = 20.0  # a bell's exponent beyond which it is flat; far smaller numbers are slow to multiply
_SKEWED = 0.2  # sds between median and mean; a lognormal with σ = 0.5 has about this
_TIED = 1e-6  # quantiles closer than this are one value
_MANY_ROWS = 1_000  # from which NumPy's interpolation is the slower
_EDGE_MARGIN = 1e-3  # sds; keeps rounding from moving tied values across an edge


def bounded(values: Array) -> Array:
    return values.clip(-_PRODUCT_LIMIT, _PRODUCT_LIMIT)


def bell(offsets: Array) -> Array:
    exponents = offsets * -offsets
    return np.exp(exponents.clip(-_FLAT, 0.0, out=exponents), out=exponents)


@dataclass(frozen=True)
class Shape:
    """A family of functions of one covariate's standardised value, or of its rank.

    The screen tries each of ``parameters``. A shape with a ``mirror`` turns at a point, and its
    parameter is the bin at whose upper edge it does. ``formula`` is how a source writes it.
    """

    function: Callable[[Array, Array | float], Array]
    parameters: Sequence[float] = ()
    of_rank: bool = False
    mirror: str | None = None
    formula: str = "spline({})"


# To add a shape, add it here. Of two that fit equally well, the earlier is chosen.
SHAPES = {
    "line": Shape(lambda x, _: bounded(x), (0,), formula="{}"),
    "square": Shape(lambda x, _: bounded(x) ** 2, (0,), formula="{} ** 2"),
    "sine": Shape(lambda x, at: np.sin(at * x), _FREQUENCIES),
    # A slower cosine is a square with the wrong tails.
    "cosine": Shape(lambda x, at: np.cos(at * x), _FREQUENCIES[1:]),
    "rank": Shape(lambda x, at: np.cos(np.pi * at * x), (1, 2, 3, 4, 5, 6, 8, 10), of_rank=True),
    "bump": Shape(
        lambda x, at: bell((x - (at + 1) / BINS) / _BUMP_WIDTH),
        range(1, BINS - 1, 2),
        of_rank=True,
    ),
    "above": Shape(lambda x, at: x > at, range(BINS - 1), mirror="below"),
    "below": Shape(lambda x, at: x <= at, mirror="above"),
    "rise": Shape(
        lambda x, at: np.maximum(x - at, 0), (1, 3, 7, 11, 15, 19, 23, 27, 29), mirror="fall"
    ),
    "fall": Shape(lambda x, at: np.maximum(at - x, 0), mirror="rise"),
}
SCREENED = {name: shape.parameters for name, shape in SHAPES.items() if shape.parameters}
STEPS = ("above", "below")


class Component(NamedTuple):
    """One shape of one covariate."""

    column: int
    shape: str = "line"
    parameter: float = 0
    shift: float = 0.0  # of a step, from its bin's edge


# A product of steps is the indicator of a tree's node.
Product: TypeAlias = tuple[Component, ...]


def is_line(product: Product) -> bool:
    return len(product) == 1 and product[0].shape == "line"


def mirrors(product: Product) -> list[Product]:
    """The products in which one step or hinge faces the other way."""
    return [
        (*product[:i], Component(column, mirror, parameter, shift), *product[i + 1 :])
        for i, (column, shape, parameter, shift) in enumerate(product)
        if (mirror := SHAPES[shape].mirror)
    ]


def parts(product: Product) -> list[Product]:
    """The products that lack one component."""
    return [product[:i] + product[i + 1 :] for i in range(len(product))] if product[1:] else []


@dataclass(frozen=True)
class Bins:
    """Quantile bins of each standardised column: (columns, bins) arrays, with one edge fewer.

    ``skewed`` marks the columns that are continuous, with a median far from their mean of zero.
    """

    edges: Array
    centers: Array
    counts: Array
    skewed: Array

    @cached_property
    def ranks(self) -> Array:
        total = np.cumsum(self.counts, axis=1)
        return (total - self.counts / 2) / total[:, -1:]

    def table(self, name: str, columns: Array) -> Array:
        """A family of shapes at the bins' centres: (columns, parameters, bins)."""
        shape = SHAPES[name]
        parameters = np.array(shape.parameters)
        at = self.edges[columns][:, parameters, None] if shape.mirror else parameters[:, None]
        points = (self.ranks if shape.of_rank else self.centers)[columns, None]
        return shape.function(points.astype(np.float32), at.astype(np.float32))

    def edge(self, component: Component) -> float:
        return float(self.edges[component.column, int(component.parameter)]) + component.shift

    def rank(self, column: int, values: Array) -> Array:
        used = self.counts[column] > 0
        centers, ranks = self.centers[column][used], self.ranks[column][used]
        if len(values) < _MANY_ROWS:
            return np.interp(values, centers, ranks)
        pieces = np.zeros((3, len(centers) + 1), values.dtype)
        pieces[0, 1:], pieces[1, 1:], pieces[1, 0] = centers, ranks, ranks[0]
        pieces[2, 1:-1] = (ranks[1:] - ranks[:-1]) / (centers[1:] - centers[:-1])
        starts, levels, slopes = pieces.take(_count_under(pieces[0, 1:], values), axis=1)
        return levels + slopes * (values - starts)


def _count_under(edges: Array, values: Array) -> Array:
    """For each value. A comparison with every edge is faster than a search, which branches."""
    return (values > edges[:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)


def fit_bins(values: Array) -> tuple[Bins, Array]:
    """The bins, and each value's bin."""
    columns, rows = values.shape
    ordered = np.sort(values, axis=1)
    at = np.maximum(np.arange(1, BINS) * rows // BINS - 1, 0)
    edges = ordered[:, at] + _EDGE_MARGIN
    codes = np.empty((columns, rows), dtype=np.uint8)
    ends = np.full((columns, BINS), rows)
    binary = ((edges == edges[:, :1]) | (edges == edges[:, -1:])).all(axis=1)
    for column, (row, own) in enumerate(zip(values, edges, strict=True)):
        ends[column, :-1] = ordered[column].searchsorted(own, side="right")
        if binary[column]:  # at most two distinct edges, so two comparisons place a row
            codes[column] = (row > own[0]) * np.uint8(np.count_nonzero(own == own[0]))
            codes[column, row > own[-1]] = BINS - 1
        else:
            codes[column] = _count_under(own, row)
    counts = ends.copy()
    counts[:, 1:] -= ends[:, :-1]
    starts, sums = ends - counts + rows * np.arange(columns)[:, None], np.zeros(counts.shape)
    if columns:
        sums[counts > 0] = np.add.reduceat(ordered.ravel(), starts[counts > 0], dtype=float)
    quantiles = ordered[:, np.rint(ndtr(_NORMAL_SCORES) * (rows - 1)).astype(int)].astype(float)
    skewed = np.abs(quantiles[:, len(_NORMAL_SCORES) // 2]) > _SKEWED
    skewed &= (quantiles[:, 1:] - quantiles[:, :-1] > _TIED).all(axis=1)
    return Bins(edges.astype(float), sums / np.maximum(counts, 1), counts, skewed), codes


class Evaluator:
    """Products on fixed rows, in the precision of ``values``, computing each component once."""

    def __init__(self, bins: Bins, values: Array) -> None:
        self.bins, self.values = bins, values
        self._components: dict[Component, Array] = {}
        self._ranks: dict[int, Array] = {}

    def __call__(self, products: Sequence[Product]) -> Array:
        """A (products, rows) array."""
        result = np.empty((len(products), self.values.shape[1]), self.values.dtype)
        for at, product in enumerate(products):
            first = product[0]
            if len(product) > 1:
                row = np.multiply(self._component(first), self._component(product[1]), result[at])
                for component in product[2:]:
                    row *= self._component(component)
            else:
                is_plain = first.shape == "line"
                result[at] = self.values[first.column] if is_plain else self._component(first)
        return result

    def _component(self, component: Component) -> Array:
        if (found := self._components.get(component)) is None:
            column, shape = component.column, SHAPES[component.shape]
            values = self.values[column]
            if shape.of_rank and column not in self._ranks:
                self._ranks[column] = self.bins.rank(column, values).astype(
                    values.dtype, copy=False
                )
            at = self.bins.edge(component) if shape.mirror else component.parameter
            found = shape.function(self._ranks[column] if shape.of_rank else values, at)
            self._components[component] = found = found.astype(self.values.dtype, copy=False)
        return found
