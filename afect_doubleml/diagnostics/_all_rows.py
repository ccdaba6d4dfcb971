"""One basis on all rows, for fits whose covariates are too many for the basis of a fold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..inference import ALL_ROWS
from ..kernels import AllRowsKernel, Projection, Transposed, dense_factor, weighted_gram
from ..scores import Model, Record, within_basis
from ..search import FurtherTerms, further_terms, line_count, lines
from ..tables import Array, Matrix, dense, scale_rows, side_by_side
from ._folds import thinned
from ._gains import Refit, refit
from ._kernel_path import KernelPath, Step
from ._plan import FoldTask, Plan

# Shrinkage in p covariates that a fold's basis holds only as a sum leaves a bias of up to about
# p / (4 √rows) standard errors. This multiple of √rows keeps that under a half.
_HARMLESS_WIDTH = 2.0
ROWS_PER_LINE = 2  # with fewer, the residuals no longer identify each row's own variance
_MOST_LINES = 4_000  # the work grows with their cube
_MOST_ENTRIES = 2e8  # of the blocks of the hat matrix within clusters: 1.5 GiB
_ROWS_PER_TERM = 10  # so that the lines and the terms together leave two fifths of the rows
# Of a column's sum of squares on all rows. A direction that an arm lacks then predicts the other
# rows with a vast variance, so their predictions are damped to nothing.
_RIDGE = 1e-9
_ROUNDING = 1e-12  # of a target that was put together from its prediction and its residual


def regressed_rows(record: Record) -> int:
    """The rows of the smallest arm that has a basis, or else all rows, less a panel's units."""
    model = record.models[0]
    masses = (model.subspaces[term.subspace].weights for term in model.effect.terms)
    rows = min([len(record.x), *(int(np.count_nonzero(m)) for m in masses if m is not None)])
    if model.subspaces[0].within and record.clusters is not None:
        return max(rows - int(record.clusters.max()) - 1, 1)
    return rows


def excess_lines(record: Record) -> int:
    """The count of lines, if they are too many to hold only as a sum, and else 0."""
    harmless = _HARMLESS_WIDTH * np.sqrt(regressed_rows(record))
    if record.x.width + record.x.rare_levels().shape[1] <= harmless:
        return 0
    return count if (count := line_count(record.x)) > harmless else 0


def obstacle(record: Record, count: int) -> str | None:
    """What no basis on all rows serves, though there are rows enough for ``count`` lines."""
    obstacles = {
        "a score that is not linear in the effect": record.models[0].effect.nonlinear is not None,
        "an instrument that is itself a learner's prediction": _has_learned_target(record),
        f"more than {_MOST_LINES:,} covariates": count > _MOST_LINES,
        f"clusters so large that leaving them out takes over {_MOST_ENTRIES:,.0f} numbers": (
            record.clusters is not None
            and np.sum(np.minimum(np.bincount(record.clusters), count) ** 2) > _MOST_ENTRIES
        ),
    }
    return next((text for text, holds in obstacles.items() if holds), None)


def _has_learned_target(record: Record) -> bool:
    if (given := record.models[0].predictions) is None:
        return False
    raw = record.targets[:, : given.targets.shape[1]]
    return bool(np.any(np.abs(given.targets - raw) > _ROUNDING * np.abs(raw).max(axis=0)))


def needs_all_rows(record: Record, count: int) -> bool:
    """``count`` is that of ``excess_lines``. Only the shapes of the data decide, and no outcome."""
    return 0 < ROWS_PER_LINE * count <= regressed_rows(record) and not obstacle(record, count)


@dataclass(frozen=True)
class AllRowsPlan(Plan):
    """Its basis does not depend on the folds, so all repetitions share it."""

    @property
    def on_all_rows(self) -> bool:
        return True

    def tasks(self, record: Record, labels: Array) -> Iterator[FoldTask]:
        """A worker gets no more of the record than the basis reads."""
        first = replace(record, models=record.models[:1], folds=record.folds[:, :1])
        yield partial(_paths, first, self.seed)

    def refit(self, model: Model, paths: Sequence[Sequence[KernelPath]], folds: Array) -> Refit:
        kernels = [path.regression for path in paths[0] if path.regression]
        return refit(model, kernels, folds)


def _paths(record: Record, seed: int) -> list[KernelPath]:
    model, last = record.models[0], record.models[0].subspaces[-1]
    z = _as_scored(lines(record.x), record, constant=True)
    gram = dense(weighted_gram(z, last.weights))
    whole = dense_factor(gram).project(z)
    further = _search(record, whole, seed)
    room = min(regressed_rows(record) // ROWS_PER_LINE, _MOST_LINES) - z.shape[1]
    has_room = further.dummies.shape[1] <= max(room, 0)
    added = side_by_side(further.dummies[:, : None if has_room else 0], further.values)
    if added.shape[1]:
        added = _as_scored(added if sparse.issparse(z) else dense(added), record, constant=False)
        weighted = added if last.weights is None else scale_rows(added, last.weights)
        cross, own = (dense(side.T @ weighted) for side in (z, added))
        z, gram = side_by_side(z, added), np.block([[gram, cross], [cross.T, own]])
        whole = dense_factor(gram).project(z)
    paths = []
    for index, subspace in enumerate(model.subspaces):
        is_corrected = any(term.subspace == index for term in model.effect.terms)
        projection = whole
        if subspace.arm:
            projection = _in_arm(whole, gram, subspace.weights, is_corrected=is_corrected)
        regression = AllRowsKernel(projection, subspace.weights, record.clusters)
        kernel = regression if subspace.arm else Transposed(regression)
        paths.append(
            KernelPath(
                (Step(None, projection.rank, ALL_ROWS, kernel),),
                truncated=further.unfinished,
                regression=regression,
                terms=further.values,
                lacks_levels=not has_room,
            )
        )
    return paths


def _as_scored(columns: Matrix, record: Record, *, constant: bool) -> Matrix:
    """A panel's score sees only their deviations within units. The first may be the constant."""
    if not record.models[0].subspaces[0].within:
        return columns
    return within_basis(columns[:, int(constant) :], record.clusters)[:, int(not constant) :]


def _search(record: Record, on_lines: Projection, seed: int) -> FurtherTerms:
    """The lines of the learners' predictions serve as indexes, since no few covariates make one."""
    subspaces, rows = record.models[0].subspaces, len(record.x)
    weights = np.ones(rows) if subspaces[-1].weights is None else subspaces[-1].weights
    predicted = np.hstack([*(s.predictions for s in subspaces), subspaces[-1].other_predictions])
    targets = record.targets - record.targets.mean(axis=0)
    return further_terms(
        record.x,
        targets - on_lines.apply(weights[:, None] * targets),
        on_lines.apply(weights[:, None] * predicted),
        record.clusters,
        thinned(np.flatnonzero(weights), rows, seed),
        max(regressed_rows(record) // _ROWS_PER_TERM, 1),
    )


def _in_arm(
    whole: Projection, gram: Array, weights: Array | None, *, is_corrected: bool
) -> Projection:
    """The projection on the columns that all rows tell apart, from the rows with ``weights``.

    An arm that needs no correction, as the treated in an effect on them, may be too small for
    those columns. It gets the constant alone.
    """
    assert whole.root is not None
    assert weights is not None
    if not is_corrected and np.count_nonzero(weights) < ROWS_PER_LINE * whole.rank:
        return Projection(np.full((len(weights), 1), weights.sum() ** -0.5))
    kept = np.count_nonzero(whole.root, axis=1) > 0
    own = dense(weighted_gram(whole.z, weights)) + np.diag(_RIDGE * gram.diagonal())
    return dense_factor(own * kept * kept[:, None]).project(whole.z)
