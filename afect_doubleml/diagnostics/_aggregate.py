"""Combine repetitions into one result per effect, and tie it to the host's own numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..inference import (
    BasisSize,
    Correction,
    EffectResult,
    ErrorPair,
    Estimate,
    FourthOrder,
    LearnerError,
    Sample,
    interval,
)
from ..scores import HostResult
from ._measurement import Measured
from ._repetition import Repetition


@dataclass(frozen=True)
class Repetitions:
    """All repetitions of some effects.

    ``shared_pairs`` is the share of one repetition's pairs of rows that another has too.
    """

    each: Sequence[Repetition]
    host: HostResult | None
    sample: Sample
    shared_pairs: float

    def own_estimates(self, effect: int, estimand: str = "effect") -> list[Estimate]:
        return [repetition.estimates[estimand][effect] for repetition in self.each]


def effect_result(name: str, model: str, repetitions: Repetitions, effect: int) -> EffectResult:
    each = repetitions.each
    estimands = list(each[0].estimates) if effect == 0 else ["effect"]
    estimates = {e: own_estimate(repetitions.own_estimates(effect, e)) for e in estimands}
    estimates["effect"] = _as_reported(estimates["effect"], repetitions.host, effect)
    path = tuple(
        _basis_size(repetitions, effect, estimands, position)
        for position in range(max(len(repetition.size_results) for repetition in each))
    )
    learned = path[0].size is None
    tested = (max if learned else min)(repetition.tested_position for repetition in each)
    while "effect" not in path[tested].corrections and tested:
        tested -= 1
    if learned:  # its folds reach their full size at different positions
        kept = [
            at
            for at, size in enumerate(path)
            if at == tested
            or (size.k != path[tested].k and all(later.k > size.k for later in path[at + 1 :]))
        ]
        path, tested = tuple(path[at] for at in kept), kept.index(tested)
    return EffectResult(
        name=name,
        model=model,
        sample=repetitions.sample,
        estimates=estimates,
        path=path,
        tested_position=tested,
        weak=not path[tested].corrections["effect"].corrected,
        error_pairs=tuple(
            ErrorPair(_median(p.u for p in pairs), _median(p.v for p in pairs))
            for pairs in zip(*(rep.error_pairs[effect] for rep in each), strict=True)
        ),
        fourth_order=tuple(
            FourthOrder(found[0].k_u, found[0].k_v, _median(f.estimate for f in found))
            for found in zip(*(rep.fourth_order[effect] for rep in each), strict=True)
        ),
        learners=tuple(
            LearnerError(
                found[0].name,
                _median(f.error for f in found),
                float(np.median([f.residual for f in found])),
            )
            for found in zip(*(rep.learners for rep in each), strict=True)
        ),
        sources=(),
        profiles=(),
        overlap=None,
        recalibrated=any(repetition.recalibrated for repetition in each),
    )


def untested_result(name: str, model: str, host: Estimate, rows: int, reason: str) -> EffectResult:
    nothing = BasisSize(0, None, None, {"effect": Correction(Estimate(math.nan, math.nan), ())})
    return EffectResult(
        name=name,
        model=model,
        sample=Sample(max(rows, 1), 1, 1, None),
        estimates={"effect": host},
        path=(nothing,),
        tested_position=0,
        weak=False,
        error_pairs=(),
        fourth_order=(),
        learners=(),
        sources=(),
        profiles=(),
        overlap=None,
        untested=reason,
    )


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
            starts = starts + (coef - np.median(starts))
    # The noise of the pairs that repetitions do not share averages out, as in a median.
    shared, averaged = repetitions.shared_pairs, min(math.pi / 2 / len(measured), 1.0)
    kept = shared + (1 - shared) * averaged
    folds = repetitions.sample.folds
    variance = np.median(
        [kept * m.pair_variance + _across_folds(m, estimand, folds) for m in measured]
    )
    bias = Estimate(float(np.median(biases)), math.sqrt(variance))
    ratios = tuple(m.ratio for m in measured if m.ratio is not None)
    freedom = float(np.median([m.degrees_of_freedom or math.inf for m in measured]))
    finite = freedom if math.isfinite(freedom) else None
    found = [m.corrected for m in measured if m.corrected is not None]
    if len(found) < len(measured):
        return Correction(bias, (), ratios if len(ratios) == len(measured) else (), finite)
    corrected = tuple(
        Estimate(float(start + c.change), c.se) for start, c in zip(starts, found, strict=True)
    )
    fresh = max(kept - 1 / folds, 0.0)  # any two draws of the folds share that many pairs
    fold_se = math.sqrt(fresh * np.median([c.fold_variance for c in found]))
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
    value, se = np.median([(e.value, e.se) for e in estimates], axis=0)
    return Estimate(float(value), float(se))
