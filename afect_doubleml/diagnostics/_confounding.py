"""The scale of the bias from an omitted confounder, with the learners' errors taken out of it.

That scale is σν (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis). σ² is the outcome's residual
variance, and ν² is the second moment of the Riesz representer. The usual estimate of each is off by
a learner's mean squared error, and IF22 of a residual with itself measures that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..scores import Model, Record, outer_rows
from ..tables import Array
from ._arm_weights import ArmWeights
from ._correction import SecondOrder
from ._fold_kernels import Kernels


def why_no_sensitivity(record: Record) -> str | None:
    """The kind of model, if a confounder's strength has no meaning for it."""
    model = record.models[0]
    kinds = {
        "an instrument": model.effect.instrumented,
        "a score that is not linear in the effect": model.effect.nonlinear is not None,
        "selected outcomes": record.has_selection,
        "covariates taken within units": model.subspaces[0].within,
    }
    return next((kind for kind, holds in kinds.items() if holds), None)


def bias_scales(
    model: Model, reported: SecondOrder, wide: Kernels, arms: Sequence[ArmWeights]
) -> Iterator[tuple[float, Array]]:
    """σν for each effect, with each row's influence. ``wide`` spans the outcome's errors."""
    variance, on_variance = _outcome_variance(model, reported, wide, arms)
    moments = _inverse_weights(model, reported, arms) if arms else _residuals(model, reported)
    for moment, on_moment in moments:
        scale = math.sqrt(max(variance * moment, 0.0))
        rows = (variance * on_moment + moment * on_variance) / (2 * scale or math.inf)
        yield scale, (rows - rows.mean()) / len(rows)


def _weights(model: Model) -> Array:
    weights = model.subspaces[-1].weights
    return np.ones(len(model.effect.left)) if weights is None else weights


def _outcome_variance(
    model: Model, reported: SecondOrder, wide: Kernels, arms: Sequence[ArmWeights]
) -> tuple[float, Array]:
    """Among the rows of the arms that are compared."""
    if model.weighted is None:
        mass, weighted = _weights(model), reported.score.terms[0].residual(reported.theta)
        residual = weighted / np.where(mass > 0, mass, np.inf)
        error = wide.apply_to_v(0, weighted[:, None])[:, 0]
    else:
        mass, residual, error = np.zeros((3, len(model.weighted.targets)))
        for arm in arms:
            own = (arm.mass > 0) * (model.weighted.targets[:, 0] - arm.arm.y_pred)
            error += (arm.mass > 0) * wide.apply_to_u(arm.index, (arm.mass * own)[:, None])[:, 0]
            mass, residual = mass + arm.mass, residual + own
    noise = residual - error
    # Where the learner's error dwarfs the noise, the unbiased estimate can fall below zero.
    if (variance := float(np.average(residual * noise, weights=mass))) <= 0:
        variance = float(np.average(noise**2, weights=mass))
    return variance, _on_mean(noise**2, mass)


def _on_mean(values: Array, weights: Array) -> Array:
    """Each row's influence on a weighted mean."""
    return weights * (values - np.average(values, weights=weights)) / weights.mean()


def _residuals(model: Model, reported: SecondOrder) -> Iterator[tuple[float, Array]]:
    """The representer is the treatment's residual over its variance, which is already corrected."""
    weights, (term,) = _weights(model), reported.score.terms
    residual = term.v / np.where(weights > 0, weights, np.inf)[:, None]
    residual = outer_rows(term.features, residual - reported.kernels.apply_to_v(0, term.v))
    for loadings, contrast in zip(reported.loadings, reported.score.contrasts, strict=True):
        representer = weights.mean() * (residual @ loadings)
        yield float(weights.mean() * loadings @ contrast), -_on_mean(representer**2, weights)


def _inverse_weights(
    model: Model, reported: SecondOrder, arms: Sequence[ArmWeights]
) -> Iterator[tuple[float, Array]]:
    """The mean of 2 m(α̂) − α̂² falls short by α̂'s squared error, which is added back."""
    assert model.weighted is not None
    weights, features, score = _weights(model), model.weighted.features, reported.score

    def moment(arm: ArmWeights, riesz: Array) -> Array:
        return (2 * weights * arm.arm.weight - arm.mass * riesz) * riesz

    unbiased = sum(moment(arm, arm.arm.riesz) + arm.imbalance * arm.error for arm in arms)
    orthogonal = sum(moment(arm, arm.riesz) for arm in arms)
    squares = sum(arm.mass * arm.arm.riesz**2 for arm in arms)
    for loadings in reported.loadings:
        multiple = features @ loadings
        terms, rows = unbiased * multiple, orthogonal * multiple**2
        if terms @ multiple <= 0:  # as DoubleML does, where a few weights are far too large
            terms, rows = squares * multiple, squares * multiple**2
        value = float(terms @ multiple) / len(weights)
        direction = reported.inverse @ (terms @ features) / len(weights)
        rows = rows - 2 * score.slopes(direction, loadings)
        yield weights.mean() * value, weights.mean() * rows + value * weights
