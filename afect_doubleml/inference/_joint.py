"""What is said of several corrected estimates together: covariance, contrasts and Wald tests.

Like an interval, each of these is worked out within a repetition, and the median is reported.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..errors import AfectError
from ..tables import Array
from ._findings import Finding
from ._multiplicity import correlation_matrix
from ._phrases import listed
from ._results import Correction, Estimate

# Each standard error has corrections of its own, worth about 1% of it. In a direction with a
# smaller share of the variance than this, they would outweigh the data.
_LEAST_EIGENVALUE = 1e-3
_NAMED = 4  # effects that a message lists


@dataclass(frozen=True)
class WaldTest:
    """``statistic`` is on the χ² scale, with ``df`` restrictions."""

    statistic: float
    df: int
    p_value: float
    denominator_df: float


def has_estimate(finding: Finding) -> bool:
    return not finding.untested and bool(finding.correction.corrected)


def covariance(findings: Sequence[Finding]) -> Array:
    """NaN where an effect has no corrected estimate, but for an untested effect's own variance."""
    known = np.array(list(map(has_estimate, findings)))
    ses = np.array([finding.recommended(finding.at.level).se for finding in findings])
    matrix = _correlations(findings, findings) * np.outer(ses, ses)
    return np.where(np.outer(known, known) | np.eye(len(ses), dtype=bool), matrix, np.nan)


def contrast(findings: Sequence[Finding], chosen: Sequence[Finding], weights: Array) -> Correction:
    """The weighted sum of the ``chosen`` among a report's ``findings``, as one estimate."""
    found = tuple(
        Estimate(float(weights @ values), math.sqrt(max(weights @ matrix @ weights, 0.0)))
        for values, matrix in _repetitions(findings, chosen)
    )
    freedom = min(map(_freedom, chosen))
    return Correction(
        Estimate(math.nan, math.nan), found, (), freedom if freedom < math.inf else None
    )


def wald_test(findings: Sequence[Finding], chosen: Sequence[Finding], *, equal: bool) -> WaldTest:
    """That the ``chosen`` effects are all 0, or all equal.

    With few units the reference is Hotelling's, as in Tipton and Pustejovsky (2015).
    """
    if len(chosen) == 1:
        found = chosen[0].recommended(chosen[0].at.level)
        squared = (found.coef / found.se) ** 2 if found.se else math.nan
        return WaldTest(squared, 1, chosen[0].effect_p_value, _freedom(chosen[0]))
    each = [_quadratic_form(*found, equal) for found in _repetitions(findings, chosen)]
    statistic, rank = float(np.median([s for s, _ in each])), max(rank for _, rank in each)
    if not rank:
        return WaldTest(math.nan, 0, math.nan, math.nan)
    freedom = min(map(_freedom, chosen))
    if rank > 1:
        freedom = _wishart_freedom(chosen, _correlations(findings, chosen))
    if math.isinf(freedom):
        return WaldTest(statistic, rank, float(chdtrc(rank, statistic)), freedom)
    left = max(freedom - rank + 1, min(freedom, 1.0))
    tail = fdtrc(rank, left, statistic * left / (freedom * rank))
    return WaldTest(statistic, rank, float(tail), left)


def _quadratic_form(values: Array, matrix: Array, equal: bool) -> tuple[float, int]:
    """Its value and rank. Restrictions that follow from the others count once."""
    if equal:  # against the most precise effect, whose noise makes the differences least alike
        steps = np.eye(len(values)) - np.eye(len(values))[matrix.diagonal().argmin()]
        values, matrix = steps @ values, steps @ matrix @ steps.T
    sizes = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    sizes = np.where(sizes > 0, sizes, np.inf)
    variances, axes = np.linalg.eigh(matrix / sizes / sizes[:, None])
    kept = variances > _LEAST_EIGENVALUE
    return float(((values / sizes) @ axes[:, kept]) ** 2 @ (1 / variances[kept])), int(kept.sum())


def _wishart_freedom(chosen: Sequence[Finding], correlations: Array) -> float:
    """Those of a Wishart matrix as noisy as the estimated one, in which some zeros are known."""
    noise = np.sqrt([1 / _freedom(finding) for finding in chosen])
    total = noise @ ((correlations != 0) + np.eye(len(noise))) @ noise
    return len(noise) * (len(noise) + 1) / float(total) if total else math.inf


def _freedom(finding: Finding) -> float:
    return finding.correction.degrees_of_freedom or math.inf


def _repetitions(
    findings: Sequence[Finding], chosen: Sequence[Finding]
) -> Iterator[tuple[Array, Array]]:
    """The corrected estimates of each repetition, and their covariance."""
    if lacking := [repr(finding.name) for finding in chosen if not has_estimate(finding)]:
        raise AfectError(
            f"There is no corrected estimate of {listed(lacking, _NAMED)}, so nothing is known of "
            "how it varies with the others. Name the other effects only.",
            code="untested",
        )
    correlations = _correlations(findings, chosen)
    for estimates in zip(*(finding.correction.corrected for finding in chosen), strict=False):
        values, ses = np.array([(estimate.value, estimate.se) for estimate in estimates]).T
        yield values, correlations * np.outer(ses, ses)


def _correlations(findings: Sequence[Finding], chosen: Sequence[Finding]) -> Array:
    if len(chosen) > 1 and not all(finding.result.correlations for finding in chosen):
        raise AfectError(
            "This report was stored by a release that kept no correlations between effects. Call "
            "diagnose on the fit again.",
            code="older_format",
        )
    places = {finding.name: at for at, finding in enumerate(findings)}
    index = [places[finding.name] for finding in chosen]
    return correlation_matrix([finding.result for finding in findings])[np.ix_(index, index)]
