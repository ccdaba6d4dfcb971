"""Run tasks through joblib, in order, with a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .._settings import SharedChange

T = TypeVar("T")

_LONG_WORK = 3.0  # seconds


@dataclass(frozen=True)
class Workers:
    """With ``one_thread``, BLAS runs on one thread in every worker.

    That avoids oversubscription, and makes the rounding the same for any number of workers.
    ``prefer`` is joblib's hint, which a backend that the user has configured overrides.
    """

    n_jobs: int | None = 1
    one_thread: bool = False
    prefer: str = "threads"

    @property
    def count(self) -> int:
        return 1 if self.n_jobs == 1 else int(effective_n_jobs(self.n_jobs))

    @property
    def threads(self) -> int:
        """For the sums that run in the caller."""
        return 1 if self.n_jobs == 1 else min(self.count, cpu_count())

    def results(self, tasks: Iterable[Callable[[], T]]) -> closing[Generator[T, None, None]]:
        """The tasks' results as they come. Leaving the block stops the workers."""
        return closing(self._results(tasks))

    def _results(self, tasks: Iterable[Callable[[], T]]) -> Generator[T, None, None]:
        if self.n_jobs == 1:
            yield from (task() for task in tasks)
            return
        streams = get_active_backend(prefer=self.prefer)[0].supports_return_generator
        kind = "generator" if streams else "list"
        parallel = Parallel(self.n_jobs, prefer=self.prefer, return_as=kind, max_nbytes=None)
        yield from parallel(delayed(_run)(task, self.one_thread) for task in tasks)


ALONE = Workers()


@contextmanager
def progress_bar(count: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Yield what moves it. By default only long work has one, and only where someone watches."""
    if not (_watched() if progress is None else progress):
        yield no_progress
        return
    from tqdm import tqdm

    delay = 0 if progress else _LONG_WORK
    with tqdm(total=count, desc="diagnose", unit=unit, leave=False, delay=delay) as bar:
        yield bar.update


def no_progress(steps: int) -> None:
    return


def _watched() -> bool:
    """Whether errors go to a terminal or to a notebook's cell, and not to a log."""
    in_notebook = type(sys.stderr).__module__.partition(".")[0] == "ipykernel"
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _run(task: Callable[[], T], one_thread: bool) -> T:
    with blas_threads(one_thread):
        return task()


def blas_threads(one_thread: bool) -> AbstractContextManager[Any]:
    return _ONE_THREAD.held() if one_thread else nullcontext()


@cache
def _controller() -> Any:
    return ThreadpoolController()


_ONE_THREAD = SharedChange(lambda: _controller().limit(limits=1, user_api="blas"))
