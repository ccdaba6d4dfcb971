"""What the user should know about a diagnosis, beyond what its adapter noted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..inference import EffectResult
from ..scores import Note, Record, fold_notes
from ._aggregate import Repetitions, own_estimate
from ._doubts import has_no_skill, is_crowded, most_columns
from ._plan import UNLABELED_PER_COLUMN, Plan
from ._repetition import Repetition

_NAMED = 6  # effects that a note lists by name

_NO_SKILL = Note(
    "No learner predicts better than a constant, so the fit is hardly adjusted for its "
    "covariates. That does no harm if they do not matter, as under randomisation. If they "
    "do, they act in a way that the learners missed and that this test can miss too.",
    blind_spot="no learner predicts better than a constant",
)


def record_caveats(
    record: Record,
    plan: Plan,
    halved: bool,
    repetitions: Repetitions,
    results: Sequence[EffectResult],
) -> list[Note]:
    """The notes on one record."""
    return [
        *record.notes,
        *fold_notes(record),
        *[_NO_SKILL] * has_no_skill(record),
        *_about_basis(plan, halved),
        *_about_path(plan, repetitions.each, results[0]),
        *_about_estimates(repetitions, results),
    ]


def shared_caveats(results: Sequence[EffectResult], records: Sequence[Record]) -> Iterator[Note]:
    """One note for each cause, however many effects it concerns."""

    def among(chosen: Sequence[EffectResult]) -> str:
        return "" if len(chosen) == len(results) else f" for {listed([r.name for r in chosen])}"

    def doubted(code: str) -> list[EffectResult]:
        return [r for r in results if any(doubt.code == code for doubt in r.doubts)]

    if crowded := doubted("many_covariates"):
        worst = max(filter(is_crowded, records), key=lambda r: r.x.width - most_columns(r))
        yield Note(
            f"There are {worst.x.width:,} covariates, and a fold has room for "
            f"{most_columns(worst):,} columns{among(crowded)}. Bias that is spread thinly over "
            "many covariates can go unseen, so finding none says little. Fewer folds make more "
            "room.",
            warning="many_covariates",
        )
    if poor := doubted("overlap"):
        overlaps = [r.overlap for r in poor if r.overlap]
        rows = min(overlap.corrected_rows or 0.0 for overlap in overlaps)
        share = max(overlap.unreached_share or 0.0 for overlap in overlaps)
        yield Note(
            f"Overlap is poor{among(poor)}: in the corrected estimate an arm has {rows:,.0f} "
            f"effective rows, and its weights do not reach {share:.0%} of the population. Both "
            "estimates rest on a few rows, or on extrapolation beyond them. Trim the sample, or "
            "estimate the effect where both arms have rows.",
            warning="overlap",
        )
    if weak := [r for r in results if r.weak]:
        cause = "first stage" if weak[0].instrumented else "treatment's variance"
        yield Note(
            f"The {cause} is too weak for a corrected estimate of "
            f"{listed([r.name for r in weak])}. The fit's own interval rests on the same "
            "denominator; confint() gives one that allows for weak identification.",
            warning="weak_denominator",
        )
    for reason in dict.fromkeys(r.untested for r in results if r.untested):
        names = listed([r.name for r in results if r.untested == reason])
        yield Note(f"Not tested: {names}. {reason}")


def listed(names: Sequence[str]) -> str:
    if len(names) > _NAMED:
        names = [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _about_estimates(repetitions: Repetitions, results: Sequence[EffectResult]) -> Iterator[Note]:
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


def _about_basis(plan: Plan, halved: bool) -> Iterator[Note]:
    if plan.basis is not None:
        return
    if halved:
        yield Note(
            "The training rows were not given, so each half of the held-out sample was tested with "
            "a basis learned on the other half. Pass `train=` for more power."
        )
    if plan.looks_outside:
        yield Note(
            "The basis leaves out the learners' own predictions, which are not known on the rows "
            "that give the Gram matrix. This can cost power."
        )


def _about_path(
    plan: Plan, repetitions: Sequence[Repetition], result: EffectResult
) -> Iterator[Note]:
    missing = [i for i, position in enumerate(result.path) if "effect" not in position.corrections]
    if missing:
        size_results = (size_result for rep in repetitions for size_result in rep.size_results)
        problem = next(size_result.problem for size_result in size_results if size_result.problem)
        sizes = ", ".join(f"{result.path[i].k:,}" for i in missing)
        yield Note(
            f"There is no estimate at k = {sizes}, and the tests use k = {result.tested.k:,}. "
            f"{problem}",
            warning="smaller_basis" if missing[-1] > result.tested_position else None,
        )
    if (
        plan.known
        and (rows := np.shape(plan.unlabeled)[0]) < UNLABELED_PER_COLUMN * result.tested.k
    ):
        yield Note(
            f"The Gram matrix is treated as known, but it has {result.tested.k:,} columns and "
            f"comes from only {rows:,} unlabeled rows, which inflates the estimated bias. Pass "
            f"at least {UNLABELED_PER_COLUMN} rows per column, or leave `unlabeled` out.",
            warning="few_unlabeled_rows",
        )
