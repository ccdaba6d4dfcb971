"""Measurements read at the report's thresholds. Tables, text, HTML and plots share them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from scipy.special import ndtri

from ..errors import AfectError
from . import _tests as inference
from ._doubts import Doubt, doubt
from ._intervals import Interval, corrected_interval, interval
from ._multiplicity import holm
from ._p_values import corrected_p_value, p_value
from ._results import ALL_ROWS, Correction, EffectResult, Estimate
from ._tests import Outcome, Thresholds, negligible

Kind = Literal["biased", "inconclusive", "no bias detected"]
KINDS: tuple[Kind, ...] = ("biased", "inconclusive", "no bias detected")  # the worst first

LARGE_BIAS = 2.0  # standard errors; a 95% interval then misses more often than it covers
_LARGE_MOVE = 2.0  # corrected standard errors, which puts the fit's estimate outside the interval
_ARGUMENT_TESTS = ("cauchy_schwarz", "fourth_order")
_NO_TEST = Outcome(math.nan, math.nan, math.nan, False, math.nan, math.nan)


def classify(*, rejected: bool, upper_delta: float, blind: bool, some_bias: bool) -> Kind:
    """The rule for the finding. A bound that is NaN rules nothing out."""
    if rejected:
        return "biased"
    is_clear = upper_delta <= LARGE_BIAS and not blind and not some_bias
    return "no bias detected" if is_clear else "inconclusive"


@dataclass(frozen=True)
class Finding:
    """One effect. ``adjusted_p_value`` allows for the number of effects in its report."""

    result: EffectResult
    at: Thresholds
    adjusted_p_value: float = math.nan

    @property
    def name(self) -> str:
        return self.result.name

    @property
    def host(self) -> Estimate:
        return self.result.estimates["effect"]

    @property
    def correction(self) -> Correction:
        return self.result.tested.corrections["effect"]

    @property
    def untested(self) -> bool:
        return self.result.untested is not None

    @cached_property
    def test(self) -> Outcome:
        if self.untested:
            return _NO_TEST
        return inference.two_sided(self.correction.bias, self.host.se, self.at)

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        return {"effect": _NO_TEST} if self.untested else inference.outcomes(self.result, self.at)

    @cached_property
    def original(self) -> Interval:
        return interval([self.host], self.at.level)

    @cached_property
    def corrected(self) -> Interval:
        """The corrected interval, which is NaN for an untested effect."""
        return interval([], self.at.level) if self.untested else self.recommended(self.at.level)

    def recommended(self, level: float) -> Interval:
        """The interval to report: the corrected one, or the fit's own where there is none."""
        if self.untested:
            return interval([self.host], level)
        return corrected_interval(self.correction, level)

    @property
    def weak(self) -> bool:
        """Whether the denominator is too weak for an estimate of the effect or of its bias."""
        return not self.untested and (self.result.weak or not self.correction.corrected)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return (doubt("untested"),) if self.untested else self.result.doubts

    @property
    def in_doubt(self) -> bool:
        """Whether the interval to report may well not cover."""
        return bool(self.doubts)

    @property
    def kind(self) -> Kind:
        """The finding for this effect tested alone."""
        blind = self.weak or self.in_doubt or bool(self.result.blind_spots)
        return classify(
            rejected=self.test.rejected,
            upper_delta=self.upper_delta,
            blind=blind,
            some_bias=self.test.max_delta > 0 or self.has_moved,
        )

    @cached_property
    def effect_p_value(self) -> float:
        """For an effect of 0, in agreement with the interval to report."""
        return p_value([self.host]) if self.untested else corrected_p_value(self.correction)

    @property
    def move(self) -> float:
        """From the fit's estimate to the corrected one, in corrected standard errors."""
        found = self.corrected
        if negligible(found.se, found.coef):
            return 0.0
        return abs(found.coef - self.host.value) / found.se

    @property
    def has_moved(self) -> bool:
        return self.move > _LARGE_MOVE

    @property
    def changes_significance(self) -> bool:
        return not self.untested and self.original.holds(0) != self.corrected.holds(0)

    @property
    def by_chance(self) -> bool:
        """Whether the test rejects, but the number of effects can explain that."""
        return self.test.rejected and self.adjusted_p_value > max(self.at.alpha, self.test.p_value)

    @property
    def adjusted_kind(self) -> Kind:
        """The finding once the number of effects is allowed for."""
        return "inconclusive" if self.by_chance else self.kind

    @property
    def large_errors(self) -> bool:
        """Whether the learners' errors are too large for the Cauchy–Schwarz argument."""
        return any(self.outcomes[t].rejected for t in _ARGUMENT_TESTS if t in self.outcomes)

    @property
    def exact(self) -> bool:
        """Whether the estimate has no noise, so that its standard error is no unit."""
        return negligible(self.host.se, self.host.value)

    @property
    def size(self) -> float:
        """The estimated bias in standard errors, without its sign."""
        return abs(self.test.estimate) / self.host.se if not self.exact else math.nan

    @property
    def upper_delta(self) -> float:
        """An upper 1 − alpha confidence bound on the absolute detectable bias, in standard errors.

        Inverting the folded normal would be tighter, but gives 0 for an estimate near 0 however
        noisy that estimate is.
        """
        if self.weak or self.exact:
            return math.nan
        return self.size - float(ndtri(self.at.alpha)) * self.test.se / self.host.se

    @cached_property
    def detectable(self) -> float:
        """The bias, in standard errors, that the test would find four times in five."""
        if self.weak or self.exact or not math.isfinite(self.test.se):
            return math.nan
        rows = self.result.sample.rows
        return inference.detectable_delta(self.correction, self.host.se, rows, self.at)

    @property
    def on_all_rows(self) -> bool:
        """Whether its covariates, or those of one of its parts, took one basis on all rows."""
        return ALL_ROWS in (self.result.tested.gram or "")

    @property
    def instrumented(self) -> bool:
        return self.result.instrumented


def findings_of(results: Sequence[EffectResult], at: Thresholds) -> list[Finding]:
    """A finding for each effect of one report."""
    adjusted = holm([Finding(result, at).test.p_value for result in results])
    return [Finding(result, at, p) for result, p in zip(results, adjusted, strict=True)]


def needing_attention(findings: Sequence[Finding], kind: Kind) -> list[Finding]:
    """The effects with that adjusted finding, from the largest possible bias down."""
    chosen = [finding for finding in findings if finding.adjusted_kind == kind]
    return sorted(chosen, key=lambda f: -math.inf if math.isnan(f.upper_delta) else -f.upper_delta)


def select(findings: Sequence[Finding], effect: Any) -> list[Finding]:
    """The findings for one name, for a list of names, or all of them for None."""
    if effect is None:
        return list(findings)
    by_name = {finding.name: finding for finding in findings}
    is_several = isinstance(effect, Iterable) and not isinstance(effect, str)
    names = list(effect) if is_several else [effect]
    if not names or not all(str(name) in by_name for name in names):
        raise AfectError(
            f"effect={effect!r:.80} is not in this report. "
            f"Use one or more of {', '.join(map(repr, by_name))}."
        )
    return [by_name[str(name)] for name in names]
