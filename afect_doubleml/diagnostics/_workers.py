"""Run tasks through joblib, in order, with a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .._settings import SharedChange

T = TypeVar("T")

_LONG_WORK = 3.0  # seconds


@contextmanager
def results_of(
    tasks: Iterable[Callable[[], T]],
    count: int,
    *,
    n_jobs: int | None,
    progress: bool | None,
    one_thread: bool,
) -> Iterator[Iterator[T]]:
    """Yield the tasks' results as they come. Leaving the block stops the workers.

    With ``one_thread``, BLAS runs on one thread in every worker and in the caller. That avoids
    oversubscription, and makes the rounding the same for any number of workers.
    """
    streams = get_active_backend(prefer="threads")[0].supports_return_generator
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator" if streams else "list")

    def counted(bar: Any) -> Any:
        for result in parallel(delayed(_run)(task, one_thread) for task in tasks):
            if bar is not None:
                bar.update()
            yield result

    with _bar(count, progress) as bar, _blas(one_thread), closing(counted(bar)) as results:
        yield results


def _bar(count: int, progress: bool | None) -> AbstractContextManager[Any]:
    """By default only long work has a bar, and only where someone watches it."""
    if not (_watched() if progress is None else progress):
        return nullcontext()
    from tqdm import tqdm

    delay = 0 if progress else _LONG_WORK
    return tqdm(total=count, desc="diagnose", unit="fold", leave=False, delay=delay)


def _watched() -> bool:
    """Whether errors go to a terminal or to a notebook's cell, and not to a log."""
    in_notebook = type(sys.stderr).__module__.partition(".")[0] == "ipykernel"
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _run(task: Callable[[], T], one_thread: bool) -> T:
    with _blas(one_thread):
        return task()


def _blas(one_thread: bool) -> AbstractContextManager[Any]:
    return _ONE_THREAD.held() if one_thread else nullcontext()


@cache
def _controller() -> Any:
    return ThreadpoolController()


_ONE_THREAD = SharedChange(lambda: _controller().limit(limits=1, user_api="blas"))
