"""A report's tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from ..diagnostics import inference
from ..diagnostics.inference import Thresholds
from ..diagnostics.results import Correction, EffectResult, Estimate

_MISSING = Correction(Estimate(math.nan, math.nan), ())


def summary(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = []
    for result in results:
        host, correction = result.estimates["effect"], result.rung.corrections["effect"]
        test = inference.two_sided(correction.bias, host.se, at)
        rows.append(
            {"effect": result.name, "coef": host.value, "se": host.se}
            | {"bias": test.estimate, "bias_se": test.se}
            | {"p_value": test.p_value, "rejected": test.rejected}
            | {"max_delta": test.max_delta, "coverage_bound": test.coverage_bound}
            | _corrected(correction, at)
        )
    return pd.DataFrame(rows).set_index("effect")


def tests(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = [
        {"effect": result.name, "test": name, **asdict(outcome)}
        for result in results
        for name, outcome in inference.outcomes(result, at).items()
    ]
    return pd.DataFrame(rows).set_index(["effect", "test"])


def estimands(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = [
        {"effect": result.name, "estimand": name}
        | asdict(inference.interval([estimate], at.level))
        | _bias(result.rung.corrections[name], "bias")
        | _corrected(result.rung.corrections[name], at)
        for result in results
        for name, estimate in result.estimates.items()
    ]
    return pd.DataFrame(rows).set_index(["effect", "estimand"])


def path(results: Sequence[EffectResult], at: Thresholds) -> pd.DataFrame:
    rows = []
    for result in results:
        for rung in result.path:
            effect = rung.corrections.get("effect", _MISSING)
            row: dict[str, Any] = {"effect": result.name, "k": rung.k, "gram": rung.gram}
            row |= _bias(effect, "bias") | _corrected(effect, at)
            for name in ("covariance", "variance"):
                row |= _bias(rung.corrections.get(name, _MISSING), f"{name}_bias")
            rows.append(row)
    return pd.DataFrame(rows).set_index(["effect", "k"])


def _bias(correction: Correction, column: str) -> dict[str, Any]:
    return {column: correction.bias.value, f"{column}_se": correction.bias.se}


def _corrected(correction: Correction, at: Thresholds) -> dict[str, Any]:
    fields = asdict(inference.interval(correction.corrected, at.level))
    return {f"corrected_{key}": value for key, value in fields.items()}
