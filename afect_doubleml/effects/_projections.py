"""A best linear predictor of the effect as records: a group each, or one for all coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..scores import BestLinearPredictor, Derived, Note, Record, Untested, with_features
from ..tables import Array
from ._curves import curve_points
from ._further_covariates import with_columns
from ._group_records import group_record
from ._label_checks import check_basis, check_labels

_COLLINEAR = Note(
    "The basis is collinear, so its coefficients are DoubleML's least-norm choice among many. The "
    "curve does not depend on that choice."
)


def projected(projection: BestLinearPredictor) -> Derived:
    record, basis = projection.record, projection.basis
    if _is_partition(basis):
        codes = np.where(basis.any(axis=1), basis.argmax(axis=1), -1)
        notes = check_labels("the groups of `effects`", record, codes)
        return _groups(replace(record, notes=record.notes + notes), projection)
    notes = check_basis(record, basis, projection.names)
    return _coefficients(replace(record, notes=record.notes + notes), projection)


def _is_partition(basis: Array) -> bool:
    return bool(np.isin(basis, (0, 1)).all() and basis.sum(axis=1).max() == 1)


def _groups(record: Record, projection: BestLinearPredictor) -> Derived:
    identity = np.eye(len(projection.names))
    found: list[Record | Untested] = []
    record = replace(record, group_of=record.names)
    for name, column, unit in zip(projection.names, projection.basis.T, identity, strict=True):
        host, rows = projection.host(unit[None]), np.flatnonzero(column)
        if len(rows):
            found.append(group_record(record, rows, (name,), host))
        else:
            reason = "The group has no rows. Leave its column out."
            found.append(Untested(record.description, (name,), host, reason, 0))
    return Derived(found)


def _coefficients(record: Record, projection: BestLinearPredictor) -> Derived:
    basis = projection.basis
    used, identity = basis.any(axis=0), np.eye(basis.shape[1])
    coordinates, points = curve_points(basis, projection.names, record.x, record.table)
    loadings = np.vstack([identity[used], points])
    final = projection.final_stage(loadings)
    names = [name for name, kept in zip(projection.names, used.ravel(), strict=True) if kept]
    tested = replace(
        with_columns(record, basis[:, used], names),
        names=(*names, *(f"{at.axis}={at.value:.6g}" for at in coordinates)),
        models=tuple(with_features(model, final) for model in record.models),
        host=projection.host(loadings),
        notes=record.notes + (_COLLINEAR,) * (final.features.shape[1] < len(names)),
        coordinates=(None,) * len(names) + coordinates,
        coefficients=len(loadings),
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
