"""Everything that one repetition of cross-fitting shows, once its folds have their kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import AfectError
from ..scores import Model
from ..ustats._kernel import Kernel
from .correction import FirstOrder, Kernels, Measured, SecondOrder
from .fourth_order import measure_fourth_order
from .learner_errors import error_pair, learner_errors
from .results import ErrorPair, Estimate, FourthOrder, LearnerError
from .steps import Ladder


@dataclass(frozen=True)
class Level:
    """One rung in one repetition. ``measured`` lists the effects of each estimand."""

    k: float
    size: int | None
    grams: frozenset[str]
    problem: str | None
    measured: dict[str, list[Measured]]


@dataclass(frozen=True)
class Repetition:
    """``theta`` best solves the effect's score, and ``loadings`` has a row per effect."""

    estimates: dict[str, list[Estimate]]
    levels: list[Level]
    headline: int
    error_pairs: list[tuple[ErrorPair, ...]]
    fourth_order: list[tuple[FourthOrder, ...]]
    learners: tuple[LearnerError, ...]
    theta: Array
    loadings: Array


def measure_repetition(
    model: Model,
    rows: Sequence[Array],
    ladders: Sequence[Sequence[Ladder]],
    clusters: Array | None,
    fourth_order: Sequence[tuple[int, int]],
) -> Repetition:
    """``ladders`` has an entry for each fold and, within that, for each space."""
    firsts = {name: FirstOrder(score, clusters) for name, score in model.scores.items()}
    tested = sorted({term.space for term in model.effect.terms}) or [0]
    count = max(len(fold[space].steps) for fold in ladders for space in tested)
    levels, solutions = [], {}
    for rung in range(count):
        measured = {}
        for name, first in firsts.items():
            if (kernels := _kernels(rows, ladders, clusters, rung, name)) is not None:
                second = SecondOrder(first, kernels)
                effects = range(len(first.loadings))
                measured[name] = [
                    _across_folds(second.measure(e), name, len(rows)) for e in effects
                ]
                if name == "effect":
                    solutions[rung] = second
        steps = [fold[space].step(rung) for fold in ladders for space in tested]
        problems = (ladder.step(rung).problem for fold in ladders for ladder in fold)
        grams = frozenset(step.gram for step in steps if step.gram and "effect" in measured)
        k = float(np.mean([step.k for step in steps]))
        levels.append(Level(k, steps[0].size, grams, next(filter(None, problems), None), measured))
    if not solutions:
        raise AfectError(levels[0].problem)
    # Beyond a fold's rows the statistic is noisier than the estimate that it tests.
    small = [rung for rung in solutions if levels[rung].k < min(map(len, rows))]
    headline = max(small, default=min(solutions))
    second, first = solutions[headline], firsts["effect"]
    second.check_identified()
    weak = any(m.corrected_se is None for m in levels[headline].measured["effect"])
    theta, terms = first.theta if weak else second.theta, model.effect.terms
    wide = _widened(second.kernels, ladders)
    return Repetition(
        estimates={name: solution.estimates for name, solution in firsts.items()},
        levels=levels,
        headline=headline,
        error_pairs=[
            tuple(error_pair(wide, term, theta, loadings) for term in terms)
            for loadings in first.loadings * (not first.exact)
        ],
        fourth_order=[
            tuple(
                measure_fourth_order(
                    rows,
                    [fold[0] for fold in ladders],
                    (headline, headline) if rungs[0] < 0 else rungs,
                    *(side[:, 0] for side in terms[0].pair(theta, loadings)),
                )
                for rungs in fourth_order
            )
            for loadings in first.loadings
        ],
        learners=learner_errors(wide, model),
        theta=theta,
        loadings=first.loadings,
    )


def _kernels(
    rows: Sequence[Array],
    ladders: Sequence[Sequence[Ladder]],
    clusters: Array | None,
    rung: int,
    estimand: str,
) -> Kernels | None:
    by_fold: list[list[Kernel]] = []
    for fold in ladders:
        found = [ladder.step(rung, estimand).kernel for ladder in fold]
        by_fold.append([kernel for kernel in found if kernel is not None])
        if len(by_fold[-1]) < len(found):
            return None
    return Kernels(rows, by_fold, clusters)


def _widened(kernels: Kernels, ladders: Sequence[Sequence[Ladder]]) -> Kernels:
    by_fold = [
        [ladder.wide or kernel for ladder, kernel in zip(fold, found, strict=True)]
        for fold, found in zip(ladders, kernels.by_fold, strict=True)
    ]
    return replace(kernels, by_fold=by_fold)


def _across_folds(measured: Measured, estimand: str, folds: int) -> Measured:
    """Add the covariance between folds.

    A row moves its own fold's statistic, and through the learners it moves the others'. That can
    double the linear variance. For the effect only the learners' noise is doubled, not their
    systematic error, and noise within the basis is at most 2 / (folds − 1) of the pair variance.
    """
    if folds == 1:
        return measured
    extra = measured.linear_variance
    if estimand == "effect":
        extra = min(extra, 2 * measured.pair_variance / (folds - 1))
    return replace(measured, linear_variance=measured.linear_variance + extra)
