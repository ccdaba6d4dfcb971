"""The names under which earlier releases pickled their classes.

A class that lives on is found at its present address. Any other loads as bare ``Fields``, from
which a ``Report`` takes its stored form and a ``CrossFit`` the call that built it.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
# The classes of each former module, with the module that now exports them. None marks ``Fields``.
_MOVED: dict[str, dict[str, str | None]] = {
    # Version 0.1
    "covariates": {"Covariates": "afect_doubleml.tables"},
    "crossfit": {"CrossFit": "afect_doubleml"},
    "ustats._kernel": {"Statistic": "afect_doubleml.ustats"},
    "record": dict.fromkeys(["HostResult", "Overlap", "Record", "Training"]),
    "scores": dict.fromkeys(["Learner", "Model", "Score", "Space", "Term"]),
    "diagnostics.inference": {"Thresholds": None},
    "diagnostics.results": dict.fromkeys(
        ["Correction", "EffectResult", "ErrorPair", "Estimate", "FourthOrder", "LearnerError"]
    )
    | dict.fromkeys(["Method", "Profile", "Rung", "Sample", "Source"]),
    # Version 0.2
    "adapters": {"CrossFit": "afect_doubleml"},
    "adapters._crossfit": {"CrossFit": "afect_doubleml"},
}


class Fields(Mapping[str, Any]):
    """A pickled object's attributes, which can also be read as items."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def as_fields(value: Any) -> Any:
    """A former record with ``Fields`` throughout.

    Version 0.1 had a module ``scores`` too, so its models load as today's classes of those names.
    """
    if isinstance(value, tuple):
        return tuple(map(as_fields, value))
    of_scores = is_dataclass(value) and type(value).__name__ in _MOVED["scores"]
    if not of_scores and not isinstance(value, Fields):
        return value
    fields = Fields()
    vars(fields).update({name: as_fields(part) for name, part in vars(value).items()})
    return fields


def register_former_modules() -> None:
    """A module that exists today gains only the names that it lacks."""
    for former, classes in _MOVED.items():
        name = f"{_PACKAGE}.{former}"
        module = sys.modules.setdefault(name, ModuleType(name))
        for cls, home in classes.items():
            vars(module).setdefault(cls, Fields if home is None else resolve_name(f"{home}:{cls}"))
