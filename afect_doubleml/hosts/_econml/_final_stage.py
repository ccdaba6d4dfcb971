"""A linear final stage in well-conditioned coordinates, checked against EconML's solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import AfectError
from ...scores import FinalStage, FirstOrder, HostResult, Note, Score
from ...tables import Array, principal_axes, whitening
from ._data import Data
from ._effects import ReportedEffect

_PINV_LIMIT = 10**-7.5  # EconML's standard errors invert the squared design with NumPy's pinv
_NO_LOADING = 1e-8  # a contrast this small in whitened coordinates is rounding
_SOLUTION_TOLERANCE = 1e-3  # standard errors between EconML's estimate and ours
_SINGLE_PRECISION = 1e-6  # and relative to the estimate, for a fit on float32
_OUTCOME_ROUNDING = 1e-9  # keeps the tolerance above zero where the model fits exactly
_NO_AVERAGE = Note(
    "The average effect has no row because it is zero by construction: the final stage has no "
    "intercept, and its features average zero."
)
_COLLINEAR = Note(
    "The final stage's features are collinear, so some coefficients are EconML's least-norm "
    "choice among many. Those that it fixes at zero have no row."
)
_BADLY_SCALED = Note(
    "The final stage's columns differ so much in scale that EconML's estimates or standard errors "
    "lose whole directions to rounding. Standardise X and T, and refit.",
    warning="badly_scaled",
)


@dataclass(frozen=True)
class Design:
    """The effects that a final stage determines, with their contrasts of ``stage.features``."""

    effects: tuple[ReportedEffect, ...]
    stage: FinalStage
    notes: tuple[Note, ...]

    def host(self, outcome: int, pooled: bool) -> HostResult:
        coef = np.array([effect.coef[outcome] for effect in self.effects], dtype=float)
        se = np.array([effect.se[outcome] for effect in self.effects], dtype=float)
        return HostResult(coef, se, pooled=pooled)


def design_of(
    features: Array, mass: Array, effects: Sequence[ReportedEffect], scale_ratio: float = 1.0
) -> Design:
    """Whiten ``features`` under the row weights ``mass``.

    Of collinear features EconML takes the least-norm solution, which lies in the span of the
    singular vectors that are kept here. ``scale_ratio`` is that of the largest treatment to the
    smallest.
    """
    (rows, width), treatments = features.shape, len(effects[0].treatments)
    weighted = features * np.sqrt(mass / mass.sum())[:, None]
    cutoff = np.finfo(float).eps * max(rows, width)
    span, singular = principal_axes(weighted, cutoff)
    if not 0 < len(singular) * treatments < rows:
        raise AfectError(
            f"The final stage has {width * treatments:,} coefficients, which {rows:,} rows "
            "do not determine. Refit with most columns of X moved to W; in DoWhy, with fewer "
            "`effect_modifiers`."
        )
    whiten = span / singular

    def is_estimated(effect: ReportedEffect) -> bool:
        # An average is in the features' units, which whitening removes. A coefficient has none.
        loadings = effect.features @ (whiten if effect.is_average else span)
        return bool(min(np.abs(loadings).max(), np.abs(effect.treatments).max()) > _NO_LOADING)

    shown = list(filter(is_estimated, effects))
    contrasts = [np.kron(e.features @ whiten, e.treatments) for e in shown]
    rank = whitening(weighted, cutoff).shape[1]
    least = singular[rank - 1] if rank <= len(singular) else 0.0
    applies = {
        _NO_AVERAGE: not any(effect.is_average for effect in shown),
        _COLLINEAR: rank < width,
        _BADLY_SCALED: least < singular[0] * scale_ratio * _PINV_LIMIT,
    }
    notes = tuple(note for note, holds in applies.items() if holds)
    return Design(tuple(shown), FinalStage(features @ whiten, np.array(contrasts)), notes)


def solves(
    data: Data, host: HostResult, contrasts: Array, left: Array, right: Array, response: Array
) -> bool:
    """Whether the host's estimates solve Σ left (response − right · θ) = 0."""
    first = FirstOrder(Score(left * response[:, None], left, right, contrasts, ()), None)
    theta, loadings = first.theta, first.loadings / len(response)
    rounding = _OUTCOME_ROUNDING * np.abs(data.y.astype(float)).max()
    scores = left * (np.abs(response - right @ theta) + rounding)[:, None]
    se = np.sqrt(np.abs(((loadings @ (scores.T @ scores)) * loadings).sum(axis=1)))
    # Rounded weights move a sum of n scores by at most √n standard errors times their error.
    limit = (_SOLUTION_TOLERANCE + data.weight_rounding * np.sqrt(len(response))) * se
    gaps = np.abs(contrasts @ theta - host.coef)
    return bool((gaps <= limit + _SINGLE_PRECISION * np.abs(host.coef)).all())


def not_solved() -> AfectError:
    """The first stage was reproduced before this, so the data is not at fault."""
    return AfectError(
        "The fit cannot be reproduced: the final stage's coefficients do not solve its equations "
        "on the fit's residuals, which happens when X or T is badly scaled or nearly collinear. "
        "Standardise them, drop redundant columns, and refit."
    )
