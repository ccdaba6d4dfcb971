"""The package's error and warning classes."""

from __future__ import annotations

from collections.abc import Collection


class AfectError(ValueError):
    """The input cannot be diagnosed. The message names the cause and the remedy."""


class AfectWarning(UserWarning):
    """A caveat that can change the verdict. It is also listed in ``report.notes``."""


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a ``value`` that is not one of the ``allowed`` names."""
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise AfectError(f"{name}={value!r} is not known. Use one of {options}.")
