"""``DoubleMLPLPR``: read each approach as a score of the panel's own covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...scores import Note, Record, check_residual_variance, panel_model, within
from ...tables import Array, as_covariates
from ._data import Treatment

_EDITED = Note(
    "The panel's data changed after the model was built, so only its demeaned covariates could be "
    "searched. Curves in the original covariates can go unseen. Build the model again, and fit it.",
    warning="covariates_unavailable",
)


def panel_record(record: Record, treatment: Treatment) -> Record:
    """First differences keep their score: their predictions are functions of the covariates."""
    approach, units = treatment.fit.approach, record.clusters
    if approach == "fd_exact" or units is None:
        return record
    deviations = within(record.targets, units)
    check_residual_variance("treatment within units", deviations[:, 1], np.zeros((1, 1)))
    levels, notes = record.targets, record.notes
    if approach != "wg_approx":
        table = _without_unit_means(treatment)
    elif (original := _before_demeaning(treatment, units)) is not None:
        table, levels = original.iloc[:, 2:], original.iloc[:, :2].to_numpy(dtype=float)
    else:
        table, notes = treatment.table, (*notes, _EDITED)
    return replace(
        record,
        models=tuple(panel_model(model, record.targets, units) for model in record.models),
        # Where a covariate changes slowly, its curves show mostly in the levels.
        targets=np.hstack([deviations, levels]),
        x=as_covariates(table, len(units)),
        notes=notes,
    )


def _without_unit_means(treatment: Treatment) -> pd.DataFrame:
    names = treatment.fit.transform_cols["x_cols"]
    return treatment.table.drop(columns=names[len(names) // 2 :], errors="ignore")


def _before_demeaning(treatment: Treatment, units: Array) -> pd.DataFrame | None:
    """The outcome, treatment and covariates as given, if they still match the demeaned ones.

    A curve of a demeaned covariate is not the demeaned curve, which is what the model needs.
    """
    fit = treatment.fit
    fitted, keys = fit.data_transform, [fit.data_transform.id_col, fit.data_transform.t_col]
    names = [fitted.y_col, treatment.name, *treatment.table.columns]
    names = [name.removesuffix("_demean") for name in names]
    try:
        frame = fit.data_original.data.sort_values(keys)
        frame = frame.loc[frame[keys[0]].isin(fitted.data[keys[0]]), names]
        given = frame.to_numpy(dtype=float, na_value=np.nan)
    except (KeyError, TypeError, ValueError):
        return None
    if len(given) != len(units):
        return None
    demeaned = np.column_stack([treatment.targets, treatment.table.astype(float)])
    ours, theirs = (
        (table - table.groupby(units).transform("mean")).fillna(0.0).to_numpy()
        for table in map(pd.DataFrame, (given, demeaned))
    )
    # Single precision rounds in proportion to the levels, not to the deviations.
    rounding = 1e-5 * np.abs(np.nan_to_num(given)).max(axis=0)
    return frame if (np.abs(ours - theirs) <= rounding).all() else None
