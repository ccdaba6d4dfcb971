"""Read a ``DoubleMLBLP``, which keeps a signal and a basis but no link to its fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import (
    BestLinearPredictor,
    HostResult,
    Model,
    Note,
    Record,
    Untested,
    first_order,
    partialled_out,
    with_features,
)
from ...tables import Array, distinct_names, inputs
from ._checks import loadings_on, same_values
from ._classes import host_class

_ANOTHER_FIT = (
    "`effects` does not come from this fit: {}. It belongs to another model, or to this one before "
    "a refit. Derive it again, as in `effects=fit.gate(groups)`."
)
_DIGITS = 13  # that survive a multiplication and a division
_METHODS = {"DoubleMLIRM": "ate", "DoubleMLPLR": "ate", "DoubleMLAPO": "apo", "DoubleMLAPOS": "apo"}
_NO_CLUSTERS = Note(
    "The fit has clusters, but the standard errors of `effects` ignore them, so its intervals can "
    "be too narrow without any bias. The corrected intervals allow for the clusters.",
    warning="clusters_ignored",
)
_APART = 1.15  # a ratio of standard errors, at which the smaller would cover 91%
_DEPENDENT_ROWS = Note(
    "The standard errors of `effects` allow for dependence between rows that the fit does not "
    "declare. Its folds split those rows, and the test and the corrected intervals take them as "
    "independent. Declare the groups, or blocks of time, as the data's clusters, and refit.",
    warning="dependent_rows",
)
_WEIGHTED = Note(
    "The fit has weights, and DoubleML projects the weighted score without dividing by them. So "
    "these rows are means of the weight times the effect. `by=` gives weighted means in groups."
)


def read_projection(
    fit: Any, records: Sequence[Record | Untested], effects: Any
) -> BestLinearPredictor:
    """The result of ``gate``, ``cate``, ``gapo`` or ``capo``."""
    if (kind := host_class(fit)) not in _METHODS:
        raise AfectError(
            f"`effects` does not come from this fit: a {type(fit).__name__} has no gate, cate, "
            "gapo or capo. For its effect in each group, pass the labels as `by=`.",
            code="other_fit",
        )
    if (fitted := effects.blp_model) is None:
        raise AfectError("`effects` is not fitted. Call its fit() first.", code="not_fitted")
    fitted = fitted if isinstance(fitted, list) else [fitted]  # one repetition before 0.11
    signal = np.asarray(effects.orth_signal, dtype=float).reshape(len(effects.basis), -1)
    record, covariance_type = _source(records, signal), fitted[0].cov_type.lower()
    method = ("g" if effects._is_gate else "c") + _METHODS[kind]
    projection = BestLinearPredictor(
        record=replace(
            record,
            description=f"{record.description}, {method}",
            notes=record.notes + _caveats(record, covariance_type),
        ),
        basis=_basis(record, [inputs.columns("basis", model.model.exog) for model in fitted]),
        names=tuple(distinct_names(list(effects.basis.columns))),
        coefs=np.array([model.params for model in fitted], dtype=float),
        covariances=np.array([model.cov_params() for model in fitted], dtype=float),
    )
    _check_rebuilt(projection, covariance_type)
    notes = (*projection.record.notes, *_about_errors(projection, covariance_type))
    return replace(projection, record=replace(projection.record, notes=notes))


def _about_errors(projection: BestLinearPredictor, covariance_type: str) -> Iterator[Note]:
    """How the host's standard errors differ from the score's, unless a caveat has said so."""
    record, final = projection.record, projection.final_stage(np.eye(len(projection.names)))
    if covariance_type.startswith("hc"):
        return
    own = first_order([with_features(record.models[0], final)], record.clusters).se
    ratios = np.sqrt(np.abs(projection.covariances[0].diagonal()[own > 0])) / own[own > 0]
    if covariance_type not in ("nonrobust", "fixed scale") and (ratios > _APART).any():
        yield _DEPENDENT_ROWS
    elif _NO_CLUSTERS not in record.notes and (ratios < 1 / _APART).any():
        yield Note(
            f"The standard errors of `effects` are as little as {ratios.min():.2f} times those of "
            "the score, so its intervals can be too narrow without any bias. The corrected "
            "intervals use the score's. Derive it with the default `cov_type`, or with the fit's "
            "clusters if it has any."
        )


def _caveats(record: Record, covariance_type: str) -> tuple[Note, ...]:
    weighted = record.models[0].weighted
    applies = {
        _NO_CLUSTERS: record.clusters is not None and covariance_type != "cluster",
        _WEIGHTED: weighted is not None and bool(np.ptp(weighted.arms[0].weight)),
    }
    return tuple(note for note, holds in applies.items() if holds)


def _check_rebuilt(projection: BestLinearPredictor, covariance_type: str) -> None:
    """The signal of an IRM is a view that a refit overwrites, so only the numbers tell."""
    if not (used := projection.basis.any(axis=0)).any():
        raise AfectError("The basis of `effects` is zero in every row. Pass one that is not.")
    final = projection.final_stage(np.eye(len(projection.names)))
    for model, coef, covariance in zip(
        projection.record.models, projection.coefs, projection.covariances, strict=True
    ):
        own = first_order([with_features(model, final)], None)
        theirs = HostResult(coef, np.sqrt(np.abs(covariance.diagonal())))
        tolerance = 1e-3 * own.se + 1e-6 * np.abs(own.coef)
        same = np.abs(own.coef - theirs.coef) <= tolerance
        if covariance_type == "hc0":
            same &= np.abs(own.se - theirs.se) <= tolerance
        if same[used].all():
            continue
        singular = np.linalg.svd(projection.basis[:, used], compute_uv=False)
        if singular[-1] < 1e-10 * singular[0]:
            raise AfectError(
                "The estimates of `effects` cannot be rebuilt from the fit. Its basis is collinear "
                "or badly scaled, so they may be rounding errors. Drop redundant columns, "
                "standardise the others, and derive it from this fit again."
            )
        raise AfectError(
            _ANOTHER_FIT.format("the fit's score does not give its estimates"), code="other_fit"
        )


def _source(records: Sequence[Record | Untested], signal: Array) -> Record:
    """The record that has this signal, with the score that the host projects."""
    for record in records:
        if isinstance(record, Untested) or (len(record.x), len(record.models)) != signal.shape:
            continue
        assert record.host is not None
        assert record.host.by_repetition is not None
        models = [
            _projected_model(model, theta)
            for model, theta in zip(record.models, record.host.by_repetition.T, strict=True)
        ]
        if all(same_values(_signal(m), column) for m, column in zip(models, signal.T, strict=True)):
            return replace(record, models=tuple(models))
    for record in records:
        if isinstance(record, Untested):
            raise AfectError(record.reason, code="untested")
    signals = [_signal(r.models[0]) for r in records if isinstance(r, Record)]
    if len(signals) > 1 and loadings_on(signals, signal[:, 0]) is not None:
        raise AfectError(
            "A DoubleMLBLP built by hand from several levels' scores is not supported. Pass one "
            "level's curve, as in `effects=fit.modellist[0].capo(basis)`. For a difference, fit "
            "DoubleMLIRM on the rows of two levels, and pass its `cate(basis)`.",
            code="unsupported",
        )
    cause = _ANOTHER_FIT.format("its signal is not the fit's score")
    raise AfectError(f"{cause} A signal made by hand is not supported.", code="other_fit")


def _projected_model(model: Model, theta: Array) -> Model:
    """The signal of a doubly robust score is not divided by its weights."""
    if model.weighted is None:
        return partialled_out(model, theta)
    weighted = replace(model.weighted, share=None)
    return replace(model, effect=weighted.score(), weighted=weighted)


def _signal(model: Model) -> Array:
    return model.effect.terms[0].u if model.weighted is None else model.effect.constant[:, 0]


def _basis(record: Record, stored: list[Array]) -> Array:
    """A partially linear model stores the basis times each repetition's treatment residual."""
    factors = np.array([model.effect.right[:, 0] for model in record.models])
    best, rows = np.abs(factors).argmax(axis=0), np.arange(factors.shape[1])
    known = factors[best, rows] != 0
    basis = np.array(stored)[best, rows] / np.where(known, factors[best, rows], np.inf)[:, None]
    if not all(same_values(basis * f[:, None], s) for f, s in zip(factors, stored, strict=True)):
        raise AfectError(
            _ANOTHER_FIT.format("its basis differs between repetitions"), code="other_fit"
        )
    if record.models[0].weighted is not None:
        return basis
    if not _are_multiples(stored[0], factors[0]):  # another treatment learner leaves the signal
        raise AfectError(
            _ANOTHER_FIT.format("its basis is not multiplied by this fit's treatment residual"),
            code="other_fit",
        )
    return _without_rounding(basis)


def _without_rounding(basis: Array) -> Array:
    """Restore the ties and whole numbers that the division broke."""
    mantissa, exponent = np.frexp(basis)
    whole = np.isclose(basis, np.round(basis), rtol=1e-6, atol=0).all(axis=0)
    return np.where(whole, np.round(basis), np.ldexp(np.round(mantissa, _DIGITS), exponent))


def _are_multiples(stored: Array, factors: Array) -> bool:
    """Whether each row is exactly a double times its factor.

    Rounding leaves gaps between such products. Of the rows that another fit's residuals multiplied,
    about a fifth fall into them, however alike the residuals are.
    """
    factors = factors[:, None]
    quotients = stored / np.where(factors != 0, factors, np.inf)
    nearest = (np.nextafter(quotients, -np.inf), quotients, np.nextafter(quotients, np.inf))
    return bool(np.any([near * factors == stored for near in nearest], axis=0).all())
