"""The data of a fit, from its cache or from ``data=``, in the form that its learners saw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import AfectError
from ...tables import Array, Covariates, Matrix, dense, inputs, row_blocks
from ._covariates import CovariateTable, joined_covariates, table_of
from ._remedies import diagnose_call, keywords, with_code

_WEIGHTS = ("sample_weight", "freq_weight")
_KEYS = ("Y", "T", "X", "W", "Z", *_WEIGHTS, "groups")
_UNUSED_KEYS = ("sample_var", "cache_values", "inference")
_SAME_VALUE = 1e-6  # the relative difference between a number and its single-precision copy


@dataclass(frozen=True)
class Data:
    """The arguments of ``fit``. Discrete and featurized ``y``, ``t`` and ``z`` are coded."""

    y: Array
    t: Array
    z: Array | None
    X: Matrix | None
    W: Matrix | None
    sample_weight: Array | None
    freq_weight: Array | None
    groups: Array | None
    strata: Array  # the labels that the splitter was given
    tables: tuple[
        CovariateTable, ...
    ]  # X and W, as far as the user's names and categories are known
    cached: tuple[Array, ...] | None  # the fit's nuisances, pooled over its iterations
    complete: bool  # whether no keyword of `fit` can have been left out

    def __len__(self) -> int:
        return len(self.y)

    def arguments(self, rows: Array | slice) -> dict[str, Any]:
        """The keywords with which a fold's model predicts and scores ``rows``."""
        named = {"Y": self.y, "T": self.t, "X": self.X, "W": self.W, "Z": self.z}
        if factors := self._weight_factors():  # in the user's dtype, as EconML multiplies them
            named["sample_weight"] = reduce(mul, factors)
        return {key: value[rows] for key, value in named.items() if value is not None}

    @property
    def weights(self) -> Array | None:
        """Sample weights times frequency weights."""
        factors = [np.ravel(factor).astype(float) for factor in self._weight_factors()]
        return np.prod(factors, axis=0) if factors else None

    @property
    def weight_rounding(self) -> float:
        """The relative error of the final stage's weights. It takes their roots in their dtype."""
        roots = [np.result_type(w.dtype, np.float16) for w in self._weight_factors()]
        return sum(2 * float(np.finfo(dtype).eps) for dtype in roots if dtype.kind == "f")

    @cached_property
    def covariates(self) -> Covariates:
        return joined_covariates(self.tables, len(self))

    def _weight_factors(self) -> list[Array]:
        return [factor for factor in (self.freq_weight, self.sample_weight) if factor is not None]


def read_data(fit: Any, data: Any, *, complete: bool) -> Data:
    """The fit's data. Beside a cache, ``data`` adds only names, categories and groups."""
    cache, passed = fit._cached_values, checked_keys({} if data is None else data)
    raw: dict[str, Any] = {key: getattr(cache, key, None) for key in _KEYS}
    given = {key: as_fitted(key, value) for key, value in passed.items()}
    if cache is None:
        raw |= given
    else:
        _check_against_cache(raw, given)
        raw["groups"] = given.get("groups", raw["groups"])
    _check_shapes(fit, raw)
    y, t, z = _coded_targets(fit, raw)
    strata = fit._strata(raw["Y"], raw["T"], Z=raw["Z"])
    names = {"X": fit._input_names["feature_names"], "W": None}  # EconML forgets those of W
    return Data(
        y=y,
        t=t,
        z=z,
        X=raw["X"],
        W=raw["W"],
        sample_weight=raw["sample_weight"],
        freq_weight=raw["freq_weight"],
        groups=raw["groups"],
        strata=raw["T"] if strata is None else strata,
        tables=tuple(
            table_of(key, raw[key], passed.get(key), names[key])
            for key in names
            if raw[key] is not None
        ),
        cached=None if cache is None else tuple(cache.nuisances),
        complete=complete or cache is not None,
    )


class OtherDataError(AfectError):
    """What was passed as the fit's data is something else."""

    code = "wrong_data"


def not_the_data(detail: str) -> AfectError:
    return OtherDataError(
        f"`data` is not the data that was fitted: {detail}. Pass the same rows and columns in the "
        "same order, with any `sample_weight`, `freq_weight` and `groups` that you gave to `fit`."
    )


def missing_keyword(fit: Any, keys: Sequence[str], detail: str) -> AfectError:
    return OtherDataError(
        f"`data` is not the data that was fitted: {detail}. Pass every keyword that you gave to "
        f"`fit`{with_code([diagnose_call(keywords(fit, dict.fromkeys(keys, True)))])}"
    )


def _check_against_cache(cached: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    rows = len(cached["Y"])
    for key, value in given.items():
        if value.shape[0] != rows:
            raise not_the_data(f"`{key}` has {value.shape[0]:,} rows where the fit had {rows:,}")
        if key == "groups":  # which the cache does not copy, and which a list of splits can lack
            continue
        if cached[key] is None:
            raise not_the_data(f"the fit had no `{key}`")
        if not _same_values(value, cached[key]):
            raise not_the_data(f"`{key}` differs from the fit's cached copy")


def _same_values(first: Matrix, second: Matrix) -> bool:
    rows = first.shape[0]
    first, second = (part.reshape(rows, -1) for part in (first, second))
    if first.shape != second.shape:
        return False
    first, second = (p.tocsr() if sparse.issparse(p) else p for p in (first, second))
    for block in row_blocks(*first.shape):
        a, b = dense(first[block]), dense(second[block])
        try:
            same = np.allclose(a.astype(float), b.astype(float), _SAME_VALUE, 0, equal_nan=True)
        except (TypeError, ValueError):
            same = np.array_equal(a.astype(str), b.astype(str))
        if not same:
            return False
    return True


def checked_keys(data: Any) -> dict[str, Any]:
    """The entries of ``data`` that matter."""
    if not isinstance(data, Mapping):
        raise AfectError(
            f"`data` is a {type(data).__name__}. Pass the keywords of the estimator's `fit` as a "
            "dict: `data=dict(Y=Y, T=T, X=X, W=W)`."
        )
    if unknown := [key for key in data if key not in _KEYS + _UNUSED_KEYS]:
        raise AfectError(
            f"`data` has the unknown keys {unknown}. Use the keywords of the estimator's `fit`: "
            f"{', '.join(_KEYS)}."
        )
    return {key: data[key] for key in _KEYS if data.get(key) is not None}


def as_fitted(key: str, value: Any) -> Matrix:
    """``value`` as the array that EconML makes of it."""
    from econml.utilities import check_input_arrays

    try:
        (array,) = check_input_arrays(value, force_all_finite=False)
    except (TypeError, ValueError) as error:
        raise not_the_data(f"EconML cannot read `{key}` ({error})") from None
    if np.ndim(array) == 0:
        raise not_the_data(f"`{key}` is {value!r}, not one value per row")
    return array


def _check_shapes(fit: Any, raw: dict[str, Any]) -> None:
    fitted = {"Y": fit._d_y, "T": fit._d_t_in, "X": fit._d_x, "W": fit._d_w, "Z": fit._d_z}
    for key, shape in fitted.items():
        value = raw[key]
        if value is None:
            if shape is None:
                continue
            given_keys = [name for name in raw if raw[name] is not None]
            raise missing_keyword(fit, given_keys, f"`{key}` is missing")
        if shape is None:
            raise not_the_data(f"the fit had no `{key}`")
        given, wanted = int(np.prod(value.shape[1:])), int(np.prod(shape))
        if given != wanted:
            raise not_the_data(f"`{key}` has {given} columns where the fit had {wanted}")
        if value.shape[1:] != shape:
            raw[key] = value.reshape(-1, *shape)
    for key, value in raw.items():
        if value is not None and fit._cached_values is None:
            inputs.check_length(key, value.shape[0], raw["Y"].shape[0])


def _coded_targets(fit: Any, raw: Mapping[str, Any]) -> tuple[Array, Array, Array | None]:
    y, t, z = raw["Y"], raw["T"], raw["Z"]
    try:
        if fit.outcome_transformer is not None:
            y = fit.outcome_transformer.transform(y).reshape(-1, 1)
        if fit.transformer is not None:
            t = fit.transformer.transform(t.reshape(-1, 1) if fit.discrete_treatment else t)
        if fit.z_transformer is not None:
            z = fit.z_transformer.transform(z.reshape(-1, 1))
    except (TypeError, ValueError) as error:
        raise not_the_data(f"it has values that the fit did not see ({error})") from None
    return np.asarray(y), np.asarray(t), z
