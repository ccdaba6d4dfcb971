"""Newton's method for a convex loss."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..tables import Array

_MOST_STEPS = 50  # ten times what a logistic regression on well-mixed arms needs


def minimise(
    loss: Callable[[Array], float],
    derivatives: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: float,
) -> Array:
    """Step until the loss is within ``tolerance`` of its least, and then once more.

    ``derivatives`` gives the gradient and the Hessian. A step that raises the loss is halved.
    """
    at, least = start, loss(start)
    for _ in range(_MOST_STEPS):
        gradient, hessian = derivatives(at)
        step = np.linalg.solve(hessian, gradient)
        if step @ gradient < 2 * tolerance:
            return at - step
        while (new := loss(at - step)) > least:
            step /= 2
        at, least = at - step, new
    return at
