"""The result of ``gate``, ``cate``, ``gapo`` or ``capo``, as records."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    Derived,
    FinalStage,
    HostResult,
    Note,
    Record,
    Untested,
    first_order,
    with_features,
)
from ...tables import Array, whitening
from .._curves import curve_points
from .._endogenous import Origins
from .._further_covariates import with_columns
from .._group_records import group_record
from ._classes import host_class
from ._projections import ANOTHER_FIT, Projection, read_projection
from ._records import adapt
from ._table import table_of

_METHODS = {"DoubleMLIRM": "ate", "DoubleMLPLR": "ate", "DoubleMLAPO": "apo", "DoubleMLAPOS": "apo"}
_COLLINEAR = Note(
    "The basis is collinear, so its coefficients are DoubleML's least-norm choice among many. The "
    "curve does not depend on that choice."
)
_NO_CLUSTERS = Note(
    "The fit has clusters, but the standard errors of `effects` ignore them, so its intervals can "
    "be too narrow without any bias. The corrected intervals allow for the clusters.",
    warns=True,
)
_WEIGHTED = Note(
    "The fit has weights, and DoubleML projects the weighted score without dividing by them. So "
    "these rows are means of the weight times the effect. `by=` gives weighted means in groups."
)


def projected(fit: Any, effects: Any, folds: Any) -> Derived:
    if (kind := host_class(fit)) not in _METHODS:
        raise AfectError(
            f"`effects` does not come from this fit: a {type(fit).__name__} has no gate, cate, "
            "gapo or capo. For its effect in each group, pass the labels as `by=`."
        )
    projection = read_projection(adapt(fit, folds, None), effects)
    record, basis = projection.record, projection.basis
    method = ("g" if effects._is_gate else "c") + _METHODS[kind]
    notes = record.notes + _caveats(projection)
    record = replace(record, description=f"{record.description}, {method}")
    origins = Origins(record)
    if _is_partition(basis):
        codes = np.where(basis.any(axis=1), basis.argmax(axis=1), -1)
        notes += origins.check_labels("the groups of `effects`", codes)
        return _groups(replace(record, notes=notes), projection)
    for name, column in zip(projection.names, basis.T, strict=True):
        notes += origins.check_column(f"the column {name!r} of the basis", column)
    return _coefficients(fit, replace(record, notes=notes), projection)


def _caveats(projection: Projection) -> tuple[Note, ...]:
    record, weighted = projection.record, projection.record.models[0].weighted
    applies = {
        _NO_CLUSTERS: record.clusters is not None and projection.covariance_type != "cluster",
        _WEIGHTED: weighted is not None and bool(np.ptp(weighted.arms[0].weight)),
    }
    return tuple(note for note, holds in applies.items() if holds)


def _is_partition(basis: Array) -> bool:
    return bool(np.isin(basis, (0, 1)).all() and basis.sum(axis=1).max() == 1)


def _groups(record: Record, projection: Projection) -> Derived:
    identity = np.eye(len(projection.names))
    _check_rebuilt(record, projection, _least_norm_whitening(projection.basis))
    found: list[Record | Untested] = []
    for name, column, unit in zip(projection.names, projection.basis.T, identity, strict=True):
        host, rows = projection.host(unit[None]), np.flatnonzero(column)
        if len(rows):
            found.append(group_record(record, rows, (name,), host))
        else:
            reason = "The group has no rows. Leave its column out."
            found.append(Untested(record.description, (name,), host, reason, 0))
    return Derived(found)


def _coefficients(fit: Any, record: Record, projection: Projection) -> Derived:
    basis, whiten = projection.basis, _least_norm_whitening(projection.basis)
    _check_rebuilt(record, projection, whiten)
    used, identity = basis.any(axis=0), np.eye(basis.shape[1])
    coordinates, points = curve_points(basis, projection.names, record.x, table_of(fit))
    loadings = np.vstack([identity[used], points])
    final = FinalStage(basis @ whiten, loadings @ whiten)
    names = [name for name, kept in zip(projection.names, used.ravel(), strict=True) if kept]
    tested = replace(
        with_columns(record, basis[:, used], names),
        names=(*names, *(f"{at.axis}={at.value:.6g}" for at in coordinates)),
        models=tuple(with_features(model, final) for model in record.models),
        host=projection.host(loadings),
        notes=record.notes + (_COLLINEAR,) * (whiten.shape[1] < len(names)),
        coordinates=(None,) * len(names) + coordinates,
    )
    if used.all():
        return Derived([tested], curve_points=len(points))
    empty = Untested(
        record.description,
        tuple(name for name, kept in zip(projection.names, used.ravel(), strict=True) if not kept),
        projection.host(identity[~used]),
        "Its column of the basis is zero in every row. Leave it out.",
        len(basis),
    )
    order = np.argsort(np.concatenate([np.flatnonzero(~used), np.flatnonzero(used)]))
    return Derived([empty, tested], order=tuple(map(int, order)), curve_points=len(points))


def _least_norm_whitening(basis: Array) -> Array:
    """A matrix that makes the basis orthonormal, and whose span holds the least-norm solution."""
    whiten = whitening(basis) * np.sqrt(len(basis))
    if not whiten.size:
        raise AfectError("The basis of `effects` is zero in every row. Pass one that is not.")
    if whiten.shape[1] == basis.shape[1]:
        return whiten
    row_space = np.linalg.qr(basis.T @ (basis @ whiten))[0]
    return row_space @ (row_space.T @ whiten)


def _check_rebuilt(record: Record, projection: Projection, whiten: Array) -> None:
    """The signal of an IRM is a view that a refit overwrites, so only the numbers tell."""
    final, used = FinalStage(projection.basis @ whiten, whiten), projection.basis.any(axis=0)
    for model, coef, covariance in zip(
        record.models, projection.coefs, projection.covariances, strict=True
    ):
        own = first_order([with_features(model, final)], None)
        theirs = HostResult(coef, np.sqrt(np.abs(covariance.diagonal())))
        tolerance = 1e-3 * own.se + 1e-6 * np.abs(own.coef)
        same = np.abs(own.coef - theirs.coef) <= tolerance
        if projection.covariance_type == "hc0":
            same &= np.abs(own.se - theirs.se) <= tolerance
        if same[used].all():
            continue
        singular = np.linalg.svd(projection.basis[:, used], compute_uv=False)
        if singular[-1] < 1e-10 * singular[0]:
            raise AfectError(
                "The estimates of `effects` cannot be rebuilt from the fit. Its basis is collinear "
                "or badly scaled, so they may be rounding errors. Drop redundant columns, "
                "standardise the others, and derive it from this fit again."
            )
        raise AfectError(ANOTHER_FIT.format("the fit's score does not give its estimates"))
