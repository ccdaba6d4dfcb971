"""Whether one column is an exact function of another, as against a close one."""

from __future__ import annotations

import numpy as np

from ._arrays import Array

_FEWEST_STEPS = 20  # between neighbouring rows; fewer can keep their direction by chance
_FEWEST_TIES = 60  # of the argument, so that a rare value would have broken one
_MONOTONE = 0.9  # the share of steps in the direction of the last; with any noise it nears a third


def is_function_of(values: Array, argument: Array, *, smooth: bool = False) -> bool:
    """Whether ``values`` follow ``argument`` without noise. Rows where it is NaN do not count.

    Any two columns that are constant within clusters pass, unless the function must be ``smooth``.
    """
    known = np.isfinite(argument)
    values, argument = values[known], argument[known]
    if len(values) < _FEWEST_STEPS or not (span := values.max() - values.min()):
        return False
    order = np.argsort(argument, kind="stable")
    values, argument = values[order], argument[order]
    steps, tied = values[1:] - values[:-1], argument[1:] == argument[:-1]
    moves = np.abs(steps) > 1e-10 * span
    if (moves & tied).any():
        return False
    if not smooth and tied.sum() >= _FEWEST_TIES and tied.mean() > 0.5:
        return True
    signs = np.sign(steps[moves])
    return len(signs) >= _FEWEST_STEPS and bool(np.mean(signs[1:] == signs[:-1]) > _MONOTONE)
