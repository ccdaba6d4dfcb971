"""Find the terms of the dictionary that predict some targets."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..tables import Array, centered, group_sums
from ._columns import RESOLUTION
from ._indexes import find_indexes
from ._levels import Repeats, level_effects
from ._regions import grow_regions, sharpen
from ._screen import TRIPLE_COLUMNS, Screen
from ._shapes import (
    MOST_COMPONENTS,
    STEPS,
    Bins,
    Component,
    Evaluator,
    Product,
    fit_bins,
    is_line,
    mirrors,
    parts,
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
_SHAPES_PER_COLUMN = 10  # about how many independent shapes the dictionary has
_CLEAR = 5.0  # the gain beyond its threshold that about a tenth of false finds reach
_STRONG = 2.0  # times its threshold: a gain that chance does not give
# Where finds that are not strong are twice as many as by chance, and hold this share of the gain
# of all finds, as many real terms are likely to lie under the threshold.
_MANY_WEAK, _WEAK_SHARE = 6, 1 / 3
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

_BETWEEN = 2.0  # a useless term between clusters costs far more than one between rows
_EVEN = 1.1  # a column's noise may be this much above the average by chance
_OUTLIER = 3.5  # sds at which residuals are clipped, which leaves normal ones nearly whole
_CLIPPINGS = 2  # the first sd is itself inflated by the outliers
_JITTER = 1e-5  # lets targets that are fitted exactly be whitened
_TINY = 1e-12  # stands for a zero divisor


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
    deviations = centered(targets[varying(targets)])
    return deviations / deviations.std(axis=1, keepdims=True)


def varying(targets: Array) -> Array:
    """Which rows of (targets, rows) are not constant."""
    return centered(targets).std(axis=1) > RESOLUTION * np.abs(targets).max(axis=1)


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
) -> Selection:
    """Choose up to ``limit`` terms. ``values`` and ``targets`` are standardised rows.

    ``residuals`` are targets from which a learner may have taken the lines. Terms that are
    ``named`` are for people to read, and have no indexes or competitors.
    """
    loadings = np.empty((0, len(values)))
    values = values.astype(np.float32)  # ample for choosing terms, and twice as fast
    if not len(values) or not len(targets):
        return Selection(fit_bins(values)[0], loadings, (), (), ())
    search = _Search(targets, limit, clusters, false_finds)
    search.absorb(repeats, repeats.declared)  # before their dummies fill the budget
    lines: list[Product] = [(Component(j),) for j in range(len(values))]
    threshold = search.threshold(len(values) / _LINE_LENIENCY)
    most = max(limit // 2, 1) if named else limit  # many lines must not hide a curve
    coefficients = search.step(lines, values.copy(), np.full(len(lines), threshold), most)
    search.absorb(repeats, repeats.many)  # before steps and curves do
    if not named:
        loadings = find_indexes(values, search.whitener @ coefficients.T, search.white)
    values = _with_indexes(values, loadings)
    bins, codes = fit_bins(values)
    evaluate = Evaluator(bins, values)
    screen = Screen(values, bins, codes, search.white)
    # A gain of √n can stand for a bias of one standard error, and the next round gains less.
    slight_gain = min(np.sqrt(values.shape[1]), _NEVER_SLIGHT)
    for round_ in range(_ROUNDS):
        before = set(search.found)
        pool = search.propose(screen, evaluate, first=round_ == 0)
        # A curve is judged beside its covariate's line.
        for column in sorted({f.column for term in pool for f in term if f.column < len(lines)}):
            pool.setdefault(lines[column], threshold)
        if not pool:
            break
        terms = sorted(pool, key=lambda term: (term not in before, not is_line(term), len(term)))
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
    stepwise = Stepwise(centered(evaluate(terms)), search.working)
    ranked = stepwise.rank(min(limit, len(terms)))
    best, gains = tuple(terms[j] for j, _ in ranked), tuple(gain for _, gain in ranked)
    partial = tuple(stepwise.gains()[[j for j, _ in ranked]].clip(0))
    competitors = () if named else search.competitors(evaluate, best)
    groupings, unfinished = tuple(search.groupings), search.unfinished
    return Selection(bins, loadings, best, gains, partial, groupings, unfinished, competitors)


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
        self._barren: dict[Product, Array] = {}  # parents with no good child, and the noise then
        self._refit(np.zeros_like(targets))

    def threshold(self, candidates: float) -> float:
        return chance_gain(len(self.targets), self.false_finds / max(candidates, 1))

    def absorb(self, repeats: Repeats, among: Array) -> None:
        """Take out of the targets the level effects of those ``among`` the groupings with any."""
        among = among.copy()
        while len(self.groupings) < _MOST_GROUPINGS:
            among[self.groupings] = False
            if (best := repeats.strongest(self.white, among)) is None:
                return
            self.groupings.append(best)
            codes = repeats.codes[best]
            effects = level_effects(self.targets - self.fitted, codes, repeats.sizes[best])
            self.targets = centered(self.targets - effects.values[:, codes])
            self._refit(self.fitted)

    def propose(self, screen: Screen, evaluate: Evaluator, first: bool) -> dict[Product, float]:
        """The next pool of terms, with the gain that each needs."""
        residuals = self.white
        pool = {term: found.threshold for term, found in self.found.items()}
        clear = [t for t, found in self.found.items() if found.clear]
        clear.sort(key=lambda term: (is_line(term), -self.found[term].gain))
        bent = {f.column for term in clear if not is_line(term) for f in term}
        curved, paired = len(screen.curved), len(screen.paired)

        def offer(term: Product, score: float, near: float, anywhere: float) -> None:
            # Few candidates lie among the covariates known to matter, so they need less.
            needed = near if all(f.column in bent for f in term) else anywhere
            if score > (_WORTH_FITTING_PAIR if _is_pair(term) else _WORTH_FITTING) * needed:
                for variant in (term, *(mirrors(term) if len(term) > 1 else ())):
                    pool.setdefault(variant, needed)

        near = self.threshold(len(bent) * _SHAPES_PER_COLUMN / 2)
        anywhere = self.threshold(len(screen.codes) * _SHAPES_PER_COLUMN)
        count = min(_CURVES + _CURVES_PER_BENT * len(bent), _MOST_CURVES)
        for term, score in screen.curves(residuals, count):
            offer(term, score, near, anywhere)
        anywhere = self.threshold(paired * (paired - 1) / 2)
        # The more products are found, the likelier a further one is real.
        known = sum(map(_is_pair, clear))
        near = min(self.threshold(len(bent) ** 2 / 2 / max(known, 1)), anywhere)
        pairs = screen.pairs(residuals, _PAIRS)
        for term, score in pairs:
            offer(term, score, near, anywhere)
        if first:
            promising = [term for term, score in pairs[:_REGION_PAIRS] if score > anywhere]
            for term in grow_regions(screen, evaluate, residuals, promising) if promising else ():
                pool[term] = self.threshold((curved * _SHAPES_PER_COLUMN / 2) ** len(term))
            anywhere = self.threshold(2 * min(paired, TRIPLE_COLUMNS) ** 3)
            for term, score in screen.triples(residuals, _TRIPLES):
                offer(term, score, anywhere, anywhere)
        if curved > 1 and (parents := _parents(clear)):
            near = self.threshold(len(parents) * len(bent) * _SHAPES_PER_COLUMN)
            anywhere = self.threshold(2 * len(parents) * curved * _SHAPES_PER_COLUMN)
            noise = self.residuals.var(axis=1)
            parents = [p for p in parents if np.any(noise < _QUIETER * self._barren.get(p, np.inf))]
            if parents:
                children = screen.children(residuals, parents, evaluate(parents), _CHILDREN)
                for term, score in children.best:
                    offer(term, score, near, anywhere)
                barren = children.scores < anywhere
                self._barren |= dict.fromkeys(compress(parents, barren), noise)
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
        columns -= (columns @ np.full(columns.shape[1], 1 / columns.shape[1], np.float32))[:, None]
        stepwise = Stepwise(columns, self.working)
        for j, term in enumerate(terms):
            if term in self.found:
                stepwise.add(j)
        inflation = self._design_effects(columns, stepwise.lengths + _TINY)
        needed, added = thresholds * inflation, []
        self._contenders |= dict.fromkeys(compress(terms, stepwise.gains() > needed))
        if with_lines:
            lines = [j for j, term in enumerate(terms) if is_line(term) and term not in self.found]
            for j in lines:
                stepwise.add(j)
            added = [(j, needed[j]) for j in lines]
            free = np.where([is_line(term) for term in terms], 0.0, needed)
            added += stepwise.run(free, limit + len(lines))
        for j, gain in added + stepwise.run(needed, limit):
            self.found.setdefault(terms[j], _Found(gain / inflation[j], thresholds[j]))
        self.unfinished = bool(np.any((stepwise.gains() > _STRONG * needed) & ~stepwise.inside))
        inside = {terms[j] for j in np.flatnonzero(stepwise.inside)}
        self.found = {term: found for term, found in self.found.items() if term in inside}
        coefficients, used = stepwise.coefficients, np.flatnonzero(stepwise.inside)
        self._refit(coefficients[used].T.astype(np.float32) @ columns[used])
        self._effects = {terms[j]: coefficients[j] for j in used}
        return coefficients

    def sharpen(self, evaluate: Evaluator, old: set[Product]) -> None:
        """Place the steps of strong new terms exactly."""
        whitener, moved = self.whitener, {}
        for term, found in self.found.items():
            stepped = any(component.shape in STEPS for component in term)
            if stepped and term not in old and found.strong:
                effects = whitener @ self._effects[term]
                moved[term] = sharpen(term, evaluate, self.white, effects)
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
        fitted, columns = self.fitted, centered(evaluate(terms))
        gram = columns @ columns.T

        def whole(targets: Array) -> Stepwise:
            stepwise = Stepwise(columns, targets, gram)
            for j in reversed(range(len(terms))):  # a binary covariate's square repeats its line
                stepwise.add(j)
            return stepwise

        self._refit(whole(self.targets).coefficients.T.astype(np.float32) @ columns)
        stepwise = whole(self.working)
        gains = stepwise.gains() / self._design_effects(columns, stepwise.lengths + _TINY)
        needed, before = self.threshold(len(squares) * _SQUARE_CAUTION), len(self.found)
        needed_by_lines = self.threshold(len(lines) / _LINE_LENIENCY)
        for j, (square, line) in enumerate(zip(squares, lines, strict=True)):
            if gains[j] > needed and square not in self.found:
                self.found[square] = _Found(gains[j], needed)
                self.found.setdefault(line, _Found(gains[len(squares) + j], needed_by_lines))
        self._refit(fitted)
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
        units = self.units / (1 if self.clusters is None else _BETWEEN)
        affordable = min(int(units / _UNITS_PER_COMPETITOR), self.limit - len(best))
        most = min(_COMPETITORS * strong, affordable)
        terms = [*best, *(t for t in self._contenders if t not in best and not is_line(t))]
        if most <= 0 or len(terms) == len(best):
            return ()
        stepwise = Stepwise(centered(evaluate(terms)), self.working)
        for j in range(len(best)):
            stepwise.add(j)
        return tuple(terms[j] for j, _ in stepwise.rank(most) if j >= len(best))

    def _drop_redundant(self, evaluate: Evaluator) -> None:
        terms, unfinished = list(self.found), self.unfinished
        thresholds = np.array([found.threshold for found in self.found.values()])
        self.step(terms, evaluate(terms), thresholds, self.limit)
        self.unfinished = unfinished

    def _refit(self, fitted: Array) -> None:
        """Clip the residuals, so that a few wild rows do not decide the selection."""
        residuals = self.targets - fitted
        for _ in range(_CLIPPINGS):
            limit = _OUTLIER * residuals.std(axis=1, keepdims=True)
            residuals = np.clip(residuals, -limit, limit)
        self.residuals = centered(residuals)
        self.fitted, self.working = fitted, fitted + self.residuals
        noise = self.residuals @ self.residuals.T / self.residuals.shape[1]
        noise += _JITTER * np.eye(len(noise))
        # Triangular, so that the outcome, which comes first, is taken net of the others.
        self.whitener = np.linalg.inv(np.linalg.cholesky(noise[::-1, ::-1]))[:, ::-1]
        self.white = (self.whitener @ self.residuals).astype(np.float32)

    def _design_effects(self, columns: Array, lengths: Array) -> Array:
        """How much uneven noise, and correlation within clusters, inflate each column's gain."""
        residuals = self.white
        sums = products(residuals**2, columns**2)
        uneven = np.maximum(sums.max(axis=0) / lengths / _EVEN, 1)
        if self.clusters is None:
            return uneven
        sizes = np.bincount(self.clusters)
        shared = np.sum(group_sums(residuals.T, self.clusters) ** 2) - np.sum(residuals**2)
        correlation = max(shared / len(residuals) / max(sizes @ (sizes - 1), 1), 0.0)
        between = np.sum(group_sums(columns.T, self.clusters) ** 2, axis=0)
        return uneven + _BETWEEN * correlation * np.maximum(between / lengths - 1, 0)


def _is_pair(term: Product) -> bool:
    return len(term) == 2 and all(component.shape == "line" for component in term)


def _parents(clear: list[Product]) -> list[Product]:
    """Terms to extend by a component: those found, their mirror images, and their parts."""
    parents: dict[Product, None] = {}
    for term in clear:
        parents |= dict.fromkeys(
            ([term, *mirrors(term)] if len(term) < MOST_COMPONENTS else []) + parts(term)
        )
    lines = [parent for parent in parents if is_line(parent)]
    return [parent for parent in parents if parent not in lines[_LINE_PARENTS:]][:_PARENTS]


def _with_indexes(values: Array, loadings: Array) -> Array:
    return np.vstack([values, loadings.astype(values.dtype) @ values]) if len(loadings) else values
