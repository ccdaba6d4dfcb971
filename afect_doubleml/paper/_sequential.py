"""The paper's sequential test: does the corrected interval for E[var(D | X)] still undercover?

A larger basis finds more of the bias. What it finds beyond a smaller one is bias that the smaller
one's interval still has. Sizes are tested from the smallest up, until one is not rejected.
This is Definition 5.1, with the tests of equations (5.2) and (5.3).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..errors import AfectError
from ..inference import Correction, Estimate, Finding, Interval, coverage, interval, one_sided


@dataclass(frozen=True)
class SequentialStep:
    """One size of the basis. ``beyond`` holds the further bias that each larger size finds."""

    k: int
    corrected: Interval
    beyond: dict[int, Estimate]
    p_value: float = math.nan
    rejected: bool = False
    max_delta: float = math.nan
    coverage_bound: float = math.nan


def sequential_test(finding: Finding, *, known_gram: bool) -> list[SequentialStep]:
    """Each size's corrected interval, and the test that this interval is unbiased.

    A size is rejected only if all smaller ones are, so ``p_value`` never falls and ``max_delta``
    never rises. The largest size has nothing to be compared with, and its test is missing.
    """
    at, sizes = finding.at, _corrections(finding, known_gram)
    steps, p_value, max_delta = [], 0.0, math.inf
    for k, own in sizes.items():
        # The larger size's standard error stands in for that of the difference, as in the paper.
        beyond = {
            size: Estimate(larger.bias.value - own.bias.value, larger.bias.se)
            for size, larger in sizes.items()
            if size > k
        }
        corrected = interval(own.corrected, at.level)
        if not beyond:
            steps.append(SequentialStep(k, corrected, beyond))
            continue
        each = replace(at, alpha=at.alpha / len(beyond))
        tests = [one_sided(bias, corrected.se, each) for bias in beyond.values()]
        p_value = min(max(p_value, len(tests) * min(test.p_value for test in tests)), 1.0)
        max_delta = min(max_delta, max(test.max_delta for test in tests))
        rejected, bound = max_delta > at.delta, coverage(max_delta, at.level)
        steps.append(SequentialStep(k, corrected, beyond, p_value, rejected, max_delta, bound))
    return steps


def _corrections(finding: Finding, known_gram: bool) -> dict[int, Correction]:
    if "variance" not in finding.result.estimates:
        raise AfectError(
            f"The sequential test is of E[var(D | X)], which the model of {finding.name!r} does "
            "not estimate. Use it on a partially linear model."
        )
    if not known_gram:
        raise AfectError(
            "The sequential test needs a known Gram matrix. Call diagnose with `unlabeled=` and "
            "a sparse basis of several sizes, such as SplineBasis(sizes=[256, 8192, 65536])."
        )
    sizes = {
        size.k: found
        for size in finding.result.path
        if (found := size.corrections.get("variance")) and found.corrected
    }
    if len(sizes) < 2:
        raise AfectError(
            "The sequential test compares sizes of the basis, but only one has an estimate. Give "
            "the basis several `sizes`, and enough unlabeled rows for each."
        )
    return dict(sorted(sizes.items()))
