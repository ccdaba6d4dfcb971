"""The paper's rule for choosing between the quasi-debiased and shrinkage (Section S6)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..diagnostics import Step
from ..kernels import Statistic
from ..tables import Array

_DROP = 1.0  # standard errors by which a squared error may fall as k grows
_GROWTH = 3.0  # the variance may grow this many times faster than k
_QUASI_SAFE = 0.1  # columns per row up to which a fall in the path is noise, not a breakdown


def last_quasi(paths: Sequence[Sequence[Statistic]]) -> int:
    """The last position before any path of IF22(u, u), which should rise with k, falls."""
    for position in range(len(paths[0]) - 1):
        if any(p[position + 1].value < p[position].value - _DROP * p[position].se for p in paths):
            return position
    return len(paths[0]) - 1


def choose(
    sizes: Sequence[int],
    last: int,
    quasi_se: float,
    shrink_se: Callable[[int], float | None],
) -> list[str | None]:
    """Name the estimator for each position, or None where there is no estimate.

    Sizes up to ``last`` are "quasi". "shrink" takes the first unbroken run of later positions whose
    variance grows no faster than allowed. ``shrink_se`` gives None where it cannot be computed.
    """
    choices: list[str | None] = [
        "quasi" if position <= last else None for position in range(len(sizes))
    ]
    reference, reference_se = last, quasi_se
    for position in range(last + 1, len(sizes)):
        se = shrink_se(position)
        if (
            se is not None
            and se**2 <= _GROWTH * sizes[position] / sizes[reference] * reference_se**2
        ):
            choices[position], reference, reference_se = "shrink", position, se
        elif reference != last:
            break
    return choices


def adaptive_steps(
    step: Callable[[int, str], Step], count: int, residuals: Sequence[Array]
) -> tuple[Step, ...]:
    """``step`` builds the kernel of a named estimator at one of ``count`` positions."""
    quasi = [step(position, "quasi") for position in range(count)]
    usable = next((position for position, found in enumerate(quasi) if found.kernel is None), count)
    if not usable:
        return tuple(Step(s.size, s.k, None, None, quasi[0].problem) for s in quasi)
    columns = [residual[:, None] for residual in residuals]

    def se(found: Step) -> float | None:
        return None if found.kernel is None else found.kernel.statistic(columns[0], columns[-1]).se

    paths = [[s.kernel.statistic(c, c) for s in quasi[:usable] if s.kernel] for c in columns]
    safe = max(sum(s.k <= _QUASI_SAFE * len(columns[0]) for s in quasi[:usable]) - 1, 0)
    last = safe + last_quasi([path[safe:] for path in paths])
    names = choose(
        [s.k for s in quasi],
        last,
        se(quasi[last]) or 0.0,
        lambda position: se(step(position, "shrink")),
    )
    problem = "The adaptive rule finds no stable estimator at this size. Use a smaller basis."
    return tuple(
        step(position, name)
        if name
        else Step(quasi[position].size, quasi[position].k, None, None, problem)
        for position, name in enumerate(names)
    )
