"""From a DoubleML difference-in-differences fit to one record per group-time cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    MIN_ARM_ROWS,
    Combination,
    Derived,
    DifferenceInDifferences,
    Model,
    Note,
    Record,
    TooFewRows,
    Untested,
)
from ...tables import Array, as_covariates, inputs
from ._checks import check_folds_with_models, check_parts, same_values
from ._classes import host_class
from ._data import STALE
from ._did_aggregates import read_aggregation
from ._did_cells import Cell, read_cells
from ._fit import check_fitted, clusters_of, fold_origin_notes, host_result
from ._models import calibration_notes, clip_of

# The outcome learners, in the order of the model's arms.
_PANEL = ("ml_g1", "ml_g0")
_CROSS_SECTIONS = ("ml_g_d1_t1", "ml_g_d0_t1", "ml_g_d1_t0", "ml_g_d0_t0")
_TRUE_PANEL = 0.5  # the share of a cell's ids with several rows, above which it is a panel
_FEWEST_SUMMED = 2  # rows of an arm; one alone says nothing of its own variance

_AS_A_SUM = ' Or test such cells as part of a sum, as with `effects=fit.aggregate("group")`.'
_SUMMED = Note(
    "No cohort and period can be tested alone, so the report is on the aggregates of "
    'fit.aggregate("eventstudy"). Pass another aggregation as `effects=` to test that.'
)


def cell_records(fit: Any, folds: Any) -> list[Record | Untested]:
    models = _fitted_models(fit)
    return _records(fit, dict(enumerate(read_cells(models))), folds, summed=False)


def aggregated(fit: Any, effects: Any, folds: Any) -> Derived:
    """The cells that an aggregation gives weight to, and their combinations."""
    models = _fitted_models(fit)
    used, combination = read_aggregation(fit, models, effects)
    cells = dict(zip(used, read_cells([models[position] for position in used]), strict=True))
    untested = _too_small(fit, list(cells.values()), combination)
    return Derived(
        _records(fit, cells, folds, summed=True), replace(combination, untested=untested)
    )


def in_place_of_cells(fit: Any, folds: Any) -> Derived | None:
    """The event study of a fit that has several cells, of which none could be tested."""
    if host_class(fit) != "DoubleMLDIDMulti" or len(fit.modellist) == 1:
        return None
    derived = aggregated(fit, fit.aggregate("eventstudy"), folds)
    combination = derived.combination
    assert combination is not None
    return replace(derived, combination=replace(combination, notes=(_SUMMED, *combination.notes)))


def _too_small(fit: Any, cells: Sequence[Cell], combination: Combination) -> dict[str, str]:
    """Why each aggregate whose cells have too few units between them goes untested."""
    arms = [[c.rows[rows] for rows in _design(fit, c).arm_rows.values()] for c in cells]
    fewest = {
        name: min(
            len(np.unique(np.concatenate(rows)))
            for rows in zip(*compress(arms, weights), strict=True)
        )
        for name, weights in zip(combination.names, combination.weights, strict=True)
    }
    units = "units" if _design(fit, cells[0]).panel else "rows in a period"
    if (most := max(fewest.values())) < MIN_ARM_ROWS:
        raise TooFewRows(
            f"Nothing can be tested, because even with the cohorts pooled an aggregate has at most "
            f"{most} treated or control {units}, and the test needs {MIN_ARM_ROWS} of each."
        )
    reason = (
        f"The test needs {MIN_ARM_ROWS} treated and {MIN_ARM_ROWS} control {units}, and the fit's "
        "own standard error rests on fewer. Report an aggregate of more cohorts."
    )
    return {name: reason for name, count in fewest.items() if count < MIN_ARM_ROWS}


def _design(fit: Any, cell: Cell) -> DifferenceInDifferences:
    experimental = fit.score == "experimental"
    return DifferenceInDifferences(cell.targets, experimental, fit.in_sample_normalization)


def _fitted_models(fit: Any) -> list[Any]:
    check_fitted(fit)
    if host_class(fit) != "DoubleMLDIDMulti":
        return [fit]
    for position, (label, model) in enumerate(zip(fit.gt_labels, fit.modellist, strict=True)):
        check_parts(fit, position, label, [(1.0, model)])
    return list(fit.modellist)


def _records(
    fit: Any, cells: Mapping[int, Cell], folds: Any, *, summed: bool
) -> list[Record | Untested]:
    """``cells`` are keyed by their positions. Those that are ``summed`` may be small."""
    notes = _about_repeated_ids(list(cells.values())) + calibration_notes(fit)
    return [_record(fit, position, cell, folds, notes, summed) for position, cell in cells.items()]


def _record(
    fit: Any, position: int, cell: Cell, given: Any, notes: tuple[Note, ...], summed: bool
) -> Record | Untested:
    description = f"{host_class(fit)} ({fit.score})"
    names = (cell.name if cell.fit is fit else fit.gt_labels[position],)
    host, rows = host_result(fit, position), len(cell.rows)
    design = _design(fit, cell)
    models = _checked_models(cell, design)
    folds = _folds(cell, given, alone=cell.fit is fit)

    def record(*, is_small: bool) -> Record:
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
            is_small=is_small,
        )

    try:
        design.check_arm_sizes()
        return record(is_small=False)
    except TooFewRows as problem:
        if summed and min(map(len, design.arm_rows.values())) >= _FEWEST_SUMMED:
            return record(is_small=True)
        reason = str(problem) + _AS_A_SUM * (cell.fit is not fit and not summed)
        return Untested(description, names, host, reason, rows, cell.coordinates)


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
