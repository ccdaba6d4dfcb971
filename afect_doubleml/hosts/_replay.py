"""A ``CrossFit`` pickles as the public call that built it, so its record is free to change."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from .._compat.addresses import Fields
from .._compat.crossfits import crossfit_call, digested_coding
from ..errors import AfectError
from ..scores import Record
from ..tables import Covariates, Table, as_covariates
from ._digest import record_parts

_FORMAT = 1
_Constructor = TypeVar("_Constructor", bound=Callable[..., Any])


class Replayable:
    """Holds a record, which a restored copy builds again on first use."""

    _call: tuple[str, dict[str, Any]]

    @cached_property
    def _record(self) -> Record:
        constructor, arguments = self._call
        return cast(Record, getattr(type(self), constructor)(**arguments)._record)

    @cached_property
    def _parts(self) -> bytes:
        """What is digested. Copies keep it, since a rebuilt record may round differently."""
        return b"".join(record_parts(self._record))

    @property
    def _table(self) -> Table:
        index = vars(self).get("_index")
        return Table(len(self._record.x), () if index is None else (pd.Index(index),))

    def __getstate__(self) -> dict[str, Any]:
        if "_call" not in vars(self):  # made straight from a record
            return vars(self)
        constructor, arguments = self._call
        return {
            "_format": _FORMAT,
            "constructor": constructor,
            "arguments": _with_x(arguments, _coding),
            "attributes": {k: v for k, v in vars(self).items() if k not in ("_call", "_record")}
            | {"_parts": self._parts},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format", _FORMAT) > _FORMAT:
            raise AfectError(
                "A newer version pickled this CrossFit. Upgrade afect_doubleml.",
                code="newer_format",
            )
        if "_format" in state:
            arguments = _with_x(state["arguments"], lambda coding: Covariates(**coding))
            state = state["attributes"] | {"_call": (state["constructor"], arguments)}
        elif isinstance(record := state["_record"], Fields):
            state = {key: value for key, value in state.items() if key != "_record"}
            parts = b"".join(record_parts(cast(Record, record)))
            state |= {"_call": crossfit_call(record), "_parts": parts}
        vars(self).update(state)


def replayable(constructor: _Constructor) -> _Constructor:
    """Make a constructor of keyword arguments remember them, as arrays that the user cannot alter.

    The covariates are shared with the record, not copied.
    """

    @wraps(constructor)
    def build(cls: type, *positional: Any, **given: Any) -> Any:
        fit = constructor(cls, *positional, **given)
        record, rows = fit._record, len(given["y"])
        own = {"x": record.x if len(record.x) == rows else as_covariates(given["x"], rows)}
        arguments = _copied(given, own | {"name": record.names[0], "folds": record.folds})
        if record.train is not None:
            train = given["train"] if isinstance(given["train"], Mapping) else {}
            arguments["train"] = _copied(train, {"x": record.train.x})
        fit._call = constructor.__name__, arguments
        if isinstance(given["y"], pd.Series | pd.DataFrame):  # labels in ``by=`` must match it
            fit._index = given["y"].index.to_numpy(copy=True)
        if (name := getattr(given["y"], "name", None)) not in (None, ""):
            fit._outcome = str(name)
        if len(record.x) == rows and (x := digested_coding(given["x"], record.x)) is not record.x:
            fit._parts = b"".join(record_parts(replace(record, x=x)))
        return fit

    return cast(_Constructor, build)


def _copied(given: Mapping[str, Any], instead: dict[str, Any]) -> dict[str, Any]:
    def copy(value: Any) -> Any:
        if value is None or np.isscalar(value):
            return value
        return np.asarray(value, dtype=object if isinstance(value, list | tuple) else None).copy()

    return {k: copy(v) for k, v in given.items() if k not in (*instead, "train")} | instead


def _with_x(arguments: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    train = {"train": _with_x(arguments["train"], change)} if "train" in arguments else {}
    return arguments | {"x": change(arguments["x"])} | train


def _coding(x: Covariates) -> dict[str, Any]:
    return {field.name: getattr(x, field.name) for field in fields(x)}
