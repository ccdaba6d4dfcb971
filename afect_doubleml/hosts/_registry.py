"""Find the adapter for a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

from ..scores import Record, Untested
from ..tables import inputs
from ._arguments import single_fold_notes
from ._crossfit import CrossFit
from ._supported import check_no_data, unknown_type

Adapter = Callable[[Any], "CrossFit | Iterable[CrossFit]"]

HOSTS = ("doubleml", "econml", "dowhy")
_adapters: dict[type, Adapter] = {}


def register_adapter(cls: type, function: Adapter) -> None:
    """Make ``diagnose`` accept instances of ``cls`` and of its subclasses.

    ``function(fit)`` returns one ``CrossFit``, or several for several effects. A later
    registration for the same class replaces an earlier one.

    Parameters
    ----------
    cls : type
        The class of the fits.
    function : callable
        Takes a fit, and describes its estimate with a class method of ``CrossFit``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.model_selection import cross_val_predict
    >>> from afect_doubleml import CrossFit, diagnose, register_adapter
    >>> class Residuals:
    ...     def __init__(self, y, d, x):
    ...         y_pred, d_pred = (cross_val_predict(LinearRegression(), x, t, cv=2) for t in (y, d))
    ...         self.parts = {"y": y, "d": d, "x": x, "y_pred": y_pred, "d_pred": d_pred}
    ...         self.folds = np.arange(len(y)) >= len(y) / 2
    >>> register_adapter(
    ...     Residuals, lambda fit: CrossFit.partially_linear(**fit.parts, folds=fit.folds)
    ... )
    >>> x, u, v = np.random.default_rng(0).normal(size=(3, 400))
    >>> diagnose(Residuals(x**2 + u, x**2 + v, x[:, None])).summary.loc["d", "finding"]
    'biased'
    """
    if not isinstance(cls, type) or not callable(function):
        raise TypeError("register_adapter(cls, function) takes a class and then a function.")
    _adapters[cls] = function


def adapt(
    fit: Any, folds: Any = None, data: Any = None, refit_seed: int | None = None
) -> list[Record | Untested]:
    """The records of ``fit``, from the adapter for its most specific class.

    With a ``refit_seed``, a copy stands for a fit whose folds are lost.
    """
    notes, records = single_fold_notes(folds), _records(fit, folds, data, refit_seed)
    return [
        replace(r, notes=r.notes + notes) if notes and isinstance(r, Record) else r for r in records
    ]


def _records(fit: Any, folds: Any, data: Any, refit_seed: int | None) -> list[Record | Untested]:
    source = _source(fit)
    if isinstance(source, ModuleType):
        return source.adapt(fit, folds, data, refit_seed)  # type: ignore[no-any-return]
    check_no_data(data)
    result = source(fit)
    found = list(result) if isinstance(result, Iterable) else [result]
    if not found or not all(isinstance(item, CrossFit) for item in found):
        raise TypeError(
            f"The adapter for {type(fit).__name__} returned {result!r:.80}. "
            "It must return a CrossFit or a list of them."
        )
    records = [replace(item._record, table=item._table) for item in found]
    if folds is not None:
        records = [replace(r, folds=inputs.fold_codes(folds, len(r.x))) for r in records]
    return [*records]


def fit_token(fit: Any) -> object | None:
    """An object that a refit replaces, or None where the host has none."""
    source = _source(fit)
    return source.token(fit) if isinstance(source, ModuleType) else None


def _source(fit: Any) -> ModuleType | Adapter:
    for cls in type(fit).__mro__:
        if cls in _adapters:
            return _adapters[cls]
        if cls is CrossFit:
            return lambda crossfit: crossfit
        if (host := cls.__module__.partition(".")[0]) in HOSTS:
            return import_module(f"._{host}", __package__)
    registered = "".join(f" {cls.__name__} is registered." for cls in _adapters)
    raise unknown_type(fit, registered)
