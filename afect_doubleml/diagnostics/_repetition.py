"""Everything that one repetition of cross-fitting shows, once its folds have their kernels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from ..errors import AfectError
from ..inference import ErrorPair, Estimate, FourthOrder, LearnerError
from ..kernels import Kernel
from ..scores import FirstOrder, Model
from ..tables import Array
from ._arm_weights import arm_weights
from ._confounding import bias_scales
from ._correction import SecondOrder, nudges
from ._few_clusters import cluster_leverage
from ._fold_kernels import Kernels
from ._fold_rows import FoldRows
from ._gains import Refit
from ._kernel_path import KernelPath
from ._learner_errors import SquaredErrors, error_pair, learner_errors
from ._measurement import Measured, measure, with_bias_scale
from ._overlap import Reach, arm_reach
from ._plan import Plan
from ._pooled_kernels import pool
from ._recalibration import Recalibration, recalibrate

# The sizes at which each row's influence is kept: joint intervals need one, combinations all.
Kept = Literal["none", "tested", "all"]


@dataclass(frozen=True)
class SizeResult:
    """One size of the basis in one repetition. ``measured`` lists the effects of each estimand."""

    k: float
    size: int | None
    grams: frozenset[str]
    problem: str | None
    measured: dict[str, list[Measured]]


@dataclass(frozen=True)
class Repetition:
    """``theta`` best solves the effect's score, and ``loadings`` has a row per effect."""

    estimates: dict[str, list[Estimate]]
    size_results: list[SizeResult]
    tested_position: int
    error_pairs: list[tuple[ErrorPair, ...]]
    fourth_order: list[tuple[FourthOrder, ...]]
    learners: tuple[LearnerError, ...]
    theta: Array
    loadings: Array
    recalibrated: bool
    truncated: bool = False
    has_dummies: bool = False
    reach: tuple[Reach, ...] = ()
    riesz: Mapping[int, Array] = field(default_factory=dict)  # each arm's corrected weights
    terms: Array | None = None  # those of a basis on all rows, beyond its lines
    lacks_levels: bool = False  # whether that has no column at all for some level effects

    @property
    def tested(self) -> list[Measured]:
        """Each effect at the tested size."""
        return self.size_results[self.tested_position].measured["effect"]

    def at(self, position: int) -> SizeResult:
        """A learned basis has fewer sizes in some repetitions. Its last stands for the rest."""
        return self.size_results[min(position, len(self.size_results) - 1)]


def measure_repetition(
    given: Model,
    refit: Refit,
    rows: Sequence[Array],
    paths: Sequence[Sequence[KernelPath]],
    clusters: Array | None,
    plan: Plan,
    threads: int,
    kept: Kept,
    between: float,
    *,
    has_sensitivity: bool,
) -> Repetition:
    """``paths`` has an entry for each fold and, within that, for each subspace.

    ``refit`` has the model that is corrected in place of the ``given`` one. ``between`` counts the
    covariates that vary between clusters.
    """
    # On all rows the excess is much of the jackknife, but clusters estimate it too noisily.
    cautious = plan.refined and (clusters is not None or not plan.on_all_rows)
    model = refit.model
    firsts = {name: FirstOrder(score, clusters) for name, score in model.scores.items()}
    tested = sorted({term.subspace for term in model.effect.terms}) or [0]
    count = max(len(fold[subspace].steps) for fold in paths for subspace in tested)
    folds = FoldRows(rows)
    kernels = [
        {name: _kernels(folds, paths, clusters, position, name, threads) for name in firsts}
        for position in range(count)
    ]
    sizes = [
        _size(paths, tested, p, found["effect"] is not None) for p, found in enumerate(kernels)
    ]
    usable = {p: found["effect"] for p, found in enumerate(kernels) if found["effect"] is not None}
    if not usable:
        raise AfectError(sizes[0].problem)
    # Beyond a fold's rows the statistic is noisier than the estimate that it tests.
    small = [position for position in usable if sizes[position].k < min(map(len, rows))]
    tested_position = max(small, default=min(usable))
    wide = _widened(usable[tested_position], paths)
    if plan.refined:
        errors = {s: _gathered(rows, [fold[s].errors for fold in paths]) for s in tested}
        usable[tested_position] = pool(usable[tested_position], model.subspaces, errors)
        kernels[tested_position] = dict.fromkeys(firsts, usable[tested_position])
    first = firsts["effect"]
    second = SecondOrder(first, usable[tested_position])
    second.check_identified()
    calibrated = _recalibration(model, rows, paths, clusters)
    recalibration = calibrated if plan.refined else None
    reweighted = None if recalibration is None else FirstOrder(recalibration.score, clusters)
    leverage_of = cache(partial(cluster_leverage, between=between))  # the same at every size
    size_results, arms = [], []
    for position, (size, by_estimand) in enumerate(zip(sizes, kernels, strict=True)):
        measured = {}
        for name, found in by_estimand.items():
            if found is None:
                continue
            nudged = [(other.scores[name], influence) for other, influence in refit.nudged]
            moves = nudges(model.scores[name], nudged, found)
            is_solved = name == "effect" and position == tested_position and not moves
            solution = reported = second if is_solved else SecondOrder(firsts[name], found, moves)
            if name == "effect" and reweighted is not None:
                reported = SecondOrder(reweighted, found, moves, recalibration)
            keeps = name == "effect" and kept in ("all", "tested" * (position == tested_position))
            effects = (
                measure(solution, reported, e, leverage_of, cautious=cautious)
                for e in range(len(solution.loadings))
            )
            if name == "effect" and position == tested_position:
                arms = arm_weights(model.weighted, reported)
                if has_sensitivity:
                    scales = zip(effects, bias_scales(model, reported, wide, arms), strict=True)
                    effects = (with_bias_scale(m, *scale, clusters) for m, scale in scales)
            measured[name] = [m if keeps else replace(m, influence=None) for m in effects]
        size_results.append(replace(size, measured=measured))
    weak = any(m.corrected is None for m in size_results[tested_position].measured["effect"])
    theta, terms = first.theta if weak else second.theta, model.effect.terms
    squared_error = SquaredErrors(wide)
    return Repetition(
        estimates={name: solution.estimates for name, solution in firsts.items()},
        size_results=size_results,
        tested_position=tested_position,
        error_pairs=[
            tuple(
                error_pair(squared_error, term, own, model, theta, loadings)
                for term, own in zip(terms, given.effect.terms, strict=True)
            )
            for loadings in first.loadings * (not first.exact)
        ],
        fourth_order=[
            plan.fourth_order(rows, paths, tested_position, terms, theta, loadings)
            for loadings in first.loadings
        ],
        learners=learner_errors(squared_error, model, given),
        theta=theta,
        loadings=first.loadings,
        recalibrated=recalibration is not None and not first.exact,
        truncated=bool(
            np.mean([[fold[s].truncated for s in tested] for fold in paths], axis=0).max() > 0.5
        ),
        has_dummies=any(fold[s].has_dummies for fold in paths for s in tested),
        reach=arm_reach(model, calibrated, recalibration is not None),
        riesz={arm.index: arm.riesz for arm in arms},
        terms=paths[0][0].terms,
        lacks_levels=paths[0][0].lacks_levels,
    )


def _kernels(
    rows: FoldRows,
    paths: Sequence[Sequence[KernelPath]],
    clusters: Array | None,
    position: int,
    estimand: str,
    threads: int,
) -> Kernels | None:
    by_fold: list[list[Kernel]] = []
    for fold in paths:
        found = [path.step(position, estimand).kernel for path in fold]
        by_fold.append([kernel for kernel in found if kernel is not None])
        if len(by_fold[-1]) < len(found):
            return None
    return Kernels(rows, by_fold, clusters, threads)


def _widened(kernels: Kernels, paths: Sequence[Sequence[KernelPath]]) -> Kernels:
    by_fold = [
        [path.wide or kernel for path, kernel in zip(fold, found, strict=True)]
        for fold, found in zip(paths, kernels.by_fold, strict=True)
    ]
    return replace(kernels, by_fold=by_fold)


def _size(
    paths: Sequence[Sequence[KernelPath]], tested: Sequence[int], position: int, usable: bool
) -> SizeResult:
    """The description of one size, before anything is measured."""
    steps = [fold[subspace].step(position) for fold in paths for subspace in tested]
    problems = (path.step(position).problem for fold in paths for path in fold)
    grams = frozenset(step.gram for step in steps if step.gram and usable)
    k = float(np.mean([step.k for step in steps]))
    return SizeResult(k, steps[0].size, grams, next(filter(None, problems), None), {})


def _recalibration(
    model: Model,
    rows: Sequence[Array],
    paths: Sequence[Sequence[KernelPath]],
    clusters: Array | None,
) -> Recalibration | None:
    if model.weighted is None:
        return None
    return recalibrate(model, auxiliary_predictions(rows, paths), clusters)


def auxiliary_predictions(
    rows: Sequence[Array], paths: Sequence[Sequence[KernelPath]]
) -> list[Array]:
    """Those of each subspace's targets, on all rows."""
    return [_gathered(rows, [fold.predictions for fold in f]) for f in zip(*paths, strict=True)]


def _gathered(rows: Sequence[Array], by_fold: Sequence[Array | None]) -> Array:
    """The folds' predictions in the order of the rows. A fold that has fewer repeats its last."""
    total = sum(map(len, rows))
    found = [part for part in by_fold if part is not None and part.shape[1]]
    if len(found) < len(rows):
        return np.empty((total, 0))
    columns = np.arange(max(part.shape[1] for part in found))
    gathered = np.empty((total, len(columns)))
    for index, part in zip(rows, found, strict=True):
        gathered[index] = part[:, np.minimum(columns, part.shape[1] - 1)]
    return gathered
