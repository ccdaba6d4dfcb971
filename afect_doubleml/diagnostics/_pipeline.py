"""From records to results: kernels per fold, statistics per repetition, then one result each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import cpu_count, effective_n_jobs

from ..errors import AfectError
from ..inference import EffectResult, Sample
from ..scores import Derived, Note, Record, Untested
from ._aggregate import Repetitions
from ._all_rows import AllRowsPlan, excess_lines, needs_all_rows
from ._arrange import arranged
from ._caveats import estimate_caveats, record_caveats, shared_caveats
from ._combined_effects import combined_effects
from ._confounding import why_no_sensitivity
from ._doubts import doubt_warnings
from ._few_clusters import between_columns
from ._folds import fold_labels, fold_rows, shared_pairs
from ._identification import identification
from ._joint_treatments import separated
from ._kernel_path import KernelPath
from ._overlap import answering_trim
from ._plan import Plan
from ._repetition import Kept, Repetition, auxiliary_predictions, measure_repetition
from ._results import Effect, record_effects, untested_effects
from ._small_cells import POOLED, SmallCellPlan, has_small_folds
from ._workers import results_of


def run(
    derived: Derived, plan: Plan, n_jobs: int | None, progress: bool | None
) -> tuple[tuple[EffectResult, ...], list[Note]]:
    """One effect that cannot be tested does not stop the others. If none can, that is an error."""
    threads = min(effective_n_jobs(n_jobs), cpu_count())  # for the sums that run in the caller
    jobs = [job for record in derived.records for job in _jobs(record, plan, threads)]
    tested = [job for job in jobs if isinstance(job, _Job)]
    kept: Kept = "tested" if sum(len(record.names) for record in derived.records) > 1 else "none"
    if derived.combination is not None:
        kept = "all"
    effects: list[Effect] = []
    notes: list[Note] = []
    with results_of(
        (task for job in tested for task in job.plan.tasks(job.record, job.labels)),
        sum(job.task_count for job in tested),
        n_jobs=n_jobs,
        progress=progress,
        one_thread=plan.learned or effective_n_jobs(n_jobs) > 1,
    ) as paths:
        for job in jobs:
            if isinstance(job, Untested):
                effects += untested_effects(job)
                continue
            found, noted = job.finish(paths, kept)
            effects += found
            notes += noted
    results = [effect.result for effect in effects]
    if all(result.untested for result in results):
        raise AfectError(results[0].untested, code=effects[0].refusal)
    trims = [trim for job in tested for trim in job.trims]
    notes += doubt_warnings(results, [(job.record, job.unheld_lines) for job in tested], trims)
    notes += shared_caveats(results)
    if derived.combination is not None:
        effects, noted = combined_effects(derived.combination, effects)
        notes += noted
    return arranged(effects, derived), list(dict.fromkeys(notes))


def _jobs(record: Record | Untested, plan: Plan, threads: int) -> list[_Job | Untested]:
    job = _job(record, plan, threads)
    if isinstance(record, Record) and isinstance(job, Untested):
        return [_job(part, plan, threads) for part in separated(record)]
    return [job]


def _job(record: Record | Untested, plan: Plan, threads: int) -> _Job | Untested:
    if isinstance(record, Untested):
        return record
    if record.is_small and not plan.refined:
        return Untested.of(record, "So small a cell needs the default `basis` and `gram`.")
    found = identification(record)
    return found if isinstance(found, Untested) else _Job(record, found, plan, threads)


class _Job:
    """One record. Building it checks the options, so that a refusal comes before any work."""

    def __init__(self, record: Record, notes: list[Note], plan: Plan, threads: int) -> None:
        self.notes = notes
        self.trims: list[float | None] = []  # the one that answers a doubt about overlap, if any
        self.record, self.threads = record, threads
        self.plan: Plan = plan.for_record(record)
        self.labels = fold_labels(record, plan.seed) if plan.learned else record.folds
        if record.is_small and has_small_folds(record):
            self.plan, self.labels = SmallCellPlan(plan.seed), np.zeros_like(record.folds)
            self.notes = [*notes, POOLED]
        lines = excess_lines(record) if self.plan.learned else 0
        if self.plan.may_use_all_rows and needs_all_rows(record, lines):
            self.plan, self.labels = AllRowsPlan(plan.seed), np.zeros_like(record.folds)
        self.unheld_lines = 0 if self.plan.on_all_rows else lines  # too many for a fold's basis
        self.task_count = 1 if self.plan.on_all_rows else int((self.labels.max(axis=0) + 1).sum())

    def finish(
        self, paths: Iterator[list[KernelPath]], kept: Kept
    ) -> tuple[list[Effect], list[Note]]:
        """Take this record's kernels from ``paths``, and measure its effects."""
        record, repetitions = self.record, self._measure(paths, kept)
        if isinstance(repetitions, Untested):
            return untested_effects(repetitions), []
        notes = [
            *self.notes,
            *record_caveats(record, halved=bool(self.labels.max() > record.folds.max())),
        ]
        effects = record_effects(record, self.plan, repetitions, notes, self.unheld_lines > 0)
        results = [effect.result for effect in effects]
        if all(doubt.code != "overlap" for doubt in results[0].doubts):
            self.trims = []
        problems = [s.problem for each in repetitions.each for s in each.size_results if s.problem]
        notes += [*self.plan.notes(results[0], problems), *estimate_caveats(repetitions, results)]
        return effects, notes

    def _measure(self, paths: Iterator[list[KernelPath]], kept: Kept) -> Repetitions | Untested:
        record, problem = self.record, None
        each: list[Repetition] = []
        clusters, between = record.clusters, 0.0
        # On all rows, the kernel itself leaves each cluster out of the lines.
        is_left_out = self.plan.on_all_rows or record.models[0].subspaces[0].within
        if clusters is not None and not is_left_out:
            between = between_columns(record.x, clusters)
        shared = [next(paths)] if self.plan.on_all_rows else []
        for model, labels, folds in zip(record.models, self.labels.T, record.folds.T, strict=True):
            rows = fold_rows(labels)
            found = shared or [next(paths) for _ in rows]
            keeps = "none" if each and kept == "tested" else kept
            try:
                measured = measure_repetition(
                    model,
                    self.plan.refit(model, found, folds),
                    rows,
                    found,
                    clusters,
                    self.plan,
                    self.threads,
                    keeps,
                    between,
                    has_sensitivity=why_no_sensitivity(record) is None,
                )
                each.append(replace(measured, riesz={}) if each else measured)
                if not self.trims and any(reach.shortfall > 1 for reach in measured.reach):
                    self.trims = [answering_trim(record, model, auxiliary_predictions(rows, found))]
            except AfectError as error:
                problem = problem or error
            del found  # the next repetition's kernels need the memory
        if problem is not None:
            code = problem.code if problem.code == "not_identified" else "untested"
            return Untested.of(record, str(problem), code)
        count = None if clusters is None else int(clusters.max()) + 1
        sample = Sample(len(record.x), int(self.labels.max()) + 1, len(each), count)
        return Repetitions(each, record.host, sample, shared_pairs(self.labels, clusters))
