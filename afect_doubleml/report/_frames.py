"""A report's tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from .. import inference
from ..errors import check_flag
from ..inference import (
    Correction,
    EffectResult,
    Estimate,
    Finding,
    Thresholds,
)
from ..paper import SequentialStep
from . import _leads

_MISSING = Correction(Estimate(math.nan, math.nan), ())
_FIT_OVERLAP = ("min_propensity", "max_propensity", "effective_rows", "effective_share")
_FOUND_OVERLAP = ("clipped_share", "unreached_share", "corrected_rows")
_SOURCE_COLUMNS = ["covariates", "shape", "terms", "suggestion", "bias"]
_LEARNER_COLUMNS = ["error", "error_se", "error_share"]


def summary(findings: Sequence[Finding]) -> pd.DataFrame:
    rows = []
    for finding in findings:
        host, test, at = finding.host, finding.test, finding.at
        rows.append(
            {"effect": finding.name, "coef": host.value, "se": host.se}
            | {"bias": test.estimate, "bias_se": test.se}
            | {"p_value": test.p_value, "rejected": test.rejected}
            | {"max_delta": test.max_delta, "coverage_bound": test.coverage_bound}
            | _corrected(finding.result.tested.corrections.get("effect", _MISSING), at)
            | {"finding": finding.kind, "adjusted_p_value": finding.adjusted_p_value}
            | {"in_doubt": finding.in_doubt, "doubts": ",".join(d.code for d in finding.doubts)}
            | {"corrected_p_value": finding.effect_p_value}
        )
    return pd.DataFrame(rows).set_index("effect")


def confint(
    results: Sequence[EffectResult], at: Thresholds, joint: bool, share: float = 1.0
) -> pd.DataFrame:
    """Joint intervals that are this ``share`` of a larger family get Šidák's part of the level."""
    check_flag("joint", joint)
    level = inference.joint_level(results, at.level**share) if joint else at.level
    intervals = [Finding(result, at).recommended(level) for result in results]
    tail = (1 - at.level) / 2
    return pd.DataFrame(
        [(found.lower, found.upper) for found in intervals],
        index=pd.Index([result.name for result in results], name="effect"),
        columns=[f"{100 * end:.1f} %" for end in (tail, 1 - tail)],
    )


def tests(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = [
        {"effect": result.name, "test": name, **asdict(outcome)}
        for result in results
        for name, outcome in Finding(result, at).outcomes.items()
    ]
    return pd.DataFrame(rows).set_index(["effect", "test"])


def estimands(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = [
        {"effect": result.name, "estimand": name}
        | asdict(inference.interval([estimate], at.level))
        | _bias(result.tested.corrections.get(name, _MISSING), "bias")
        | _corrected(result.tested.corrections.get(name, _MISSING), at)
        for result in results
        for name, estimate in result.estimates.items()
    ]
    return pd.DataFrame(rows).set_index(["effect", "estimand"])


def path(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = []
    for result in results:
        for position in result.path:
            effect = position.corrections.get("effect", _MISSING)
            row: dict[str, Any] = {"effect": result.name, "k": position.k, "gram": position.gram}
            row |= _bias(effect, "bias") | _corrected(effect, at)
            for name in ("covariance", "variance"):
                row |= _bias(position.corrections.get(name, _MISSING), f"{name}_bias")
            rows.append(row)
    return pd.DataFrame(rows).set_index(["effect", "k"])


def sources(results: Sequence[EffectResult]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for result in results:
        for source in result.sources:
            words = {"source": _leads.label(source), "suggestion": _leads.suggestion(source)}
            rows.append({"effect": result.name} | words | asdict(source))
        for learner in result.learners:
            error = learner.error
            share = min(max(error.value / learner.residual, 0.0), 1.0) if learner.residual else 0.0
            rows.append(
                {"effect": result.name, "source": f"learner: {learner.name}", "shape": "learner"}
                | {"covariates": (), "terms": (), "suggestion": ""}
                | {"error": error.value, "error_se": error.se, "error_share": share}
            )
    columns = ["effect", "source", *_SOURCE_COLUMNS, *_LEARNER_COLUMNS]
    return pd.DataFrame(rows, columns=columns).set_index(["effect", "source"])


def details(findings: Sequence[Finding]) -> pd.DataFrame:
    rows = [
        {"effect": finding.name, "model": finding.result.model}
        | asdict(finding.result.sample)
        | {"k": finding.result.tested.k, "gram": finding.result.tested.gram}
        | {"detectable_delta": finding.detectable}
        | {"detectable_bias": finding.detectable * finding.host.se}
        | _overlap(finding, _FIT_OVERLAP)
        | {"weak": finding.weak, "in_doubt": finding.in_doubt}
        | {"upper_delta": finding.upper_delta}
        | _overlap(finding, _FOUND_OVERLAP)
        | {"fold_se": _or_nan(finding.correction.fold_se)}
        for finding in findings
    ]
    return pd.DataFrame(rows).astype({"clusters": "Int64"}).set_index("effect")


def sequential(steps: Sequence[SequentialStep]) -> pd.DataFrame:
    rows = [
        {"k": step.k}
        | {f"corrected_{key}": value for key, value in asdict(step.corrected).items()}
        | {"p_value": step.p_value, "rejected": step.rejected}
        | {"max_delta": step.max_delta, "coverage_bound": step.coverage_bound}
        for step in steps
    ]
    return pd.DataFrame(rows).set_index("k")


def _overlap(finding: Finding, columns: Sequence[str]) -> dict[str, float]:
    return {name: _or_nan(getattr(finding.result.overlap, name, None)) for name in columns}


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _bias(correction: Correction, column: str) -> dict[str, Any]:
    return {column: correction.bias.value, f"{column}_se": correction.bias.se}


def _corrected(correction: Correction, at: Thresholds) -> dict[str, Any]:
    """NaN where nothing was measured, which an unbounded interval would hide."""
    measured = correction.corrected or correction.ratios
    found = inference.corrected_interval(correction, at.level)
    return {f"corrected_{k}": v if measured else math.nan for k, v in asdict(found).items()}
