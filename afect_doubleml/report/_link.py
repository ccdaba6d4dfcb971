"""Which fit a report came from, without keeping that fit alive."""

from __future__ import annotations

import weakref
from typing import Any

from .._compat.estimates import fingerprint_like
from .._compat.reports import find_holder
from ..hosts import fingerprint_of, state_of, token_of

_ATTRIBUTE = "afect_report"


class Link:
    """A fingerprint, which survives storage, and weak references, which are exact but do not.

    ``holder`` comes from pickles of version 0.1. It names the class of the fit with the report.
    """

    def __init__(self, fingerprint: str | None, holder: str | None = None) -> None:
        self.fingerprint = fingerprint
        self._holder = holder
        self._sought = False
        self._checked: tuple[str | None, bool] = None, False  # a fit's state, and if it was stale
        self._fit: weakref.ref[Any] | None = None
        self._token: weakref.ref[Any] | None = None

    @classmethod
    def to(cls, fit: Any) -> Link:
        link = cls(fingerprint_of(fit))
        link._fit, link._token = _weak(fit), _weak(token_of(fit))
        return link

    def __reduce__(self) -> tuple[Any, ...]:
        return Link, (self.fingerprint, self._holder)

    def follow_copies(self, fit: Any) -> None:
        """Make pickles and deep copies of ``fit``, which now holds the report, restore the link."""
        attributes = getattr(fit, "__dict__", None)
        if isinstance(attributes, dict) and _ATTRIBUTE in attributes and _copies_plainly(fit):
            attributes[AttributeName(self, fit)] = attributes.pop(_ATTRIBUTE)

    def describes(self, fit: Any) -> bool:
        if self._token is not None and self._target() is fit:
            token = self._token()
            if token is None or token is not token_of(fit):
                return False
        stored = self.fingerprint
        return stored is not None and fingerprint_like(stored, fit) == stored

    def stale(self) -> bool:
        """Whether the report is still attached to a fit that it no longer describes."""
        if self._holder is not None and not self._sought:
            self._fit, self._sought = _weak(find_holder(self, self._holder, self._is_on)), True
        fit = self._target()
        if self.fingerprint is None or not self._is_on(fit):
            return False
        if (state := state_of(fit)) is None or state != self._checked[0]:
            self._checked = state, not self.describes(fit)
        return self._checked[1]

    def _target(self) -> Any:
        return None if self._fit is None else self._fit()

    def _is_on(self, fit: Any) -> bool:
        return getattr(getattr(fit, _ATTRIBUTE, None), "_link", None) is self


class AttributeName(str):
    """The key "afect_report" in a fit's ``__dict__``, which links their copies to each other.

    A report cannot refer to its fit in a pickle, or it would drag the fit along when it is pickled
    alone. This key can, because it is pickled only with the fit.
    """

    _link: Link

    def __new__(cls, link: Link, fit: Any) -> AttributeName:
        name = super().__new__(cls, _ATTRIBUTE)
        name._link, link._fit = link, _weak(fit)
        return name

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        fit = self._link._target()
        return (str, (_ATTRIBUTE,)) if fit is None else (AttributeName, (self._link, fit))


def _copies_plainly(fit: Any) -> bool:
    """Whether a copy exists before its attributes do. If not, they cannot refer to it."""
    hooks = {"__reduce__", "__reduce_ex__", "__deepcopy__"}
    return not any(hooks & vars(cls).keys() for cls in type(fit).__mro__ if cls is not object)


def _weak(target: Any) -> weakref.ref[Any] | None:
    try:
        return weakref.ref(target)
    except TypeError:  # None, or a class with slots
        return None
