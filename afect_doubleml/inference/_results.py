"""What a diagnosis measures. These objects hold no rows of data and do not depend on a level.

A report stores them field by field, so a change here needs a new format number.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..scores import Coordinate, Estimate, Overlap, Trimmed
from ._doubts import Doubt

ALL_ROWS = "all rows"  # the ``gram`` of a basis that all folds share


@dataclass(frozen=True)
class Ratio:
    """A corrected score's two coefficients, whose ratio is the effect, with their covariance.

    ``instruments`` counts those whose weights were chosen from a first stage too weak to trust.
    """

    numerator: Estimate
    denominator: Estimate
    covariance: float
    instruments: int = 1


@dataclass(frozen=True)
class Correction:
    """An estimate's detectable bias, and the corrected estimate of each repetition.

    ``corrected`` is empty when the denominator is too weak to divide by. Where there are
    ``ratios``, the interval inverts them instead. ``degrees_of_freedom`` are those of the
    corrected standard error; None stands for the normal distribution. ``fold_se`` is how far the
    corrected estimate would move if the folds were drawn again.
    """

    bias: Estimate
    corrected: tuple[Estimate, ...]
    ratios: tuple[Ratio, ...] = ()
    degrees_of_freedom: float | None = None
    fold_se: float | None = None


@dataclass(frozen=True)
class BasisSize:
    """The corrections at one size of the basis, by estimand. They are empty without an estimate."""

    k: int  # columns used, averaged over folds
    size: int | None  # the entry of a fixed basis's ``sizes``
    gram: str | None
    corrections: dict[str, Correction]


@dataclass(frozen=True)
class ErrorPair:
    """Two projected mean squared errors, in units in which √(u v) bounds a term of the bias."""

    u: Estimate
    v: Estimate


@dataclass(frozen=True)
class FourthOrder:
    """IF44 at one pair of basis sizes, in the squared units of the effect."""

    k_u: int
    k_v: int
    estimate: Estimate


@dataclass(frozen=True)
class LearnerError:
    """A learner's detectable mean squared error, beside its whole mean squared residual."""

    name: str
    error: Estimate
    residual: float


@dataclass(frozen=True)
class Source:
    """A lead: the bias that one group of terms accounts for.

    ``shape`` is "line", "curve", "step", "product", "region", "levels", "prediction" or
    "shrinkage". The last two have no covariates: they mean the learners' own predictions, and all
    the lines that are too small to name. ``terms`` are formulas.
    """

    covariates: tuple[str, ...]
    shape: str
    terms: tuple[str, ...]
    bias: float


@dataclass(frozen=True)
class Profile:
    """A learner's mean residual in bins of one covariate."""

    learner: str
    covariate: str
    centers: tuple[float, ...]
    means: tuple[float, ...]
    ses: tuple[float, ...]


@dataclass(frozen=True)
class Sample:
    rows: int
    folds: int
    repetitions: int
    clusters: int | None


@dataclass(frozen=True)
class Subject:
    """What an effect is, for a reader. ``outcome_key`` is the same for fits of one outcome."""

    estimand: str
    outcome: str | None = None
    outcome_key: str | None = None
    learners: tuple[str, ...] = ()
    group_of: str | None = None  # the effect of which this is a group's
    trimmed: Trimmed | None = None


@dataclass(frozen=True)
class BiasScale:
    """σν in one repetition, and its correlation with that repetition's corrected estimate.

    A confounder's strength times σν bounds the bias from leaving it out.
    """

    estimate: Estimate
    correlation: float


@dataclass(frozen=True)
class ArmOverlap:
    """One arm's weights. ``counts`` are its rows in equal bins of the range of all propensities."""

    name: str
    rows: int
    effective_rows: float
    corrected_rows: float
    clipped_share: float | None
    unreached_share: float
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Balance:
    """The covariates' standardised differences between the arms, under three sets of weights."""

    covariates: tuple[str, ...]
    raw: tuple[float, ...]
    fit: tuple[float, ...]
    corrected: tuple[float, ...]


@dataclass(frozen=True)
class EffectResult:
    """All that is measured about one effect.

    ``estimates`` holds the first-order "effect", and the "covariance" and "variance" where the
    model has them. ``tested_position`` is the position in ``path`` of the position that is tested.
    """

    name: str
    model: str
    sample: Sample
    estimates: dict[str, Estimate]
    path: tuple[BasisSize, ...]
    tested_position: int
    weak: bool  # the instrument is weak, or the correction leaves almost no denominator
    error_pairs: tuple[ErrorPair, ...]
    fourth_order: tuple[FourthOrder, ...]
    learners: tuple[LearnerError, ...]
    sources: tuple[Source, ...]
    profiles: tuple[Profile, ...]
    overlap: Overlap | None
    doubts: tuple[Doubt, ...] = ()  # why the corrected interval may well not cover
    blind_spots: tuple[str, ...] = ()  # further clauses that say why finding no bias says little
    recalibrated: bool = False  # the corrected estimate has new weights, so is not coef − bias
    untested: str | None = None  # why there is no test; the path is then one size without numbers
    stand_in: bool = False  # tested in place of the fit's own effect
    coordinate: Coordinate | None = None
    correlations: tuple[float, ...] = ()  # of the corrected estimate with each effect's
    instrumented: bool = False
    curve: tuple[EffectResult, ...] = ()  # the effect at points along a covariate
    of_copy: bool = False  # measured on a refitted copy, and not on the user's own fit
    subject: Subject | None = None  # None in reports of formats 1 and 2, which lack the rest too
    bias_scales: tuple[BiasScale, ...] = ()
    no_sensitivity: str | None = None  # what the model has that rules out bias scales
    arms: tuple[ArmOverlap, ...] = ()
    balance: Balance | None = None

    @property
    def tested(self) -> BasisSize:
        return self.path[self.tested_position]


@dataclass(frozen=True)
class Method:
    """The options that decided the numbers. ``seed`` is the one drawn from ``rng``."""

    basis: str
    gram: str
    order: int
    unlabeled: int | None
    seed: int
    derived: bool = False  # whether the effects came from ``effects=``, ``by=`` or ``trim=``
    trim: float | None = None  # the threshold that was used
