"""Find the terms of the dictionary that predict some targets."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..tables import Array, centered, row_sds
from ._columns import RESOLUTION
from ._indexes import find_indexes
from ._levels import Repeats, level_effects
from ._proposals import Proposals
from ._regions import sharpen
from ._residuals import BETWEEN, ClippedResiduals
from ._screen import Screen
from ._shapes import (
    STEPS,
    Bins,
    Component,
    Evaluator,
    Product,
    fit_bins,
    is_line,
)
from ._stepwise import Stepwise, chance_gain, products

MAX_TERMS = 100  # the work of the search grows with their square
_ROUNDS = 6  # of proposing and selecting; each can add one component to a term already found
_NEVER_SLIGHT = 80.0  # a round's gain; large samples are thinned, so √n understates what matters
_MOST_GROUPINGS = 4  # with level effects; each is a further pass over the rows
_COMPETITORS = 4  # per strong term; twice as many recover little more of what its noise loses
_UNITS_PER_COMPETITOR = 50  # training rows or clusters, so that they add little variance
_UNITS_PER_COEFFICIENT = 2  # beside all squares, so that half of the units are left for the noise
_ROWS_PER_TERM = 6  # with fewer, the gains are no longer close to chi-squared

_FALSE_FINDS = 0.5  # useless terms let in per kind, on average
_LINE_LENIENCY = 3  # times as many useless lines, since small real ones are common
_SQUARE_CAUTION = 2  # times fewer useless squares, whose noise is taken from a fit that holds them
_CLEAR = 5.0  # the gain beyond its threshold that about a tenth of false finds reach
_STRONG = 2.0  # times its threshold: a gain that chance does not give
# Where finds that are not strong are twice as many as by chance, and hold this share of the gain
# of all finds, as many real terms are likely to lie under the threshold.
_MANY_WEAK, _WEAK_SHARE = 6, 1 / 3


@dataclass(frozen=True)
class Selection:
    """The terms found, best first.

    A term's entry in ``gains`` is what it adds to those before it, and in ``partial_gains`` what it
    adds to all the others. A curve that is nearly a line comes late, although it may add the most.

    Terms may also use ``indexes``, linear combinations of the columns that are numbered after them.
    ``groupings`` are the positions of the repeated covariates whose levels have effects.
    ``unfinished`` says that the search was still finding strong terms when it had to stop, or that
    its finds are so many and weak that it will have missed others.

    ``competitors`` would have entered, had a similar term not fitted better. Noise decides such
    contests, so the winner alone spans only most of the true shape.
    """

    bins: Bins
    indexes: Array
    terms: tuple[Product, ...]
    gains: tuple[float, ...]
    partial_gains: tuple[float, ...]
    groupings: tuple[int, ...] = ()
    unfinished: bool = False
    competitors: tuple[Product, ...] = ()

    def evaluate(self, values: Array) -> Array:
        """A row for each term and then each competitor, from standardised (columns, rows)."""
        evaluate = Evaluator(self.bins, _with_indexes(values, self.indexes))
        return evaluate(self.terms + self.competitors)

    def is_skewed(self, term: Product) -> bool:
        return any(self.bins.skewed[component.column] for component in term)


def standardise(targets: Array) -> Array:
    """The rows of (targets, rows) that vary, with mean 0 and variance 1."""
    deviations = centered(targets)
    sds = row_sds(deviations)
    varies = varying(targets, sds)
    return deviations / sds if varies.all() else deviations[varies] / sds[varies]


def varying(targets: Array, sds: Array) -> Array:
    """Which rows of (targets, rows) are not constant, given a column of their ``sds``."""
    return sds[:, 0] > RESOLUTION * np.abs(targets).max(axis=1)


def term_limit(most: int, rows: int) -> int:
    return max(min(most, rows // _ROWS_PER_TERM), 1)


def select(
    values: Array,
    repeats: Repeats,
    targets: Array,
    limit: int,
    clusters: Array | None,
    *,
    residuals: bool = False,
    named: bool = False,
    false_finds: float = _FALSE_FINDS,
) -> tuple[Selection, Array]:
    """Choose up to ``limit`` terms. ``values`` and ``targets`` are standardised rows.

    ``residuals`` are targets from which a learner may have taken the lines. Terms that are
    ``named`` are for people to read, and have no indexes or competitors. The selection comes with
    what its ``evaluate`` gives on these rows, in single precision.
    """
    loadings = np.empty((0, len(values)))
    values = values.astype(np.float32)  # ample for choosing terms, and twice as fast
    if not len(values) or not len(targets):
        return Selection(fit_bins(values)[0], loadings, (), (), ()), values[:0]
    search = _Search(targets, limit, clusters, false_finds)
    search.absorb(repeats, repeats.declared)  # before their dummies fill the budget
    lines: list[Product] = [(Component(j),) for j in range(len(values))]
    threshold = search.threshold(len(values) / _LINE_LENIENCY)
    most = max(limit // 2, 1) if named else limit  # many lines must not hide a curve
    coefficients = search.step(lines, values.copy(), np.full(len(lines), threshold), most)
    search.absorb(repeats, repeats.many)  # before steps and curves do
    if not named:
        loadings = find_indexes(values, search.left.whitener @ coefficients.T, search.left.white)
    values = _with_indexes(values, loadings)
    bins, codes = fit_bins(values)
    evaluate = Evaluator(bins, values)
    screen = Screen(values, bins, codes, search.left.white)
    proposals = Proposals(screen, evaluate, search.threshold)
    # A gain of √n can stand for a bias of one standard error, and the next round gains less.
    slight_gain = min(np.sqrt(values.shape[1]), _NEVER_SLIGHT)
    for round_ in range(_ROUNDS):
        before = set(search.found)
        pool = search.pool(proposals, first=round_ == 0)
        # A curve is judged beside its covariate's line.
        for column in sorted(
            {f.column for term in pool for f in term}.intersection(range(len(lines)))
        ):
            pool.setdefault(lines[column], threshold)
        if not pool:
            break
        terms = sorted(pool, key=lambda term: (term not in before, len(term) - is_line(term)))
        search.step(
            terms, evaluate(terms), np.array([pool[term] for term in terms]), limit, residuals
        )
        news = [found for term, found in search.found.items() if term not in before]
        search.sharpen(evaluate, before)
        slight = round_ and sum(found.gain for found in news) < slight_gain
        if slight or not any(found.clear for found in news):
            break
    else:
        search.unfinished |= any(found.strong for found in news)
    search.add_squares(evaluate, screen.curved[screen.curved < len(lines)].tolist())
    search.unfinished |= search.finds_are_weak()
    search.absorb(repeats, repeats.sizes > 0)
    terms = list(search.found)
    stepwise = search.regression(evaluate, terms)
    ranked = stepwise.rank(min(limit, len(terms)))
    best, gains = tuple(terms[j] for j, _ in ranked), tuple(gain for _, gain in ranked)
    partial = tuple(stepwise.gains()[[j for j, _ in ranked]].clip(0))
    competitors = () if named else search.competitors(evaluate, best)
    groupings, unfinished = tuple(search.groupings), search.unfinished
    selection = Selection(bins, loadings, best, gains, partial, groupings, unfinished, competitors)
    return selection, evaluate(best + competitors)


@dataclass(frozen=True)
class _Found:
    gain: float
    threshold: float

    @property
    def clear(self) -> bool:
        return self.gain > self.threshold + _CLEAR

    @property
    def strong(self) -> bool:
        return self.gain > _STRONG * self.threshold


class _Search:
    """The terms found so far, and the residuals that they leave."""

    def __init__(
        self, targets: Array, limit: int, clusters: Array | None, false_finds: float
    ) -> None:
        self.targets, self.limit, self.false_finds = targets, limit, false_finds
        self.clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]
        self.units = targets.shape[1] if self.clusters is None else int(self.clusters.max()) + 1
        self.found: dict[Product, _Found] = {}
        self.groupings: list[int] = []
        self.unfinished = False
        self._contenders: dict[Product, None] = {}  # the terms that once were over their threshold
        self._effects: dict[Product, Array] = {}
        self.left = ClippedResiduals(targets, np.zeros_like(targets))

    def threshold(self, candidates: float) -> float:
        return chance_gain(len(self.targets), self.false_finds / max(candidates, 1))

    def absorb(self, repeats: Repeats, among: Array) -> None:
        """Take out of the targets the level effects of those ``among`` the groupings with any."""
        among = among.copy()
        while len(self.groupings) < _MOST_GROUPINGS:
            among[self.groupings] = False
            if not among.any() or (best := repeats.strongest(self.left.white, among)) is None:
                return
            self.groupings.append(best)
            codes = repeats.codes[best]
            effects = level_effects(self.targets - self.left.fitted, codes, repeats.sizes[best])
            self.targets = centered(self.targets - effects.values[:, codes])
            self.left = ClippedResiduals(self.targets, self.left.fitted)

    def pool(self, proposals: Proposals, first: bool) -> dict[Product, float]:
        """The next pool of terms, with the gain that each needs."""
        pool = {term: found.threshold for term, found in self.found.items()}
        clear = [term for term, found in self.found.items() if found.clear]
        clear.sort(key=lambda term: (is_line(term), -self.found[term].gain))
        proposals.add(pool, self.left, clear, first)
        return pool

    def step(
        self,
        terms: list[Product],
        columns: Array,
        thresholds: Array,
        limit: int,
        with_lines: bool = False,
    ) -> Array:
        """Run stepwise regression on a pool that holds the terms found so far.

        ``with_lines`` starts from all the pool's lines, and only then drops the useless ones.
        ``columns`` is overwritten.
        """
        stepwise = Stepwise(_center(columns), self.left.working)
        stepwise.add([j for j, term in enumerate(terms) if term in self.found])
        inflation = self.left.design_effects(columns, stepwise.lengths, self.clusters)
        needed, added = thresholds * inflation, []
        self._contenders |= dict.fromkeys(compress(terms, stepwise.gains() > needed))
        if with_lines:
            lines = [j for j, term in enumerate(terms) if is_line(term) and term not in self.found]
            stepwise.add(lines)
            added = [(j, needed[j]) for j in lines]
            free = np.where([is_line(term) for term in terms], 0.0, needed)
            added += stepwise.run(free, limit + len(lines))
        for j, gain in added + stepwise.run(needed, limit):
            self.found.setdefault(terms[j], _Found(gain / inflation[j], thresholds[j]))
        self.unfinished = bool(((stepwise.gains() > _STRONG * needed) & ~stepwise.inside).any())
        coefficients = stepwise.coefficients
        self._effects = {terms[j]: coefficients[j] for j in stepwise.inside.nonzero()[0].tolist()}
        self.found = {term: found for term, found in self.found.items() if term in self._effects}
        self.left = ClippedResiduals(self.targets, _fitted(coefficients, columns))
        return coefficients

    def sharpen(self, evaluate: Evaluator, old: set[Product]) -> None:
        """Place the steps of strong new terms exactly."""
        moved = {}
        for term, found in self.found.items():
            if term not in old and found.strong and any(f.shape in STEPS for f in term):
                effects = self.left.whitener @ self._effects[term]
                moved[term] = sharpen(term, evaluate, self.left.white, effects)
        if moved:
            self.found = {moved.get(term, term): found for term, found in self.found.items()}
            self._drop_redundant(evaluate)

    def add_squares(self, evaluate: Evaluator, covariates: list[int]) -> None:
        """Judge each covariate's square in a model that has all of them.

        One at a time, each curve counts as noise against the others, and against itself as uneven
        noise. Among few units that keeps them all out.
        """
        lines: list[Product] = [(Component(j),) for j in covariates]
        squares: list[Product] = [(Component(j, "square"),) for j in covariates]
        terms = list(dict.fromkeys([*squares, *lines, *filter(is_line, self.found)]))
        if not squares or _UNITS_PER_COEFFICIENT * len(terms) > self.units:
            return
        columns = _center(evaluate(terms))
        stepwise = Stepwise(columns, self.targets)
        stepwise.add(range(len(terms))[::-1])  # a binary covariate's square repeats its line
        left = ClippedResiduals(self.targets, _fitted(stepwise.coefficients, columns))
        stepwise.retarget(columns, left.working)
        gains = stepwise.gains() / left.design_effects(columns, stepwise.lengths, self.clusters)
        needed, before = self.threshold(len(squares) * _SQUARE_CAUTION), len(self.found)
        needed_by_lines = self.threshold(len(lines) / _LINE_LENIENCY)
        for j, (square, line) in enumerate(zip(squares, lines, strict=True)):
            if gains[j] > needed and square not in self.found:
                self.found[square] = _Found(gains[j], needed)
                self.found.setdefault(line, _Found(gains[len(squares) + j], needed_by_lines))
        if len(self.found) > before:
            self._drop_redundant(evaluate)

    def finds_are_weak(self) -> bool:
        """Lines are left out, since the basis holds those that are not found as a sum."""
        finds = [found for term, found in self.found.items() if not is_line(term)]
        weak = [found.gain for found in finds if not found.strong]
        return len(weak) >= _MANY_WEAK and sum(weak) > _WEAK_SHARE * sum(f.gain for f in finds)

    def competitors(self, evaluate: Evaluator, best: tuple[Product, ...]) -> tuple[Product, ...]:
        """The contenders that add most to the ``best`` terms."""
        strong = sum(found.strong and not is_line(term) for term, found in self.found.items())
        units = self.units / (1 if self.clusters is None else BETWEEN)
        affordable = min(int(units / _UNITS_PER_COMPETITOR), self.limit - len(best))
        most = min(_COMPETITORS * strong, affordable)
        terms = [*best, *(t for t in self._contenders if t not in best and not is_line(t))]
        if most <= 0 or len(terms) == len(best):
            return ()
        stepwise = self.regression(evaluate, terms)
        stepwise.add(range(len(best)))
        return tuple(terms[j] for j, _ in stepwise.rank(most) if j >= len(best))

    def regression(self, evaluate: Evaluator, terms: list[Product]) -> Stepwise:
        """Of the targets on these terms, of which none has entered yet."""
        return Stepwise(_center(evaluate(terms)), self.left.working)

    def _drop_redundant(self, evaluate: Evaluator) -> None:
        terms, unfinished = list(self.found), self.unfinished
        thresholds = np.array([found.threshold for found in self.found.values()])
        self.step(terms, evaluate(terms), thresholds, self.limit)
        self.unfinished = unfinished


def _center(columns: Array) -> Array:
    columns -= (columns @ np.full(columns.shape[1], 1 / columns.shape[1], np.float32))[:, None]
    return columns


def _fitted(coefficients: Array, columns: Array) -> Array:
    return products(coefficients.T.astype(np.float32), columns.T)


def _with_indexes(values: Array, loadings: Array) -> Array:
    return np.vstack([values, loadings.astype(values.dtype) @ values]) if len(loadings) else values
