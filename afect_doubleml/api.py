"""``diagnose``: adapt a fit, measure its bias, and attach the report."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from .bases import resolve_basis
from .diagnostics import run
from .effects import by_group, checked_trim, derive, trimmed
from .errors import AfectError, AfectWarning, check_flag
from .hosts import learners_of, outcome_key, outcome_of, own_effects, read_effects
from .inference import Method, Thresholds
from .paper import Gram, PaperPlan
from .report import Report, new_report


def diagnose(
    fit: Any,
    *,
    effects: Any = None,
    by: Any = None,
    trim: float | Literal["auto"] | None = None,
    delta: float = 0.5,
    alpha: float = 0.05,
    level: float = 0.95,
    basis: Literal["learned", "spline", "wavelet", "partition", "polynomial"] | Any = "learned",
    gram: Gram = "auto",
    order: Literal[2, 3] = 2,
    fourth_order: bool | Sequence[tuple[int, int]] = False,
    unlabeled: Any = None,
    folds: Any = None,
    data: Mapping[str, Any] | None = None,
    refit: bool = False,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    attach: bool = True,
) -> Report:
    """Test whether the learners' errors bias a fit's confidence interval, and correct it.

    Unmeasured confounding is not tested. No learner is refitted unless you ask, and nothing on
    the fit changes but ``afect_report``.

    Parameters
    ----------
    fit
        A fitted DoubleML or EconML model, a ``CrossFit``, or an instance of a class given to
        ``register_adapter``.
    effects : optional
        What DoubleML derived from ``fit``, to test in place of its own effects: the result of
        ``aggregate``, ``gate``, ``cate``, ``gapo``, ``capo`` or ``causal_contrast``.
    by : str or array, optional
        A covariate's name, or one label per row. The effect within each group is tested.
    trim : float or "auto", optional
        Test the effect among the rows whose out-of-fold propensity lies in [trim, 1 − trim]. For an
        effect on the treated only the upper end is cut. "auto" takes the threshold of least
        variance (Crump, Hotz, Imbens and Mitnik, 2009).
    delta : float
        The bias tolerated, in standard errors. At 0.5 a 95% interval still covers 92%.
    alpha : float
        The level of the tests. Bounds hold with confidence 1 − alpha.
    level : float
        The nominal level of the interval under test.
    basis : str, basis or transformer
        The directions searched for bias: "learned", "spline", "wavelet", "partition",
        "polynomial", an object from ``afect_doubleml.bases``, or a scikit-learn transformer.
    gram : str
        The estimator of the basis's Gram matrix: "auto", "damped", "rescaled", "loo", "partial",
        "est", "quasi", "debiased", "train", "shrink" or "adaptive". With the learned basis "auto"
        is "damped", on all rows if the covariates are many, and inverse weights are recalibrated.
        Other choices give the paper's estimator.
    order : {2, 3}
        3 adds IF33, which corrects a Gram matrix estimated from other rows.
    fourth_order : bool or list of pairs
        Add the paper's fourth-order Cauchy–Schwarz test: at the tested size, or jointly at pairs
        of a fixed basis's sizes, the first for the outcome and the second for the treatment.
    unlabeled : table, optional
        Further rows of covariates, for a Gram matrix treated as known.
    folds : array, optional
        Each row's fold, with a column per repetition, where the fit does not know them.
    data : dict, optional
        For an EconML fit without a cache, the keywords given to its ``fit``.
    refit : bool
        Where the folds of an EconML or DoWhy fit are lost, fit a seeded copy and test that. The
        report shows both estimates. Where the folds are known, nothing is refitted.
    rng : int, Generator or None
        Seeds the few random choices. The global random state is not used.
    n_jobs : int, optional
        The number of joblib workers, which share the cells, groups, repetitions or folds. It does
        not change the numbers.
    progress : bool, optional
        Whether to show a progress bar. By default long work has one in a terminal or a notebook.
    attach : bool
        Whether to set ``fit.afect_report``.

    Returns
    -------
    Report
        Its ``confint()`` is the interval to report, whatever the finding.

    Raises
    ------
    AfectError
        If the fit cannot be diagnosed. The message names the cause and the remedy.
    TypeError
        If the type of ``fit`` is not known.

    Notes
    -----
    The bias of a cross-fitted estimate is a mean product of two learners' errors. The part of it
    that lies in the span of a basis is estimated by a second-order U-statistic, tested against
    ``delta`` standard errors, and subtracted. Bias outside that span is not seen.

    References
    ----------
    Liu, Mukherjee and Robins (2020). On nearly assumption-free tests of nominal confidence interval
    coverage for causal parameters estimated by machine learning. Statistical Science 35(3),
    518–539. https://doi.org/10.1214/20-STS786

    Examples
    --------
    Both learners miss a curve in the first covariate. The true effect is 1.

    >>> import numpy as np
    >>> from afect_doubleml import CrossFit, diagnose
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(2000, 3))
    >>> d = x[:, 0] ** 2 + rng.normal(size=2000)
    >>> y = d + x[:, 0] ** 2 + rng.normal(size=2000)
    >>> fit = CrossFit.partially_linear(
    ...     y=y, d=d, x=x, folds=np.arange(2000) % 5,
    ...     y_pred=np.full(2000, 2.0), d_pred=np.full(2000, 1.0),
    ... )
    >>> report = diagnose(fit)
    >>> report.summary["finding"].tolist()
    ['biased']
    >>> lower, upper = report.confint().iloc[0]
    >>> bool(lower < 1 < upper)
    True
    """
    thresholds, seed = Thresholds(delta, alpha, level), _seed(rng)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise AfectError(
            f"n_jobs={n_jobs!r} is out of range. Pass None, -1 or a number of workers."
        )
    check_flag("refit", refit)
    fixed = None if isinstance(basis, str) and basis == "learned" else resolve_basis(basis, seed)
    plan = PaperPlan(seed, fixed, gram, order, unlabeled, fourth_order)
    trim = checked_trim(trim)
    _check_question(effects, by, trim, plan)
    if effects is None:
        derived = own_effects(fit, folds, data, seed if refit else None, aggregates=by is None)
    else:
        derived = derive(read_effects(fit, effects, folds, data))
    key = outcome_key(derived.records)
    if trim is not None:
        derived, trim = trimmed(
            derived, trim, averages=effects is None, keeps_training=plan.refined
        )
    if by is not None:
        derived = by_group(derived.records, by)
    results, notes = run(derived, plan, n_jobs, progress)
    named: dict[str, Any] = {
        "outcome": outcome_of(fit),
        "outcome_key": key,
        "learners": learners_of(fit),
    }
    results = tuple(replace(r, subject=r.subject and replace(r.subject, **named)) for r in results)
    for note in notes:
        if note.warning:
            warnings.warn(AfectWarning(note.text, code=note.warning), stacklevel=2)
    method = Method(
        basis="learned" if fixed is None else fixed.label,
        gram=gram,
        order=int(order),
        unlabeled=int(np.shape(unlabeled)[0]) if plan.known else None,
        seed=seed,
        derived=any(given is not None for given in (effects, by, trim, derived.combination)),
        trim=trim,
    )
    return new_report(fit, results, thresholds, method, tuple(n.text for n in notes), attach=attach)


def _check_question(effects: Any, by: Any, trim: Any, plan: PaperPlan) -> None:
    if effects is not None and by is not None:
        raise AfectError("`effects` and `by` each say what to test. Pass one of them.")
    if plan.known and any(given is not None for given in (effects, by, trim)):
        raise AfectError(
            "`unlabeled` stands for all of the fit's rows, so it cannot serve `trim`, `effects` or "
            "`by`. Leave it out."
        )


def _seed(rng: Any) -> int:
    """An integer is its own seed, so that a report's settings reproduce it."""
    if isinstance(rng, Integral) and 0 <= int(rng) < 2**32:
        return int(rng)
    try:
        if isinstance(rng, np.random.RandomState):
            return int(rng.randint(2**31))
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise AfectError(
            f"rng={rng!r} is not a seed. Pass an integer of 0 or more, a Generator, or None."
        ) from None
