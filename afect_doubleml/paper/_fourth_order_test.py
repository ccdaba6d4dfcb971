"""The paper's fourth-order statistic, averaged over folds, at the pairs of sizes asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..diagnostics import KernelPath
from ..errors import AfectError
from ..inference import Estimate, FourthOrder
from ..kernels import Kernel
from ..scores import Record
from ..tables import Array
from ._fourth_order import fourth_order
from ._second_order import FixedKernel
from ._third_order import ThirdOrderKernel


def requested_sizes(option: Any, record: Record, sizes: Sequence[int]) -> list[tuple[int, int]]:
    """Check ``fourth_order=``, and give its pairs' positions in the path. −1 is the tested size."""
    flag = isinstance(option, bool | np.bool_)
    if option is None or (flag and not option):
        return []
    model = record.models[0]
    plain = (
        len(model.subspaces) == 1 and model.subspaces[0].weights is None and record.clusters is None
    )
    if not plain or sum(term.v.shape[1] for term in model.effect.terms) > 1:
        raise AfectError(
            "The fourth-order test is for a partially linear model of one treatment, without "
            "weights or clusters. Leave `fourth_order` out, and read the cauchy_schwarz test."
        )
    if flag:
        return [(-1, -1)]
    try:
        positions = [
            (list(sizes).index(for_u), list(sizes).index(for_v)) for for_u, for_v in option
        ]
    except (TypeError, ValueError):
        positions = []
    if not positions:
        choices = f", or a list of pairs from the basis's sizes {list(sizes)}" if sizes else ""
        raise AfectError(f"fourth_order={option!r} is not known. Pass True{choices}.")
    return list(dict.fromkeys(positions))


def measure_fourth_order(
    rows: Sequence[Array],
    paths: Sequence[KernelPath],
    positions: tuple[int, int],
    u: Array,
    v: Array,
) -> FourthOrder:
    value = variance = 0.0
    sizes = np.zeros(2)
    for index, path in zip(rows, paths, strict=True):
        steps = [path.step(position) for position in positions]
        kernels = [step.kernel for step in steps if step.kernel is not None]
        if len(kernels) < 2:
            problem = steps[0].problem or steps[1].problem
            raise AfectError(
                f"The fourth-order test has no estimate at one size. {problem}", code="untested"
            )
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
