"""A linear final stage in well-conditioned coordinates, checked against EconML's solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import AfectError
from ...record import HostResult, Note
from ...scores import FinalStage
from ._data import Data, not_the_data
from ._effects import Effect


@dataclass(frozen=True)
class Design:
    """The effects that a final stage determines, with their contrasts of ``stage.features``."""

    effects: tuple[Effect, ...]
    stage: FinalStage
    notes: tuple[Note, ...]

    def host(self, outcome: int, pooled: bool) -> HostResult:
        coef = np.array([effect.coef[outcome] for effect in self.effects], dtype=float)
        se = np.array([effect.se[outcome] for effect in self.effects], dtype=float)
        return HostResult(coef, se, pooled=pooled)


def design_of(
    features: Array, mass: Array, effects: Sequence[Effect], treatments: Sequence[int]
) -> Design:
    """Whiten ``features`` under the row weights ``mass``, for the given treatment columns.

    Of collinear features EconML takes the least-norm solution, which lies in the span of the
    singular vectors that are kept here.
    """
    rows, width = features.shape
    triangle = np.linalg.qr(features * np.sqrt(mass / mass.sum())[:, None], mode="r")
    _, singular, vectors = np.linalg.svd(triangle, full_matrices=False)
    kept = singular > singular[0] * np.finfo(float).eps * max(rows, width)
    if not 0 < kept.sum() * len(treatments) < rows:
        raise AfectError(
            f"The final stage has {width * len(treatments):,} coefficients, which {rows:,} rows "
            "do not determine. Refit with most columns of X moved to W."
        )
    span = vectors[kept].T
    shown = [
        effect
        for effect in effects
        if np.abs(effect.features @ span).max() > 1e-8 * np.abs(effect.features).max()
        and effect.treatments[list(treatments)].any()
    ]
    if not shown:
        raise AfectError(
            "The average effect is zero by construction: the final stage has no intercept and its "
            "features average zero. Refit with `fit_cate_intercept=True`."
        )
    whiten = span / singular[kept]
    contrasts = [np.kron(e.features @ whiten, e.treatments[list(treatments)]) for e in shown]
    notes = []
    if kept.sum() < width:
        notes.append(
            Note(
                "The final stage's features are collinear, so some coefficients are EconML's "
                "least-norm choice among many. Those that it fixes at zero have no row."
            )
        )
    if singular[kept][-1] < singular[0] * 10**-7.5:  # where NumPy's pinv of the square gives up
        notes.append(
            Note(
                "The final stage's features differ so much in scale that EconML's standard errors "
                "lose whole directions to rounding. Standardise X and refit.",
                warns=True,
            )
        )
    return Design(tuple(shown), FinalStage(features @ whiten, np.array(contrasts)), tuple(notes))


def check_solution(
    data: Data, host: HostResult, contrasts: Array, left: Array, right: Array, response: Array
) -> None:
    """Refuse unless the host's estimates solve Σ left (response − right · θ) = 0."""
    inverse = np.linalg.pinv(left.T @ right)
    theta = inverse @ (left.T @ response)
    loadings = contrasts @ inverse
    rounding = 1e-9 * np.abs(data.y.astype(float)).max()
    scores = left * (np.abs(response - right @ theta) + rounding)[:, None]
    se = np.sqrt(np.abs(((loadings @ (scores.T @ scores)) * loadings).sum(axis=1)))
    if (np.abs(contrasts @ theta - host.coef) <= 1e-3 * se + 1e-6 * np.abs(host.coef)).all():
        return
    if data.passed and data.cached is None:
        raise not_the_data("the final stage's coefficients do not follow from it")
    raise AfectError(
        "The final stage's coefficients do not solve its equations on the fit's residuals. Either "
        "the weights changed after the fit, or the features are too ill-conditioned. Standardise "
        "X, drop its redundant columns, and refit."
    )
