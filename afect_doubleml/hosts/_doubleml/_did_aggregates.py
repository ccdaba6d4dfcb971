"""Read a ``DoubleMLDIDAggregation`` as combinations of a fit's cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Combination, Coordinate, HostResult, Note
from ...tables import Array
from ._classes import host_class
from ._did_cells import event_time

_ANOTHER_FIT = (
    "`effects` does not come from this fit: {}. It belongs to another model, or to this one before "
    "a refit. Pass `effects=fit.aggregate(...)` again."
)
_MATERIAL = 0.5  # of a standard error: an error that leaves a 95% interval covering 92%
_ESTIMATED_SHARES = Note(
    "The aggregates weight the cohorts by their shares in the sample. The corrected intervals "
    "count the error of those shares, which the fit's own standard errors leave out."
)


def read_aggregation(
    fit: Any, models: Sequence[Any], effects: Any
) -> tuple[list[int], Combination]:
    """The positions of the cells that have weight, and the aggregates with the overall one last."""
    # The aggregation has no link to its fit, and orders the cells in its own way.
    cells = np.eye(len(models))[[_position(models, base) for base in effects.base_frameworks]]
    weights = np.asarray(effects.aggregation_weights, dtype=float) @ cells
    names, frameworks = list(effects.aggregation_names), [effects.aggregated_frameworks]
    coordinates = _coordinates(models, weights, effects.aggregation_method_name)
    influence = _through_shares(fit, models, weights, effects.aggregation_method_name)
    # An event study of periods before treatment alone has no overall effect.
    shares = np.asarray(effects.overall_aggregation_weights, dtype=float)
    if (overall := shares @ weights).any():
        weights, names = np.vstack([weights, overall]), [*names, "overall"]
        if effects.aggregation_method_name == "Group":  # the cohorts' shares enter only here
            influence = _through_shares(fit, models, weights, "Group")
        elif influence is not None:
            influence = np.vstack([influence, shares @ influence])
        frameworks.append(effects.overall_aggregated_framework)
        coordinates = (*coordinates, None) if coordinates else ()
    coef, se, by_repetition = (
        np.concatenate([getattr(framework, field) for framework in frameworks])
        for field in ("thetas", "ses", "all_thetas")
    )
    _check_estimates(names, weights, models, by_repetition)
    host = HostResult(coef, se, by_repetition)
    used = np.flatnonzero(weights.any(axis=0))
    kind = effects.aggregation_method_name.lower()
    description = f"{host_class(fit)} ({fit.score}), {kind} aggregation"
    matters = influence is not None and (np.linalg.norm(influence, axis=1) > _MATERIAL * se).any()
    notes = (_ESTIMATED_SHARES,) * bool(matters)
    return used.tolist(), Combination(
        description, tuple(names), weights[:, used], host, notes, coordinates, influence
    )


def _through_shares(fit: Any, models: Sequence[Any], weights: Array, method: str) -> Array | None:
    """Each unit's influence on each weighted mean of cells, through its cohort's share of rows.

    Callaway and Sant'Anna (2021) count it in their standard errors, and DoubleML does not. The
    weights of a user's own aggregation are taken as fixed.
    """
    if method not in ("Group", "Time", "Event Study"):
        return None
    data, estimates = fit._dml_data, np.asarray(fit.coef, dtype=float)
    units = np.searchsorted(data.id_var_unique, data.id_var)
    deviations = weights * (estimates - (weights @ estimates)[:, None])
    influence = np.zeros((len(weights), units.max() + 1))
    for cohort in fit.g_values:
        rows = np.bincount(units, data.d == cohort, influence.shape[1])
        own = [model.g_value == cohort for model in models]
        influence += np.outer(deviations[:, own].sum(axis=1), rows / max(rows.sum(), 1))
    return influence


def _position(models: Sequence[Any], base: Any) -> int:
    """Copies and pickles have other objects, so the cells are told by their numbers."""
    for position, model in enumerate(models):
        own = model.framework
        if np.array_equal(own.all_thetas, base.all_thetas) and np.array_equal(
            own.scaled_psi, base.scaled_psi
        ):
            return position
    raise AfectError(
        _ANOTHER_FIT.format("it aggregates a cell that the fit does not have"), code="other_fit"
    )


def _check_estimates(
    names: Sequence[str], weights: Array, models: Sequence[Any], by_repetition: Array
) -> None:
    for name, row in zip(names, weights, strict=True):
        if not row.any() or not np.isfinite(row).all():
            raise AfectError(
                f"The weights of the aggregate {name!r} are missing or all zero. Leave it out of "
                "the aggregation, or give it cells."
            )
    estimates = np.vstack([model.all_coef for model in models])
    rounding = 1e-9 * np.abs(weights) @ np.abs(estimates)
    if not (np.abs(weights @ estimates - by_repetition) <= rounding).all():
        raise AfectError(
            _ANOTHER_FIT.format("its weights do not give its estimates"), code="other_fit"
        )


def _coordinates(
    models: Sequence[Any], weights: Array, method: str
) -> tuple[Coordinate | None, ...]:
    """The event times, if the cells of every aggregate share one."""
    if method in ("Group", "Time") or not all(hasattr(model, "g_value") for model in models):
        return ()
    times = [event_time(model) for model in models]
    coordinates = []
    for row in weights:
        own = [times[position] for position in np.flatnonzero(row)]
        if len({time.value for time in own}) != 1:
            return ()
        coordinates.append(Coordinate(own[0].axis, own[0].value, all(t.placebo for t in own)))
    return tuple(coordinates)
