"""When the corrected interval is in doubt, and when only the test is blind."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..inference import DOUBTS, Doubt, EffectResult, doubt
from ..scores import Learner, Note, Record
from ..tables import Array
from ._overlap import Reach
from ._plan import ROWS_PER_COLUMN, Plan
from ._repetition import Repetition

# Shrinkage in p covariates that the basis holds only as a sum leaves a bias of up to about
# p / (4 √rows) standard errors. This multiple of √rows keeps that under a half.
_HARMLESS_WIDTH = 2.0
_PLAIN_BIAS = 2.0  # times its standard error: a bias that the basis has certainly found
_HARMLESS_BIAS = 0.5  # standard errors; a 95% interval still covers 92%
_SUMMARIES = 8  # columns that hold the constant, the learner's predictions and the auxiliary ones
_MANY_COVARIATES = 10  # from here on, a function of all of them can escape the search too
_LEAST_SKILL = 0.02  # the R² under which a learner has found nothing to speak of


def doubts_about(
    results: Sequence[EffectResult],
    record: Record,
    plan: Plan,
    repetitions: Sequence[Repetition],
    notes: Sequence[Note],
    reach: Reach | None,
) -> Iterator[tuple[Doubt, ...]]:
    """For each effect of the record. ``reach`` is that of its worst arm."""
    learned = plan.basis is None
    crowded = learned and is_crowded(record)
    for effect, result in enumerate(results):
        unfinished = [r.truncated or (learned and _still_moving(r, effect)) for r in repetitions]
        holds = {
            **{note.warning: True for note in notes if note.warning in DOUBTS},
            "many_covariates": crowded,
            "basis_exhausted": np.mean(unfinished) > 0.5 and not crowded and _finds_bias(result),
            "overlap": reach is not None and reach.shortfall > 1,
        }
        yield tuple(doubt(code) for code, found in holds.items() if found)


def _finds_bias(result: EffectResult) -> bool:
    """Bias needs both learners to err. If the strongest terms show none, the rest hold little."""
    bias = result.tested.corrections["effect"].bias
    return abs(bias.value) > _PLAIN_BIAS * bias.se


def _still_moving(repetition: Repetition, effect: int) -> bool:
    """Whether the single terms plainly added to the correction that their sums had made.

    They add much only if they are many and weak, and more are then likely to lie under the
    search's threshold. Dummies add much too, but the levels that they leave out are counted.
    """
    sizes = repetition.size_results[: repetition.tested_position + 1]
    sizes = [size for size in sizes if size.k >= _SUMMARIES and "effect" in size.measured]
    if not sizes or repetition.has_dummies:
        return False
    before, after = (size.measured["effect"][effect].corrected for size in (sizes[0], sizes[-1]))
    if before is None or after is None:
        return False
    moved = (after.change - before.change) * np.sign(after.change)
    noise = np.sqrt(max(after.fold_variance - before.fold_variance, 0.0))
    return bool(moved > max(_PLAIN_BIAS * noise, _HARMLESS_BIAS * after.se))


def _regressed_rows(record: Record) -> int:
    """The rows of the smallest arm that has a basis, or else all rows."""
    model = record.models[0]
    masses = (model.subspaces[term.subspace].weights for term in model.effect.terms)
    return min([len(record.x), *(int(np.count_nonzero(m)) for m in masses if m is not None)])


def most_columns(record: Record) -> int:
    """In the smallest basis of a fold."""
    return _regressed_rows(record) // (ROWS_PER_COLUMN * (int(record.folds.max()) + 1))


def is_crowded(record: Record) -> bool:
    harmless = _HARMLESS_WIDTH * np.sqrt(_regressed_rows(record))
    return bool(record.x.width > max(most_columns(record), harmless))


def has_no_skill(record: Record) -> bool:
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
