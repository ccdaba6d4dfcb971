"""What the user should know about a diagnosis, beyond its doubts and its host's notes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..inference import EffectResult, listed
from ..scores import Learner, Note, Record, fold_notes
from ..tables import Array
from ._aggregate import Repetitions, own_estimate

_NAMED = 6  # effects that a note lists by name
_MANY_COVARIATES = 10  # from here on, a function of all of them can escape the search too
_LEAST_SKILL = 0.02  # the R² under which a learner has found nothing to speak of

_NO_SKILL = Note(
    "No learner predicts better than a constant, so the fit is hardly adjusted for its "
    "covariates. That does no harm if they do not matter, as under randomisation. If they "
    "do, they act in a way that the learners missed and that this test can miss too.",
    blind_spot="no learner predicts better than a constant",
)
_NO_COVARIATES = Note(
    "There are no covariates to search, although the predictions vary within a fold. Only an error "
    "that is the same for all rows could be found. Pass the learners' covariates as `x`.",
    warning="covariates_unavailable",
)
_HALVED = Note(
    "The training rows were not given, so each half of the held-out sample was tested with a basis "
    "learned on the other half. Pass `train=` for more power."
)


def record_caveats(record: Record, halved: bool) -> list[Note]:
    """The notes that a record gives before anything is measured."""
    return [
        *record.notes,
        *fold_notes(record),
        *[_NO_SKILL] * _has_no_skill(record),
        *[_NO_COVARIATES] * _lacks_covariates(record),
        *[_HALVED] * halved,
    ]


def shared_caveats(results: Sequence[EffectResult]) -> Iterator[Note]:
    """One note for each cause, however many effects it concerns."""
    if weak := [r for r in results if r.weak]:
        cause = "first stage" if weak[0].instrumented else "treatment's variance"
        yield Note(
            f"The {cause} is too weak for a corrected estimate of "
            f"{named(weak)}. The fit's own interval rests on the same "
            "denominator; confint() gives one that allows for weak identification.",
            warning="weak_denominator",
        )
    yield from untested_notes(results)


def untested_notes(results: Sequence[EffectResult]) -> Iterator[Note]:
    for reason in dict.fromkeys(r.untested for r in results if r.untested):
        names = named([r for r in results if r.untested == reason])
        yield Note(f"Not tested: {names}. {reason}")


def named(results: Sequence[EffectResult]) -> str:
    return listed([result.name for result in results], _NAMED)


def estimate_caveats(repetitions: Repetitions, results: Sequence[EffectResult]) -> Iterator[Note]:
    """On a host's estimate that is not the one which its predictions give."""
    if repetitions.host is not None and repetitions.host.pooled:
        return
    for effect, result in enumerate(results):
        own, reported = own_estimate(repetitions.own_estimates(effect)), result.estimates["effect"]
        if abs(own.value - reported.value) > own.se + 1e-6 * abs(own.value):
            yield Note(
                f"The estimate given for {result.name} is {reported.value:.4g}, but these "
                f"predictions give {own.value:.4g}. The test is of the second. Check that the "
                "predictions, weights and score are those of the estimate.",
                warning="estimate_differs",
            )


def _lacks_covariates(record: Record) -> bool:
    if record.x.width:
        return False
    rows = record.folds[:, 0] == 0
    subspaces = record.models[0].subspaces
    predicted = np.hstack(
        [p[rows] for s in subspaces for p in (s.predictions, s.other_predictions)]
    )
    return not np.allclose(predicted, predicted[0], rtol=1e-6, atol=0)


def _has_no_skill(record: Record) -> bool:
    """Covariates that predict nothing are either irrelevant or act in a way that nothing found."""
    model = record.models[0]
    return record.x.width >= _MANY_COVARIATES and all(
        _skill(learner, model.subspaces[learner.subspace].weights) < _LEAST_SKILL
        for learner in model.learners
    )


def _skill(learner: Learner, weights: Array | None) -> float:
    """The out-of-fold R², or 1 where the target is not known or does not vary."""
    if learner.target is None:
        return 1.0
    weights = np.ones(len(learner.target)) if weights is None else weights
    if not (used := weights > 0).any():
        return 1.0
    target, weights = learner.target[used], weights[used]
    total = weights @ (target - np.average(target, weights=weights)) ** 2
    return 1 - float(learner.residual[used] ** 2 @ (1 / weights) / total) if total > 0 else 1.0
