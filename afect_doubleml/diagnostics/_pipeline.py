"""From records to results: a job for each record, spread over the workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from ..errors import AfectError
from ..inference import EffectResult
from ..scores import Derived, Note, Record, Untested
from ._arrange import arranged
from ._borrowed import borrowed_predictions, can_borrow
from ._caveats import shared_caveats
from ._combined_effects import combined_effects
from ._doubts import doubt_warnings
from ._identification import identification
from ._job import Done, Job
from ._joint_treatments import separated
from ._plan import Plan
from ._repetition import Kept
from ._results import untested_effects
from ._workers import ALONE, Workers, blas_threads, no_progress, progress_bar

# Small folds spend their time in the interpreter, which threads cannot share. So many of them take
# longer than processes need to start. Large ones are faster in threads, which copy nothing.
_FOLDS_FOR_PROCESSES, _ROWS_FOR_THREADS = 50, 100_000


def run(
    derived: Derived, plan: Plan, n_jobs: int | None, progress: bool | None
) -> tuple[tuple[EffectResult, ...], list[Note]]:
    """One effect that cannot be tested does not stop the others. If none can, that is an error."""
    kept: Kept = "all"
    if derived.combination is None:
        effect_count = sum(len(r.names) for r in derived.records)
        kept = "tested" if effect_count > 1 else "none"
    jobs = [job for record in derived.records for job in _jobs(record, plan, kept)]
    tested = [job for job in jobs if isinstance(job, Job)]
    done = _run_all(tested, plan, n_jobs, progress) if tested else []
    found = (each.effects for each in done)
    effects = [
        effect
        for job in jobs
        for effect in (untested_effects(job) if isinstance(job, Untested) else next(found))
    ]
    results = [effect.result for effect in effects]
    if all(result.untested for result in results):
        raise AfectError(results[0].untested, code=effects[0].refusal)
    notes = [note for each in done for note in each.notes]
    trims = [trim for each in done for trim in each.trims]
    notes += doubt_warnings(results, [(job.record, job.unheld_lines) for job in tested], trims)
    notes += shared_caveats(results)
    if derived.combination is not None:
        effects, noted = combined_effects(derived.combination, effects)
        notes += noted
    return arranged(effects, derived), list(dict.fromkeys(notes))


def _jobs(record: Record | Untested, plan: Plan, kept: Kept) -> list[Job | Untested]:
    job = _job(record, plan, kept)
    if isinstance(record, Record) and isinstance(job, Untested):
        return [_job(part, plan, kept) for part in separated(record)]
    return [job]


def _job(record: Record | Untested, plan: Plan, kept: Kept) -> Job | Untested:
    if isinstance(record, Untested):
        return record
    if record.is_small and not plan.refined:
        return Untested.of(record, "So small a cell needs the default `basis` and `gram`.")
    found = identification(record)
    return found if isinstance(found, Untested) else Job.of(record, found, plan, kept)


def _run_all(
    jobs: Sequence[Job], plan: Plan, n_jobs: int | None, progress: bool | None
) -> list[Done]:
    """Workers take whole records if there are enough of them, and else share each record."""
    workers, folds = Workers(n_jobs), sum(job.fold_count for job in jobs)
    is_small = max(len(job.record.x) for job in jobs) < _ROWS_FOR_THREADS
    # A basis of the user's own need not be picklable.
    suits_processes = plan.learned and is_small and folds >= _FOLDS_FOR_PROCESSES
    workers = Workers(
        n_jobs,
        one_thread=plan.learned or workers.count > 1,
        prefer="processes" if suits_processes else "threads",
    )
    count, unit = (folds, "fold") if len(jobs) == 1 else (len(jobs), _unit(jobs[0].record))
    with progress_bar(count, unit, progress) as advance, blas_threads(workers.one_thread):
        ready = _ready(jobs, workers)
        if len(jobs) == 1:
            return [next(ready).run(workers, advance)]
        outer, inner = (workers, ALONE) if len(jobs) >= workers.count else (ALONE, workers)
        done = []
        with outer.results(partial(job.run, inner, no_progress) for job in ready) as results:
            for each in results:
                done.append(each)
                advance(1)
        return done


def _ready(jobs: Sequence[Job], workers: Workers) -> Iterator[Job]:
    """Each with what it borrows, and without the parts of its record that it does not read."""
    parts = [
        job.record.part_of if job.plan.may_borrow and can_borrow(job.record) else None
        for job in jobs
    ]
    borrowed = borrowed_predictions(parts, jobs[0].plan.seed, workers)
    return (
        replace(
            job,
            record=replace(job.record, borrowed=own, table=None, conditional=None, part_of=None),
        )
        for job, own in zip(jobs, borrowed, strict=True)
    )


def _unit(record: Record) -> str:
    if record.part_of is not None:
        return "group"
    return "cell" if record.units is not None and record.trimmed is None else "effect"
