"""Whether the data can give a record's effect at all, whichever host made it.

The test looks for the learners' errors. It would call any of these fits sound.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..inference import listed
from ..scores import FirstOrder, Note, QuantileScore, Record, Untested
from ..tables import Array
from ._dependence import Dependence
from ._unseen_levels import unseen_levels

_FEW_ROWS = 4  # an interval from so few holds only for errors that are normal and alike
_THEIR_SHARE = 0.85  # of the variance; four of five equal rows stay under it
_FEWEST_CLUSTERS = 5  # that are treated; with three, the fit's own interval covers 81%
_UNSEEN_SHARE = 0.1  # of the rows; rare levels of an ordinary category stay under it
# A lattice with this step, in standard errors, takes the coverage of a quantile down to 91%.
_COARSE_STEP = 0.5
_FEWEST_TIES = 3  # rows with one outcome, before it counts as a step of a lattice
_SMALLEST_RANGE = 1e-150  # of an outcome: the square of anything smaller loses its digits
_NAMED = 4  # covariates that a message lists

_OTHER_TREATMENT = (
    "DoubleML takes each treatment for a covariate of the others, and this one is a function of "
    "another treatment, as a square or an interaction is. Fit them together: EconML's LinearDML "
    "takes powers as a `treatment_featurizer`, and interactions as `X`. For an interaction you can "
    "also fit the one treatment, and pass `effects=fit.cate(basis)`."
)


def identification(record: Record) -> Untested | list[Note]:
    """Why the record cannot be tested, or else the doubts that its data cast."""
    model = record.models[0]
    weighted = model.weighted
    outcome = weighted.outcome if isinstance(weighted, QuantileScore) else record.targets[:, 0]
    if 0 < (span := np.ptp(outcome)) < _SMALLEST_RANGE:
        text = f"The outcome varies by only {span:.3g}. Rescale it, and refit."
        return Untested.of(record, text, "invalid_input")
    notes = []
    if columns := Dependence(record.x, outcome).exact(either_way=True):
        text = (
            "The outcome is among the covariates: it follows exactly from "
            f"{_named(record, columns)}, which leaves the treatment nothing to explain. Drop what "
            "was made from the outcome, from the learners' covariates and from `x`."
        )
        # Where the learner found it too, only rounding is left, and the test does no harm.
        if not FirstOrder(model.effect, record.clusters).exact:
            return _refused(record, text)
        notes.append(Note(text, warning="outcome_in_covariates"))
    for role, values, residuals in _assigned(record):
        dependence = Dependence(record.x, values)
        exact = columns = dependence.exact()
        if not exact and residuals is not None:
            columns = dependence.noiseless(residuals, record.row_units)
        if any(record.x.names[column] in record.other_treatments for column in columns):
            return _refused(record, _OTHER_TREATMENT)
        if exact:
            return _refused(
                record,
                f"The covariates determine the {role}: it follows exactly from "
                f"{_named(record, exact)}, so the effect is not identified. Drop the covariates "
                "that determine it, and refit.",
            )
        if columns:
            notes.append(_nearly_determined(record, role, columns))
    return [*notes, *_about_clusters(record), *_about_levels(record), *_about_steps(record)]


def rests_on_few_rows(record: Record, loadings: Array) -> bool:
    """Whether a few rows would hold nearly all of an effect's variance, under equal noise."""
    weights = record.models[0].effect.left @ loadings
    squares = (weights / (np.abs(weights).max() or 1.0)) ** 2
    largest = np.partition(squares, -min(_FEW_ROWS, len(squares)))[-_FEW_ROWS:]
    return bool(largest.sum() > _THEIR_SHARE * squares.sum())


def _assigned(record: Record) -> Iterator[tuple[str, Array, Array | None]]:
    """Each treatment and instrument, and its residual if the score is partially linear.

    With inverse weights, a treatment that is nearly determined shows as poor overlap.
    """
    model = record.models[0]
    last = model.subspaces[-1]
    # Several instruments have one prediction between them, that of their index.
    has_residuals = model.weighted is None and len(last.targets) == last.predictions.shape[1]
    columns = {c for s in model.subspaces for c in (*s.targets, *s.other_targets)} - {0}
    for column in sorted(columns):
        values, residuals = record.targets[:, column], None
        if has_residuals and column in last.targets:
            residuals = values - last.predictions[:, last.targets.index(column)]
        is_instrument = model.effect.instrumented and column in last.targets
        role = "instrument" if is_instrument else "treatment"
        kin = [c for c in sorted(columns) if (c in last.targets) == (column in last.targets)]
        if model.weighted is None and len(kin) > 1:
            role += f" in column {kin.index(column) + 1}"
        yield role, values, residuals


def _nearly_determined(record: Record, role: str, columns: Sequence[int]) -> Note:
    text = (
        f"The {role} seems to be a function of {_named(record, columns)}: rows that agree there "
        "agree in it too. Its residual is then the learner's error, and not variation that "
        "identifies an effect. Drop the covariates that determine it. If it was assigned to whole "
        "groups, declare those as clusters."
    )
    return Note(text, warning="not_identified")


def _about_clusters(record: Record) -> Iterator[Note]:
    if record.clusters is None:
        return
    for role, values, _ in _assigned(record):
        levels, counts = np.unique(values, return_counts=True)
        # Where it takes two values, the rarer one counts, be it in rows or in clusters.
        apart = [values != levels[counts.argmax()], values != levels[counts.argmin()]]
        if 0 < (count := min(len(np.unique(record.clusters[a])) for a in apart)) < _FEWEST_CLUSTERS:
            yield Note(
                f"The {role} differs from that of the other rows in only {count} of the clusters, "
                "so no standard error can tell its effect from those clusters' own shocks. It "
                f"takes {_FEWEST_CLUSTERS} or more such clusters.",
                warning="few_clusters",
            )


def _about_levels(record: Record) -> Iterator[Note]:
    unseen = unseen_levels(record)
    residuals = (column for term in record.models[0].effect.terms for column in term.v.T)
    if unseen.share >= _UNSEEN_SHARE and any(map(unseen.matter_to, residuals)):
        yield Note(
            f"{unseen.share:.0%} of the rows have a dummy or a category that their learners never "
            f"saw in training, such as {unseen.names[0]}. Folds of whole clusters do that to "
            "dummies of those clusters. The dummies then adjust for nothing, in the fit and in "
            "the correction. Use DoubleMLPLPR, or drop the dummies and demean the outcome, the "
            "treatment and the covariates within each level.",
            warning="unseen_levels",
        )


def _about_steps(record: Record) -> Iterator[Note]:
    """A step's share of an arm, beside the noise in that arm's distribution function."""
    if not isinstance(score := record.models[0].weighted, QuantileScore):
        return
    for arm, at in zip(score.arms, score.solution, strict=True):
        own = score.outcome[arm.rows(score.targets)]
        tied = np.count_nonzero(own == own[np.abs(own - at).argmin()])
        noise = np.sqrt(len(own) * score.quantile * (1 - score.quantile))
        if tied >= _FEWEST_TIES and tied > _COARSE_STEP * noise:
            yield Note(
                "The outcome moves in steps that are large beside the quantile's standard error, "
                "so the true quantile can be the next value and lie outside both intervals. Add "
                "uniform noise one step wide to the outcome and refit, or use DoubleMLIRM on "
                "whether it exceeds a value.",
                warning="discrete_outcome",
            )
            return


def _named(record: Record, columns: Sequence[int]) -> str:
    return listed([record.x.names[column] for column in columns], _NAMED)


def _refused(record: Record, reason: str) -> Untested:
    return Untested.of(record, reason, "not_identified")
