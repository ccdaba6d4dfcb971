"""The package's error and warning classes."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Collection
from numbers import Real

import numpy as np


class AfectError(ValueError):
    """The input cannot be diagnosed. The message names the cause and the remedy.

    Attributes
    ----------
    code : str
        The kind of cause, such as "unsupported" or "stale_fit". Codes are fixed, and messages may
        be reworded. It is "invalid_input" where no other code applies.
    """

    code = "invalid_input"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        if code is not None:
            self.code = code


class AfectWarning(UserWarning):
    """A caveat that can change the verdict. It is also listed in ``report.notes``.

    Attributes
    ----------
    code : str
        The kind of caveat. Where it casts a doubt, this is that doubt's code, such as "overlap".
    """

    def __init__(self, *args: object, code: str = "other") -> None:
        super().__init__(*args)
        self.code = code


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a ``value`` that is not one of the ``allowed`` names."""
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise AfectError(f"{name}={brief(value)} is not known. Use one of {options}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise AfectError(f"{name}={brief(value)} is not known. Pass True or False.")


def checked_number(
    name: str, value: object, allowed: Callable[[float], bool], wanted: str
) -> float:
    """Refuse a ``value`` that is no number in its range, which ``wanted`` describes."""
    if isinstance(value, bool) or not isinstance(value, Real) or not allowed(float(value)):
        raise AfectError(f"{name}={brief(value)} is out of range. Pass {wanted}.")
    return float(value)


def brief(value: object) -> str:
    """A ``repr`` for a message, short however large or deeply nested the value is."""
    if isinstance(value, int) and value.bit_length() > 256:  # repr refuses the longest numbers
        return "a huge number"
    shortener = reprlib.Repr()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 2, 60, 60
    return shortener.repr(value)
