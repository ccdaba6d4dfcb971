"""From a DoubleML difference-in-differences fit to one record per group-time cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Derived, DifferenceInDifferences, Model, Note, Record, TooFewRows, Untested
from ...tables import Array, as_covariates, inputs
from ._checks import check_folds_with_models, same_values
from ._classes import host_class
from ._data import STALE
from ._did_aggregates import read_aggregation
from ._did_cells import Cell, read_cell
from ._fit import check_fitted, clusters_of, fold_origin_notes, host_result
from ._models import calibration_notes, clip_of

# The outcome learners, in the order of the model's arms.
_PANEL = ("ml_g1", "ml_g0")
_CROSS_SECTIONS = ("ml_g_d1_t1", "ml_g_d0_t1", "ml_g_d1_t0", "ml_g_d0_t0")
_TRUE_PANEL = 0.5  # the share of a cell's ids with several rows, above which it is a panel


def cell_records(fit: Any, folds: Any) -> list[Record | Untested]:
    models = _fitted_models(fit)
    return _records(fit, models, range(len(models)), folds)


def aggregated(fit: Any, effects: Any, folds: Any) -> Derived:
    """The cells that an aggregation gives weight to, and their combinations."""
    models = _fitted_models(fit)
    used, combination = read_aggregation(fit, models, effects)
    return Derived(_records(fit, models, used, folds), combination)


def _fitted_models(fit: Any) -> list[Any]:
    check_fitted(fit)
    if host_class(fit) != "DoubleMLDIDMulti":
        return [fit]
    for label, model, estimates in zip(fit.gt_labels, fit.modellist, fit.all_coef, strict=True):
        if not np.array_equal(model.all_coef[0], estimates):
            raise AfectError(
                f"The model of {label} was changed or refitted on its own, so it no longer gives "
                f"the estimate that the {type(fit).__name__} reports. Call fit() on the whole.",
                code="stale_fit",
            )
    return list(fit.modellist)


def _records(
    fit: Any, models: Sequence[Any], positions: Sequence[int], folds: Any
) -> list[Record | Untested]:
    cells = [read_cell(models[position]) for position in positions]
    notes = _about_repeated_ids(cells) + calibration_notes(fit)
    return [
        _record(fit, position, cell, folds, notes)
        for position, cell in zip(positions, cells, strict=True)
    ]


def _record(
    fit: Any, position: int, cell: Cell, given: Any, notes: tuple[Note, ...]
) -> Record | Untested:
    description = f"{host_class(fit)} ({fit.score})"
    names = (cell.name if cell.fit is fit else fit.gt_labels[position],)
    host, rows = host_result(fit, position), len(cell.rows)
    design = DifferenceInDifferences(
        cell.targets, fit.score == "experimental", fit.in_sample_normalization
    )
    models = _checked_models(cell, design)
    folds = _folds(cell, given, alone=cell.fit is fit)
    try:
        design.check_arm_sizes()
        return Record(
            description=description,
            names=names,
            models=tuple(models),
            targets=cell.targets,
            x=as_covariates(cell.table, rows),
            folds=folds,
            clusters=clusters_of(fit) if cell.units is None else None,
            host=host,
            overlap=design.overlap(models[0]),
            clip=None if design.experimental else clip_of(cell.fit),
            notes=(*design.notes, *notes, *fold_origin_notes(cell, given is not None)),
            units=cell.units,
            positions=cell.positions,
            coordinates=cell.coordinates,
        )
    except TooFewRows as problem:
        return Untested(description, names, host, str(problem), rows, cell.coordinates)


def _checked_models(cell: Cell, design: DifferenceInDifferences) -> list[Model]:
    """A model per repetition, each of which reproduces the host's score."""
    y_preds = cell.needed(*(_PANEL if design.panel else _CROSS_SECTIONS))
    propensity = None if design.experimental else cell.needed("ml_m")[0]
    if propensity is not None:
        inputs.check_propensity("ml_m", propensity)
    if len(y_preds[0]) != cell.fit.psi_elements["psi_a"].shape[1]:
        raise AfectError(STALE, code="stale_fit")
    models = []
    for r in range(len(y_preds[0])):
        predicted = [y_pred[r] for y_pred in y_preds], None if propensity is None else propensity[r]
        model = design.model(*predicted)
        if not _reproduces(model, cell, r) and host_class(cell.fit) == "DoubleMLDIDCS":
            model = design.model(*predicted, _training_rates(cell, r))
        if not _reproduces(model, cell, r):
            raise AfectError(STALE, code="stale_fit")
        models.append(model)
    return models


def _reproduces(model: Model, cell: Cell, repetition: int) -> bool:
    score, stored = model.effect, cell.fit.psi_elements
    rebuilt = {"psi_a": -score.left[:, 0] * score.right[:, 0], "psi_b": score.constant[:, 0]}
    return all(
        same_values(ours, stored[key][cell.rows, repetition, 0]) for key, ours in rebuilt.items()
    )


def _training_rates(cell: Cell, repetition: int) -> tuple[Array, Array]:
    """DoubleML 0.10.0 takes the shares of the group and the period from each training set."""
    columns = np.column_stack([cell.targets[:, 1], cell.fit._dml_data.t])
    rates = np.empty_like(columns)
    for train, test in cell.fit.smpls[repetition]:
        rates[test] = columns[train].mean(axis=0)
    return rates[:, 0], rates[:, 1]


def _folds(cell: Cell, given: Any, alone: bool) -> Array:
    """Given folds have a label per row of the host's predictions, or of a cell fitted ``alone``."""
    rows = len(cell.rows)
    if given is None:
        folds = np.column_stack([inputs.folds_from_splits(s, rows) for s in cell.fit.smpls])
        check_folds_with_models(cell, folds)
        return folds
    if not (alone and np.shape(given)[:1] == (rows,) != cell.fit.psi.shape[:1]):
        given = inputs.fold_codes(given, cell.fit.psi.shape[0])[cell.rows]
    return inputs.fold_codes(given, rows)


def _about_repeated_ids(cells: Sequence[Cell]) -> tuple[Note, ...]:
    """The host's folds and standard errors take the rows of cross-sections as independent."""
    counts = [np.unique(c.units, return_counts=True)[1] for c in cells if c.units is not None]
    share = max((float(np.mean(rows > 1)) for rows in counts), default=0.0)
    if share > _TRUE_PANEL:
        raise AfectError(
            f"These data are a panel, but were fitted as repeated cross-sections: {share:.0%} of "
            "the ids in a cell have several rows. The folds ignore ids, so the learners were "
            "trained on units that they predict, and the standard errors take a unit's rows as "
            "independent. Refit with panel=True, or with DoubleMLDIDBinary. If rows with the same "
            "id are unrelated, give each row its own id.",
            code="refit_needed",
        )
    if not share:
        return ()
    text = (
        f"Up to {share:.1%} of the ids in a cell have several rows, which the fit takes as "
        "independent and splits between folds. The test does so too, and cannot see the bias of a "
        "learner that memorises units. Keep one row per id, or refit with panel=True."
    )
    return (Note(text),)
