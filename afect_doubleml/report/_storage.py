"""A report as strict JSON data, and back. The layout follows the result classes' fields."""

from __future__ import annotations

import math
import platform
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, is_dataclass
from functools import cache
from importlib import metadata
from typing import Any

import pandas as pd

from .._compat.reports import each_effect, in_format_1_terms, migrated, report_data
from .._version import __version__
from ..errors import AfectError, brief
from ..hosts import hosts_of
from ..inference import EffectResult, Estimate, Method, Thresholds, findings_of
from . import _frames
from ._codec import decode, encode, expect
from ._link import Link

FORMAT = 3

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas")


@dataclass(frozen=True)
class Contents:
    """What is stored beside the format number and the settings."""

    versions: dict[str, str]
    fingerprint: str | None
    notes: tuple[str, ...]
    effects: tuple[EffectResult, ...]


def versions(fit: Any) -> dict[str, str]:
    """The versions of the libraries behind the fit and its report."""
    found = {name: _version(name) for name in (*_LIBRARIES, *hosts_of(fit))}
    return {"afect_doubleml": __version__, **found, "python": platform.python_version()}


def write(contents: Contents, at: Thresholds, method: Method) -> dict[str, Any]:
    """The stored form. Its ``summary`` is for other programs, and is recomputed on reading."""
    summary = json_rows(_frames.summary(findings_of(contents.effects, at)))
    return _header(at, method) | {"summary": summary, **_encoded(contents)}


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.reset_index().to_dict("records")
    return [{key: _finite_or_none(value) for key, value in row.items()} for row in rows]


def read(data: Any) -> tuple[Contents, Thresholds, Method]:
    _check_format(data)
    try:
        expect(isinstance(data.get("summary"), list), "summary", "a list", data.get("summary"))
        contents, at, method = _decoded(data)
        expect(bool(contents.effects), "effects", "at least one effect", [])
        for index, result in enumerate(contents.effects):
            for where, problem in _inconsistencies(result, len(contents.effects)):
                raise AfectError(f"`effects[{index}].{where}` {problem}.")
    except AfectError as error:
        damage = in_format_1_terms(str(error)) if data["format"] == 1 else error
        raise AfectError(
            f"The stored report is damaged: {damage} Use an intact copy, or run diagnose again.",
            code="damaged_report",
        ) from None
    return contents, at, method


def pickled(contents: Contents, at: Thresholds, method: Method, link: Link) -> dict[str, Any]:
    """The stored form without its summary, and the link, which a pickled fit shares."""
    return {"data": _header(at, method) | _encoded(contents), "link": link}


def unpickled(state: dict[str, Any]) -> tuple[Contents, Thresholds, Method, Link]:
    """The numbers are taken as they are, since a refusal would lose the fit around the report."""
    if "data" not in state:
        state = {"data": report_data(state), "link": state["_link"]}
    _check_format(state["data"])
    return *_decoded(state["data"]), state["link"]


def _header(at: Thresholds, method: Method) -> dict[str, Any]:
    return {"format": FORMAT, "settings": encode(at, Thresholds) | encode(method, Method)}


def _encoded(contents: Contents) -> dict[str, Any]:
    return each_effect(encode(contents, Contents), _doubts_split)


def _doubts_split(effect: Mapping[str, Any]) -> dict[str, Any]:
    """Other programs read ``doubts`` as a list of clauses, so the codes get their own list."""
    reasons, codes = ([doubt[key] for doubt in effect["doubts"]] for key in ("reason", "code"))
    return {**effect, "doubts": reasons, "doubt_codes": codes}


def _doubts_joined(effect: Mapping[str, Any]) -> dict[str, Any]:
    reasons, codes = effect["doubts"], effect.get("doubt_codes", [])
    matched = isinstance(codes, list | tuple) and len(codes) == len(reasons)
    expect(matched, "effects[].doubt_codes", "a list with a code for each of the `doubts`", codes)
    doubts = [{"code": c, "reason": r} for c, r in zip(codes, reasons, strict=True)]
    return {**effect, "doubts": doubts}


def _decoded(data: Mapping[str, Any]) -> tuple[Contents, Thresholds, Method]:
    data = each_effect(migrated(data), _doubts_joined)
    at, method = (decode(data.get("settings"), kind, "settings") for kind in (Thresholds, Method))
    return decode(data, Contents, ""), at, method


def _check_format(data: Any) -> None:
    if not isinstance(data, Mapping):
        raise AfectError(
            f"Report.from_dict takes the dict from Report.to_dict, not a {type(data).__name__}. "
            "Parse JSON text with json.loads first."
        )
    number = data.get("format")
    if type(number) is int and number > FORMAT:
        raise AfectError(
            f"The stored report has format {brief(number)}, which is newer than this version "
            f"reads (format {FORMAT}). Upgrade afect_doubleml.",
            code="newer_format",
        )
    if type(number) is not int or number < 1:
        found = f"is {brief(number)}" if "format" in data else "is missing"
        raise AfectError(
            f"The stored report is damaged, or is not a report: `format` {found}, where "
            f"{FORMAT} is expected. Pass the whole dict from Report.to_dict.",
            code="damaged_report",
        )


def _inconsistencies(result: EffectResult, effects: int) -> Iterator[tuple[str, str]]:
    """What is wrong with an effect whose fields all have the right types."""
    if not 0 <= result.tested_position < len(result.path):
        yield "tested_position", "is not a position in `path`"
        return
    if "effect" not in result.estimates:
        yield "estimates.effect", "is missing"
    if set(result.tested.corrections) != set(result.estimates):
        yield f"path[{result.tested_position}].corrections", "does not match `estimates`"
    for where, estimate in _estimates(result, ""):
        if estimate.se < 0:
            yield f"{where}.se", "is negative"
    if len(result.correlations) not in (0, effects):
        yield "correlations", "does not have one number per effect"
    if result.untested is None:
        yield from _unusable_numbers(result)
    if result.overlap and not all(0 <= (v or 0) < math.inf for v in astuple(result.overlap)):
        yield "overlap", "is negative or not finite"
    yield from _unusable_summaries(result)
    for index, profile in enumerate(result.profiles):
        if not len(profile.centers) == len(profile.means) == len(profile.ses):
            yield f"profiles[{index}]", "has lists of different lengths"
    for index, point in enumerate(result.curve):
        if point.coordinate is None:
            yield f"curve[{index}].coordinate", "is missing"
        for where, problem in _inconsistencies(point, len(point.correlations)):
            yield f"curve[{index}].{where}", problem


def _unusable_summaries(result: EffectResult) -> Iterator[tuple[str, str]]:
    """Those of the sensitivity analysis, the arms and the trim."""
    for index, scale in enumerate(result.bias_scales):
        sizes = astuple(scale.estimate)
        if not (abs(scale.correlation) <= 1 and all(0 <= size < math.inf for size in sizes)):
            yield f"bias_scales[{index}]", "is out of range"
    if result.arms and (result.overlap is None or result.balance is None):
        yield "arms", "needs `overlap` and `balance`"
    for index, arm in enumerate(result.arms):
        if not arm.counts or not all(0 <= v < math.inf for v in (*arm.counts, arm.effective_rows)):
            yield f"arms[{index}]", "has no counts, or a count out of range"
    if result.balance and len(set(map(len, astuple(result.balance)))) > 1:
        yield "balance", "has lists of different lengths"
    trimmed = result.subject and result.subject.trimmed
    if trimmed and not 0 < trimmed.kept <= trimmed.rows:
        yield "subject.trimmed", "keeps no rows, or more than there are"


def _unusable_numbers(result: EffectResult) -> Iterator[tuple[str, str]]:
    tested = f"path[{result.tested_position}]"
    for where, estimate in (
        *_estimates(result.estimates, "estimates"),
        *_estimates(result.tested, tested),
    ):
        if not math.isfinite(estimate.value) or not math.isfinite(estimate.se):
            yield where, "is not finite"
    for name, correction in result.tested.corrections.items():
        where, freedom = f"{tested}.corrections.{name}", correction.degrees_of_freedom
        if freedom is not None and not freedom > 0:
            yield f"{where}.degrees_of_freedom", "is not positive"
        if not all(math.isfinite(r.covariance) and r.instruments > 0 for r in correction.ratios):
            yield f"{where}.ratios", "has no finite covariance or no instrument"
    if min(result.sample.rows, result.sample.folds, result.sample.repetitions) < 1:
        yield "sample", "has a count under 1"


def _estimates(value: Any, where: str) -> Iterator[tuple[str, Estimate]]:
    """Every estimate inside ``value``, by its place."""
    if isinstance(value, Estimate):
        yield where.lstrip("."), value
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _estimates(item, f"{where}[{index}]")
    elif isinstance(value, dict) or is_dataclass(value):
        for name, item in (value if isinstance(value, dict) else vars(value)).items():
            yield from _estimates(item, f"{where}.{name}")


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # imported from a checkout that was never installed
        return "unknown"
