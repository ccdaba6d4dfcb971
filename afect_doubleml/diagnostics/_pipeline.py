"""From records to results: kernels per fold, statistics per repetition, then one result each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from joblib import cpu_count, effective_n_jobs

from ..errors import AfectError
from ..inference import EffectResult, Estimate, Sample
from ..scores import Derived, Note, Record, Untested
from ._aggregate import Repetitions, effect_result, untested_result
from ._caveats import record_caveats, shared_caveats
from ._combined_effects import combined_effects
from ._doubts import doubts_about
from ._effect import Effect
from ._few_clusters import between_columns
from ._fixed_path import fixed_paths, fixed_sizes
from ._folds import cut, fold_labels, fold_rows, shared_pairs
from ._fourth_order import requested_sizes
from ._kernel_path import KernelPath
from ._learned_path import learned_paths
from ._linear_combination import correlations
from ._overlap import overlap_found, worst_reach
from ._plan import Plan
from ._repetition import Kept, Repetition, measure_repetition
from ._sources import find_sources
from ._workers import results_of


def run(
    derived: Derived, plan: Plan, n_jobs: int | None, progress: bool | None
) -> tuple[list[EffectResult], list[Note]]:
    """One effect that cannot be tested does not stop the others. If none can, that is an error."""
    plan = replace(plan, threads=min(effective_n_jobs(n_jobs), cpu_count()))
    jobs = [_Job(r, plan) if isinstance(r, Record) else r for r in derived.records]
    tested = [job for job in jobs if isinstance(job, _Job)]
    kept: Kept = "tested" if sum(len(record.names) for record in derived.records) > 1 else "none"
    if derived.combination is not None:
        kept = "all"
    effects: list[Effect] = []
    notes: list[Note] = []
    with results_of(
        (task for job in tested for task in job.tasks()),
        sum(int((job.labels.max(axis=0) + 1).sum()) for job in tested),
        n_jobs=n_jobs,
        progress=progress,
        one_thread=plan.basis is None or effective_n_jobs(n_jobs) > 1,
    ) as paths:
        for job in jobs:
            found, noted = job.finish(paths, kept) if isinstance(job, _Job) else _untested(job)
            effects += found
            notes += noted
    if all(effect.result.untested for effect in effects):
        raise AfectError(effects[0].result.untested, code="untested")
    notes += shared_caveats([effect.result for effect in effects], [job.record for job in tested])
    if derived.combination is not None:
        effects, noted = combined_effects(derived.combination, effects)
        notes += noted
    results = [effect.result for effect in effects]
    if len(effects) > 1:
        matrix = correlations([effect.influence for effect in effects]).tolist()
        results = [replace(r, correlations=tuple(c)) for r, c in zip(results, matrix, strict=True)]
    return results, list(dict.fromkeys(notes))


def _untested(record: Untested) -> tuple[list[Effect], list[Note]]:
    effects = []
    for index, name in enumerate(record.names):
        host = Estimate(float(record.host.coef[index]), float(record.host.se[index]))
        result = untested_result(name, record.description, host, record.rows, record.reason)
        coordinate = record.coordinates[index] if record.coordinates else None
        effects.append(Effect(replace(result, coordinate=coordinate)))
    return effects, []


class _Job:
    """One record. Building it checks the options, so that a refusal comes before any work."""

    def __init__(self, record: Record, plan: Plan) -> None:
        plan.check(record)
        self.record, self.plan = record, plan
        self.unlabeled = record.x.code("unlabeled", plan.unlabeled) if plan.known else None
        self.labels = fold_labels(record, plan)
        self.sizes = fixed_sizes(record, plan, self.unlabeled)
        self.fourth_order = requested_sizes(plan.fourth_order, record, self.sizes)

    def tasks(self) -> Iterator[Callable[[], list[KernelPath]]]:
        for fold in cut(self.record, self.labels, self.plan, self.unlabeled):
            if self.plan.basis is None:
                yield partial(learned_paths, fold, self.plan)
            else:
                yield partial(fixed_paths, fold, self.plan, self.sizes)

    def finish(
        self, paths: Iterator[list[KernelPath]], kept: Kept
    ) -> tuple[list[Effect], list[Note]]:
        record, problem = self.record, None
        each: list[Repetition] = []
        clusters, between = record.clusters, 0.0
        if clusters is not None and not record.models[0].subspaces[0].within:
            between = between_columns(record.x, clusters)
        for model, labels in zip(record.models, self.labels.T, strict=True):
            rows = fold_rows(labels)
            found = [next(paths) for _ in rows]
            keeps = "none" if each and kept == "tested" else kept
            try:
                each.append(
                    measure_repetition(
                        model, rows, found, clusters, self.plan, self.fourth_order, keeps, between
                    )
                )
            except AfectError as error:
                problem = problem or str(error)
            del found  # the next repetition's kernels need the memory
        if problem is not None:
            return _untested(Untested.of(record, problem))
        count = None if clusters is None else int(clusters.max()) + 1
        sample = Sample(len(record.x), int(self.labels.max()) + 1, len(each), count)
        shared = shared_pairs(self.labels, record.clusters)
        return self._effects(Repetitions(each, record.host, sample, shared))

    def _effects(self, repetitions: Repetitions) -> tuple[list[Effect], list[Note]]:
        record, first = self.record, repetitions.each[0]
        results = [
            effect_result(name, record.description, repetitions, index)
            for index, name in enumerate(record.names)
        ]
        halved = self.labels is not record.folds
        notes = record_caveats(record, self.plan, halved, repetitions, results)
        reach = worst_reach([each.reach for each in repetitions.each])
        overlap = overlap_found(record, reach)
        doubts = list(doubts_about(results, record, self.plan, repetitions.each, notes, reach))
        leads = find_sources(record, first.theta, first.loadings, self.plan.seed)
        units, effects = record.row_units, []
        for index, (result, (sources, profiles)) in enumerate(zip(results, leads, strict=True)):
            described = replace(
                result,
                sample=replace(result.sample, folds=int(record.folds.max()) + 1),
                sources=sources,
                profiles=profiles,
                overlap=overlap,
                doubts=doubts[index],
                blind_spots=tuple(note.blind_spot for note in notes if note.blind_spot),
                stand_in=record.stand_in,
                coordinate=record.coordinates[index] if record.coordinates else None,
                instrumented=record.models[0].effect.instrumented,
            )
            effects.append(Effect(described, repetitions, index, units))
        return effects, notes
