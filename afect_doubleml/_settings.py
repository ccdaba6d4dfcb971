"""Change a setting of the whole process for a while, from any thread, and put it back.

Warning filters, NumPy's generator, and the options of matplotlib, pandas and BLAS are restored by
saving and resetting them. That is right only if the blocks end in the reverse order of their
starts, which threads do not ensure. Every such block in the package goes through this module.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

_LOCK = threading.RLock()
_THREAD = threading.local()


class _InSilencedThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return bool(getattr(_THREAD, "is_silenced", False))


class _Silenced(Warning, metaclass=_InSilencedThread):
    """A category that matches every warning of a thread inside ``silenced``, and no other."""


@contextmanager
def exclusively(change: Callable[[], AbstractContextManager[Any]]) -> Iterator[None]:
    """Hold a change while no other thread of this package holds one."""
    with _LOCK, change():
        yield


@contextmanager
def silenced(message: str = "") -> Iterator[None]:
    """Drop this thread's warnings that match a pattern. Other threads still show theirs."""
    with exclusively(warnings.catch_warnings):
        was_silenced = getattr(_THREAD, "is_silenced", False)
        try:
            _THREAD.is_silenced = True
            warnings.filterwarnings("ignore", message, _Silenced)
            yield
        finally:
            _THREAD.is_silenced = was_silenced


class SharedChange:
    """A change that threads hold together. The first to come makes it, and the last undoes it."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change = change
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._made = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                self._holders.add(holder)
                if len(self._holders) == 1:
                    self._made.enter_context(self._change())
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._made.close()
