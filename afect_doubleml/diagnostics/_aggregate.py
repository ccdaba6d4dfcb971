"""Combine repetitions for each effect, and tie them to the host's own numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inference import (
    BasisSize,
    BiasScale,
    Correction,
    ErrorPair,
    Estimate,
    FourthOrder,
    LearnerError,
    Sample,
    interval,
)
from ..scores import HostResult
from ..tables import median
from ._measurement import Measured
from ._repetition import Repetition

_NO_SIZE = BasisSize(0, None, None, {"effect": Correction(Estimate(math.nan, math.nan), ())})


@dataclass(frozen=True)
class Repetitions:
    """All repetitions of some effects.

    ``shared_pairs`` is the share of one repetition's pairs of rows that another has too. An effect
    that went untested has none of them, and only the host's estimate.
    """

    each: Sequence[Repetition]
    host: HostResult | None
    sample: Sample
    shared_pairs: float

    def own_estimates(self, effect: int, estimand: str = "effect") -> list[Estimate]:
        return [repetition.estimates[estimand][effect] for repetition in self.each]

    def estimates(self, effect: int) -> dict[str, Estimate]:
        """By estimand. That of the effect is the host's, as far as the host has one."""
        found = {e: own_estimate(self.own_estimates(effect, e)) for e in self._estimands(effect)}
        return found | {"effect": _as_reported(found["effect"], self.host, effect)}

    def path(self, effect: int) -> tuple[tuple[BasisSize, ...], int]:
        """The corrections at each size of the basis, and the position of the tested one."""
        return self._paths[effect] if self.each else ((_NO_SIZE,), 0)

    def error_pairs(self, effect: int) -> tuple[ErrorPair, ...]:
        return tuple(
            ErrorPair(_median(p.u for p in pairs), _median(p.v for p in pairs))
            for pairs in zip(*(rep.error_pairs[effect] for rep in self.each), strict=True)
        )

    def bias_scales(self, effect: int) -> tuple[BiasScale, ...]:
        """One for each repetition, or none."""
        tested = (each.tested[effect] for each in self.each)
        found = tuple(measured.bias_scale for measured in tested if measured.bias_scale)
        return found if len(found) == len(self.each) else ()

    def fourth_order(self, effect: int) -> tuple[FourthOrder, ...]:
        return tuple(
            FourthOrder(found[0].k_u, found[0].k_v, _median(f.estimate for f in found))
            for found in zip(*(rep.fourth_order[effect] for rep in self.each), strict=True)
        )

    @cached_property
    def learners(self) -> tuple[LearnerError, ...]:
        return tuple(
            LearnerError(
                found[0].name,
                _median(f.error for f in found),
                float(median([f.residual for f in found])),
            )
            for found in zip(*(rep.learners for rep in self.each), strict=True)
        )

    def _estimands(self, effect: int) -> list[str]:
        return list(self.each[0].estimates) if self.each and effect == 0 else ["effect"]

    @cached_property
    def _paths(self) -> list[tuple[tuple[BasisSize, ...], int]]:
        effects = range(len(self.each[0].estimates["effect"]))
        return [_path(self, effect, self._estimands(effect)) for effect in effects]


def _path(
    repetitions: Repetitions, effect: int, estimands: Sequence[str]
) -> tuple[tuple[BasisSize, ...], int]:
    each = repetitions.each
    path = tuple(
        _basis_size(repetitions, effect, estimands, position)
        for position in range(max(len(repetition.size_results) for repetition in each))
    )
    learned = path[0].size is None
    tested = (max if learned else min)(repetition.tested_position for repetition in each)
    while "effect" not in path[tested].corrections and tested:
        tested -= 1
    if not learned:
        return path, tested
    kept = [  # the folds reach their full size at different positions
        at
        for at, size in enumerate(path)
        if at == tested
        or (size.k != path[tested].k and all(later.k > size.k for later in path[at + 1 :]))
    ]
    return tuple(path[at] for at in kept), kept.index(tested)


def own_estimate(by_repetition: Sequence[Estimate]) -> Estimate:
    found = interval(by_repetition, 0.95)
    return Estimate(found.coef, found.se)


def _as_reported(own: Estimate, host: HostResult | None, effect: int) -> Estimate:
    if host is None:
        return own
    coef, se = float(host.coef[effect]), float(host.se[effect])
    return Estimate(own.value if math.isnan(coef) else coef, own.se if math.isnan(se) else se)


def _basis_size(
    repetitions: Repetitions, effect: int, estimands: Sequence[str], position: int
) -> BasisSize:
    sizes = [repetition.at(position) for repetition in repetitions.each]
    corrections = {
        name: _correction(repetitions, effect, name, [s.measured[name][effect] for s in sizes])
        for name in estimands
        if all(name in size.measured for size in sizes)
    }
    grams = sorted(frozenset().union(*(size.grams for size in sizes)))
    k = round(float(np.mean([size.k for size in sizes])))
    return BasisSize(k, sizes[0].size, "/".join(grams) or None, corrections)


def _correction(
    repetitions: Repetitions, effect: int, estimand: str, measured: Sequence[Measured]
) -> Correction:
    starts = np.array([e.value for e in repetitions.own_estimates(effect, estimand)])
    biases, host = np.array([m.bias for m in measured]), repetitions.host
    if estimand == "effect" and host is not None and not math.isnan(coef := host.coef[effect]):
        if host.pooled:
            biases = biases + coef - starts
        elif host.by_repetition is not None:
            starts = host.by_repetition[effect]
        else:
            starts = starts + (coef - median(starts))
    # The noise of the pairs that repetitions do not share averages out, as in a median.
    shared, averaged = repetitions.shared_pairs, min(math.pi / 2 / len(measured), 1.0)
    kept = shared + (1 - shared) * averaged
    folds = repetitions.sample.folds
    variance = median(
        [kept * m.pair_variance + _across_folds(m, estimand, folds) for m in measured]
    )
    bias = Estimate(float(median(biases)), math.sqrt(variance))
    ratios = tuple(m.ratio for m in measured if m.ratio is not None)
    freedom = float(median([m.degrees_of_freedom or math.inf for m in measured]))
    finite = freedom if math.isfinite(freedom) else None
    found = [m.corrected for m in measured if m.corrected is not None]
    if len(found) < len(measured):
        return Correction(bias, (), ratios if len(ratios) == len(measured) else (), finite)
    corrected = tuple(
        Estimate(float(start + c.change), c.se) for start, c in zip(starts, found, strict=True)
    )
    fresh = max(kept - 1 / folds, 0.0)  # any two draws of the folds share that many pairs
    fold_se = math.sqrt(fresh * median([c.fold_variance for c in found]))
    ratios = ratios if 2 * len(ratios) >= len(measured) else ()
    return Correction(bias, corrected, ratios, finite, fold_se)


def _across_folds(measured: Measured, estimand: str, folds: int) -> float:
    """The linear variance, with the covariance between folds.

    A row moves its own fold's statistic, and through the learners it moves the others'. That can
    double the linear variance. For the effect only the learners' noise is doubled, not their
    systematic error, and noise within the basis is at most 2 / (folds − 1) of the pair variance.
    """
    extra = measured.linear_variance if folds > 1 else 0.0
    if estimand == "effect" and folds > 1:
        extra = min(extra, 2 * measured.pair_variance / (folds - 1))
    return measured.linear_variance + extra


def _median(estimates: Iterable[Estimate]) -> Estimate:
    value, se = median([(e.value, e.se) for e in estimates])
    return Estimate(float(value), float(se))
