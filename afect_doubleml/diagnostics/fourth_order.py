"""The paper's fourth-order statistic, averaged over folds, at the pairs of sizes asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AfectError
from ..record import Record
from ..ustats._fourth_order import fourth_order
from ..ustats._kernel import Kernel
from ..ustats._second_order import FixedKernel
from ..ustats._third_order import ThirdOrderKernel
from .results import Estimate, FourthOrder
from .steps import Ladder


def requested_rungs(option: Any, record: Record, sizes: Sequence[int]) -> list[tuple[int, int]]:
    """Check ``fourth_order=``, and give the rungs of its pairs of sizes. −1 is the headline."""
    flag = isinstance(option, bool | np.bool_)
    if option is None or (flag and not option):
        return []
    model = record.models[0]
    plain = len(model.spaces) == 1 and model.spaces[0].weights is None and record.clusters is None
    if not plain or sum(term.v.shape[1] for term in model.effect.terms) > 1:
        raise AfectError(
            "The fourth-order test is for a partially linear model of one treatment, without "
            "weights or clusters. Leave `fourth_order` out, and read the cauchy_schwarz test."
        )
    if flag:
        return [(-1, -1)]
    try:
        rungs = [(list(sizes).index(for_u), list(sizes).index(for_v)) for for_u, for_v in option]
    except (TypeError, ValueError):
        rungs = []
    if not rungs:
        choices = f", or a list of pairs from the basis's sizes {list(sizes)}" if sizes else ""
        raise AfectError(f"fourth_order={option!r} is not known. Pass True{choices}.")
    return list(dict.fromkeys(rungs))


def measure_fourth_order(
    rows: Sequence[Array], ladders: Sequence[Ladder], rungs: tuple[int, int], u: Array, v: Array
) -> FourthOrder:
    value = variance = 0.0
    sizes = np.zeros(2)
    for index, ladder in zip(rows, ladders, strict=True):
        steps = [ladder.step(rung) for rung in rungs]
        kernels = [step.kernel for step in steps if step.kernel is not None]
        if len(kernels) < 2:
            problem = steps[0].problem or steps[1].problem
            raise AfectError(f"The fourth-order test has no estimate at one size. {problem}")
        for_u, for_v = kernels
        scaled = u[index] * _scale(for_u), v[index] * _scale(for_v)
        found = fourth_order(*scaled, for_u.projection, for_v.projection)
        share = len(index) / len(u)
        value += share * found.value
        variance += (share * found.se) ** 2
        sizes += [share * step.k for step in steps]
    return FourthOrder(round(sizes[0]), round(sizes[1]), Estimate(value, math.sqrt(variance)))


def _scale(kernel: Kernel) -> float:
    """Turn a hat matrix into the rescaled estimate of z Ω⁻¹ z′."""
    if isinstance(kernel, FixedKernel | ThirdOrderKernel):
        return 1.0
    n = kernel.rows
    return math.sqrt(n * (n - 1) / (n - kernel.projection.rank))
