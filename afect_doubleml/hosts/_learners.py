"""Run a fit's stored learners again without side effects."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._settings import silenced


@contextmanager
def undisturbed() -> Iterator[None]:
    """Run the user's learners without repeating their warnings or moving the global generator."""
    with silenced():
        state = np.random.get_state()  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
