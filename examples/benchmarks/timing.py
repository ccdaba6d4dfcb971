"""Processor time and memory, on one thread."""

from __future__ import annotations

import cProfile
import time
import tracemalloc
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

_TIMED_OPERATIONS = 10**7  # so that the clock resolves a run of small products
_CALL_OPERATIONS = 10**4  # that would take as long as a call


def fastest(calls: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """The least processor time of each call. They take turns, so all meet the same load."""
    times = np.empty((repeats, len(calls)))
    with threadpool_limits(1):
        for at in np.ndindex(times.shape):
            start = time.process_time()
            calls[at[1]]()
            times[at] = time.process_time() - start
    return times.min(axis=0).tolist()


@cache
def gram_seconds(rows: int, width: int) -> float:
    """The time of one product z′z, which no statistic on such a basis can avoid."""
    z = np.random.default_rng(0).standard_normal((rows, width))
    count = max(_TIMED_OPERATIONS // (rows * width**2 + _CALL_OPERATIONS), 1)
    return fastest([lambda: [z.T @ z for _ in range(count)]], 3)[0] / count


def share_of_time(call: Callable[[], Any], functions: Collection[str]) -> float:
    """The part of a call that is spent in the functions with these names, which must not nest."""
    profile = cProfile.Profile(time.process_time)
    with threadpool_limits(1):
        profile.runcall(call)
    entries = profile.getstats()
    chosen = (e.totaltime for e in entries if getattr(e.code, "co_name", None) in functions)
    return sum(chosen) / max(entry.totaltime for entry in entries)


def peak_gib(call: Callable[[], Any]) -> float:
    """The most memory allocated at once. Tracing slows a call, so do not time the same one."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**30
    finally:
        tracemalloc.stop()
