"""The diagnosis of one record: kernels per fold, statistics per repetition, then its results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import AfectError
from ..inference import Sample
from ..scores import Note, Record, Untested
from ..tables import Array
from ._aggregate import Repetitions
from ._all_rows import AllRowsPlan, excess_lines, needs_all_rows
from ._caveats import estimate_caveats, record_caveats
from ._confounding import why_no_sensitivity
from ._few_clusters import between_columns
from ._folds import fold_labels, fold_rows, shared_pairs
from ._kernel_path import KernelPath
from ._overlap import answering_trim
from ._plan import Plan
from ._repetition import Kept, Repetition, auxiliary_predictions, measure_repetition
from ._results import Effect, record_effects, untested_effects
from ._small_cells import POOLED, SmallCellPlan, has_small_folds
from ._workers import ALONE, Workers, no_progress

# A repetition, with its auxiliary predictions if they must show how to trim; or why it has none.
_Measured = tuple[Repetition, list[Array] | None] | AfectError


@dataclass(frozen=True)
class Done:
    """If the record's overlap is in doubt, ``trims`` has the one that answers that, or None."""

    effects: list[Effect]
    notes: list[Note] = field(default_factory=list)
    trims: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class Job:
    """``labels`` are its bases' folds, and ``unheld_lines`` the covariates if too many for them."""

    record: Record
    plan: Plan
    labels: Array
    notes: list[Note]
    kept: Kept
    unheld_lines: int = 0

    @classmethod
    def of(cls, record: Record, notes: list[Note], plan: Plan, kept: Kept) -> Job:
        """This checks the options, so that a refusal comes before any work."""
        plan, one_fold = plan.for_record(record), np.zeros_like(record.folds)
        if record.is_small and has_small_folds(record):
            return cls(record, SmallCellPlan(plan.seed), one_fold, [*notes, POOLED], kept)
        if not plan.learned:
            return cls(record, plan, record.folds, notes, kept)
        lines = excess_lines(record)
        if plan.may_use_all_rows and needs_all_rows(record, lines):
            return cls(record, AllRowsPlan(plan.seed), one_fold, notes, kept)
        return cls(record, plan, fold_labels(record, plan.seed), notes, kept, lines)

    @property
    def fold_count(self) -> int:
        """How many bases it takes."""
        return 1 if self.plan.on_all_rows else int((self.labels.max(axis=0) + 1).sum())

    def run(self, workers: Workers, advance: Callable[[int], Any]) -> Done:
        """``advance`` is told of the folds that are done."""
        record, each, trims = self.record, list[Repetition](), list[float | None]()
        for model, measured in zip(record.models, self._measure(workers, advance), strict=True):
            if isinstance(measured, AfectError):
                code = measured.code if measured.code == "not_identified" else "untested"
                return Done(untested_effects(Untested.of(record, str(measured), code)))
            each.append(measured[0])
            if not trims and measured[1] is not None:
                trims = [answering_trim(record, model, measured[1])]
        count = None if record.clusters is None else int(record.clusters.max()) + 1
        sample = Sample(len(record.x), int(self.labels.max()) + 1, len(each), count)
        shared = shared_pairs(self.labels, record.clusters)
        repetitions = Repetitions(each, record.host, sample, shared)
        halved = bool(self.labels.max() > record.folds.max())
        notes = [*self.notes, *record_caveats(record, halved=halved)]
        effects = record_effects(record, self.plan, repetitions, notes, self.unheld_lines > 0)
        results = [effect.result for effect in effects]
        problems = [size.problem for rep in each for size in rep.size_results if size.problem]
        notes += [*self.plan.notes(results[0], problems), *estimate_caveats(repetitions, results)]
        is_poor = any(doubt.code == "overlap" for doubt in results[0].doubts)
        return Done(effects, notes, trims if is_poor else [])

    def _measure(self, workers: Workers, advance: Callable[[int], Any]) -> list[_Measured]:
        """Workers take whole repetitions if there are enough of them, and else folds."""
        record, count = self.record, len(self.record.models)
        between = 0.0
        # On all rows, the kernel itself leaves each cluster out of the lines.
        is_left_out = self.plan.on_all_rows or record.models[0].subspaces[0].within
        if record.clusters is not None and not is_left_out:
            between = between_columns(record.x, record.clusters)
        jobs = map(self._only, range(count))
        if self.plan.on_all_rows:
            paths = self._paths(workers, advance)
            return [job._measured(paths, between, 1, not at) for at, job in enumerate(jobs)]
        if count == 1 or count < workers.count or workers.count == 1:
            return [
                job._repetition(between, not at, workers, advance) for at, job in enumerate(jobs)
            ]
        found = []
        tasks = (partial(job._repetition, between, not at) for at, job in enumerate(jobs))
        with workers.results(tasks) as results:
            for measured, labels in zip(results, self.labels.T, strict=True):
                found.append(measured)
                advance(int(labels.max()) + 1)
        return found

    def _only(self, at: int) -> Job:
        """That of one repetition."""
        if len((record := self.record).models) == 1:
            return self
        borrowed = None if record.borrowed is None else record.borrowed[at : at + 1]
        folds, models = record.folds[:, [at]], record.models[at : at + 1]
        record = replace(record, models=models, folds=folds, borrowed=borrowed)
        return replace(self, record=record, labels=self.labels[:, [at]])

    def _repetition(
        self,
        between: float,
        is_first: bool,
        workers: Workers = ALONE,
        advance: Callable[[int], Any] = no_progress,
    ) -> _Measured:
        return self._measured(self._paths(workers, advance), between, workers.threads, is_first)

    def _paths(self, workers: Workers, advance: Callable[[int], Any]) -> list[list[KernelPath]]:
        paths = []
        with workers.results(self.plan.tasks(self.record, self.labels)) as results:
            for found in results:
                paths.append(found)
                advance(1)
        return paths

    def _measured(
        self, paths: Sequence[Sequence[KernelPath]], between: float, threads: int, is_first: bool
    ) -> _Measured:
        """Of a job with one repetition. Only the record's first keeps what the report shows."""
        record, rows = self.record, fold_rows(self.labels[:, 0])
        try:
            measured = measure_repetition(
                record.models[0],
                self.plan.refit(record.models[0], paths, record.folds[:, 0]),
                rows,
                paths,
                record.clusters,
                self.plan,
                threads,
                self.kept if is_first or self.kept == "all" else "none",
                between,
                has_sensitivity=why_no_sensitivity(record) is None,
            )
        except AfectError as error:
            return error
        is_short = any(reach.shortfall > 1 for reach in measured.reach)
        auxiliary = auxiliary_predictions(rows, paths) if is_short else None
        return measured if is_first else replace(measured, riesz={}), auxiliary
