"""Which terms a round of the search fits exactly, and the gain that each of them needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import compress

from ..tables import Array, row_sds
from ._regions import grow_regions
from ._residuals import ClippedResiduals
from ._screen import TRIPLE_COLUMNS, Screen
from ._shapes import MOST_COMPONENTS, Evaluator, Product, is_line, mirrors, parts

_SHAPES_PER_COLUMN = 10  # about how many independent shapes the dictionary has
_WORTH_FITTING = 0.5  # of its threshold: a screened score can understate a gain by this much
_WORTH_FITTING_PAIR = 0.7  # the same for a product of two lines, whose score is nearly its gain
_QUIETER = 0.8  # a parent with no good child is tried again once the noise falls to this share

# How many candidates of each kind a round fits exactly. More cost time, and fewer cost rounds.
_CURVES, _CURVES_PER_BENT, _MOST_CURVES = 12, 4, 44
_PAIRS = 32
_REGION_PAIRS = 3  # the best pairs, from whose quadrants regions grow
_TRIPLES = 4
_CHILDREN = 16
_PARENTS = 20
_LINE_PARENTS = 4  # products of two lines are screened in full elsewhere


class Proposals:
    """``threshold`` gives the gain that a term needs, from the number of its kind."""

    def __init__(
        self, screen: Screen, evaluate: Evaluator, threshold: Callable[[float], float]
    ) -> None:
        self._screen, self._evaluate, self._threshold = screen, evaluate, threshold
        self._barren: dict[Product, Array] = {}  # parents with no good child, and the noise then

    def add(
        self,
        pool: dict[Product, float],
        residuals: ClippedResiduals,
        clear: list[Product],
        first: bool,
    ) -> None:
        """Add to the ``pool``. ``clear`` are the terms that are plainly real, best curves first."""
        screen, threshold, white = self._screen, self._threshold, residuals.white
        bent = {f.column for term in clear if not is_line(term) for f in term}
        curved, paired = len(screen.curved), len(screen.paired)

        def offer(scored: Iterable[tuple[Product, float]], near: float, anywhere: float) -> None:
            for term, score in scored:
                # Few candidates lie among the covariates known to matter, so they need less.
                needed = near if bent.issuperset([f.column for f in term]) else anywhere
                if score > (_WORTH_FITTING_PAIR if _is_pair(term) else _WORTH_FITTING) * needed:
                    for variant in (term, *(mirrors(term) if len(term) > 1 else ())):
                        pool.setdefault(variant, needed)

        def least(near: float, anywhere: float) -> float:
            return min(near, anywhere) if bent else anywhere

        near = threshold(len(bent) * _SHAPES_PER_COLUMN / 2)
        anywhere = threshold(len(screen.codes) * _SHAPES_PER_COLUMN)
        count = min(_CURVES + _CURVES_PER_BENT * len(bent), _MOST_CURVES)
        offer(screen.curves(white, count, _WORTH_FITTING * least(near, anywhere)), near, anywhere)
        anywhere = threshold(paired * (paired - 1) / 2)
        # The more products are found, the likelier a further one is real.
        known = sum(map(_is_pair, clear))
        near = min(threshold(len(bent) ** 2 / 2 / max(known, 1)), anywhere)
        pairs = screen.pairs(white, _PAIRS, _WORTH_FITTING_PAIR * least(near, anywhere))
        offer(pairs, near, anywhere)
        if first:
            promising = [term for term, score in pairs[:_REGION_PAIRS] if score > anywhere]
            for term in grow_regions(screen, self._evaluate, white, promising) if promising else ():
                pool[term] = threshold((curved * _SHAPES_PER_COLUMN / 2) ** len(term))
            anywhere = threshold(2 * min(paired, TRIPLE_COLUMNS) ** 3)
            offer(screen.triples(white, _TRIPLES, _WORTH_FITTING * anywhere), anywhere, anywhere)
        if curved > 1 and (parents := _parents(clear)):
            near = threshold(len(parents) * len(bent) * _SHAPES_PER_COLUMN)
            anywhere = threshold(2 * len(parents) * curved * _SHAPES_PER_COLUMN)
            noise, barren = row_sds(residuals.values) ** 2, self._barren
            parents = [
                p for p in parents if p not in barren or (noise < _QUIETER * barren[p]).any()
            ]
            if parents:
                values, floor = self._evaluate(parents), _WORTH_FITTING * least(near, anywhere)
                children = screen.children(white, parents, values, _CHILDREN, floor)
                offer(children.best, near, anywhere)
                barren |= dict.fromkeys(compress(parents, children.scores < anywhere), noise)


def _is_pair(term: Product) -> bool:
    return len(term) == 2 and term[0].shape == "line" == term[1].shape


def _parents(clear: list[Product]) -> list[Product]:
    """Terms to extend by a component: those found, their mirror images, and their parts."""
    parents: dict[Product, None] = {}
    for term in clear:
        parents |= dict.fromkeys(
            ([term, *mirrors(term)] if len(term) < MOST_COMPONENTS else []) + parts(term)
        )
    surplus = set([parent for parent in parents if is_line(parent)][_LINE_PARENTS:])
    return [parent for parent in parents if parent not in surplus][:_PARENTS]
