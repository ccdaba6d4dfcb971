"""Reports of older formats as today's. What they said only in words becomes a field or a code.

Damaged parts pass through unchanged, for the reader to name.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

# The words and the threshold of format 1. They stay as they are when today's change.
_STAND_IN = "variance-weighted effect"
_TOO_MANY_COVARIATES = "covariates, and a fold has room for"
_POOR_OVERLAP = 0.15
# Format 2 gave each doubt as a clause. A part of each, and its code.
_CODES = {
    "overlap is poor": "overlap",
    "the covariates outnumber": "many_covariates",
    "the basis was still finding terms": "basis_exhausted",
    "the folds are not random": "folds_not_random",
    "copies of a row": "copied_rows",
    "original covariates are not available": "covariates_unavailable",
    "of its weight went untested": "partly_untested",
    "no learner predicts better": "no_skill",
}


def migrated(data: Mapping[str, Any]) -> Mapping[str, Any]:
    if data["format"] == 1:
        data = _from_format_1(data)
    return each_effect(data, _with_codes) if data["format"] <= 2 else data


def each_effect(
    data: Mapping[str, Any], change: Callable[[Mapping[str, Any]], Mapping[str, Any]]
) -> dict[str, Any]:
    """Stored data with a ``change`` to every effect that has doubts, and to its curve's points."""

    def changed(stored: Mapping[str, Any], key: str) -> dict[str, Any]:
        if not isinstance(effects := stored.get(key), list | tuple):
            return dict(stored)
        found = [changed(e, "curve") if key == "effects" and _has_doubts(e) else e for e in effects]
        return {**stored, key: [change(e) if _has_doubts(e) else e for e in found]}

    return changed(data, "effects")


def _has_doubts(effect: Any) -> bool:
    return isinstance(_field(effect, "doubts"), list | tuple)


def _with_codes(effect: Mapping[str, Any]) -> dict[str, Any]:
    codes = [
        next((code for part, code in _CODES.items() if part in _text(clause)), "other")
        for clause in effect["doubts"]
    ]
    return {**effect, "doubt_codes": codes}


def _from_format_1(data: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(effects := data.get("effects"), list | tuple):
        return data
    crowded = any(_TOO_MANY_COVARIATES in _text(note) for note in _list(data.get("notes")))
    effects = [_effect(e, crowded) if isinstance(e, Mapping) else e for e in effects]
    return {**data, "effects": effects}


def in_format_1_terms(message: str) -> str:
    return message.replace("].tested_position`", "].headline`")


def _effect(stored: Mapping[str, Any], crowded: bool) -> dict[str, Any]:
    share = _field(stored.get("overlap"), "effective_share")
    doubts = {
        "overlap is poor": isinstance(share, Real) and share < _POOR_OVERLAP,
        "the covariates outnumber the columns that a fold can hold": crowded,
    }
    learners = (_text(_field(learner, "name")) for learner in _list(stored.get("learners")))
    return {
        **{"tested_position" if key == "headline" else key: value for key, value in stored.items()},
        "doubts": [doubt for doubt, holds in doubts.items() if holds],
        "stand_in": _text(stored.get("model")).startswith(_STAND_IN),
        "instrumented": any("instrument" in name for name in learners),
    }


def _field(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, Mapping) else None


def _list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def report_data(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1, from a report's attributes."""
    return {
        "format": 1,
        "settings": {**state["_thresholds"], **state["_method"]},
        "versions": state["_versions"],
        "fingerprint": state["_link"].fingerprint,
        "notes": state["_notes"],
        "effects": state["_results"],
    }


def find_holder(link: object, class_name: str, holds: Callable[[Any], bool]) -> Any:
    """The fit on which a report was restored, or None.

    These pickles record only the name of its class, so the garbage collector is asked who refers
    to the link: its report, then the fit, each perhaps by way of its ``__dict__``.
    """
    found, names = [link], ("dict", "Report", class_name)
    for _ in range(4):
        found = [item for item in gc.get_referrers(*found) if type(item).__qualname__ in names]
        for item in found:
            if holds(item):
                return item
    return None
