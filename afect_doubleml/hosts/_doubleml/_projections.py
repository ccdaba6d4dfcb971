"""Read a ``DoubleMLBLP``, which keeps a signal and a basis but no link to its fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import HostResult, Model, Record, Untested, across_repetitions, partialled_out
from ...tables import Array, distinct_names, inputs
from .._exactness import is_function_of
from ._checks import _same

ANOTHER_FIT = (
    "`effects` does not come from this fit: {}. It belongs to another model, or to this one before "
    "a refit. Derive it again, as in `effects=fit.gate(groups)`."
)
_DIGITS = 13  # that survive a multiplication and a division


@dataclass(frozen=True)
class Projection:
    """The user's basis, and the ``record`` whose score is the signal that was projected on it.

    ``coefs`` and ``covariances`` have an entry per repetition.
    """

    record: Record
    basis: Array
    names: tuple[str, ...]
    coefs: Array
    covariances: Array
    covariance_type: str

    def host(self, loadings: Array) -> HostResult:
        """The host's own estimates of some linear combinations of the coefficients."""
        variances = np.einsum("ei,rij,ej->re", loadings, self.covariances, loadings)
        return across_repetitions(self.coefs @ loadings.T, np.sqrt(np.abs(variances)))


def read_projection(records: Sequence[Record | Untested], effects: Any) -> Projection:
    if (fitted := effects.blp_model) is None:
        raise AfectError("`effects` is not fitted. Call its fit() first.")
    fitted = fitted if isinstance(fitted, list) else [fitted]  # one repetition before 0.11
    signal = np.asarray(effects.orth_signal, dtype=float).reshape(len(effects.basis), -1)
    record = _source(records, signal)
    stored = [inputs.columns("basis", model.model.exog) for model in fitted]
    return Projection(
        record=record,
        basis=_basis(record, stored),
        names=tuple(distinct_names(list(effects.basis.columns))),
        coefs=np.array([model.params for model in fitted], dtype=float),
        covariances=np.array([model.cov_params() for model in fitted], dtype=float),
        covariance_type=fitted[0].cov_type.lower(),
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
        if all(_same(_signal(m), column) for m, column in zip(models, signal.T, strict=True)):
            return replace(record, models=tuple(models))
    for record in records:
        if isinstance(record, Untested):
            raise AfectError(record.reason)
    raise AfectError(ANOTHER_FIT.format("its signal is not the fit's score"))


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
    if not all(_same(basis * f[:, None], s) for f, s in zip(factors, stored, strict=True)):
        raise AfectError(ANOTHER_FIT.format("its basis differs between repetitions"))
    if record.models[0].weighted is not None:
        return basis
    basis = _without_rounding(basis)
    if len(stored) == 1 and not _is_plausible(basis[known], record.x.rows(known).columns()):
        raise AfectError(
            ANOTHER_FIT.format("its basis is not multiplied by this fit's treatment residual")
            + " If it is this fit's, give the basis a constant column, by which that is checked."
        )
    return basis


def _without_rounding(basis: Array) -> Array:
    """Restore the ties and whole numbers that the division broke."""
    mantissa, exponent = np.frexp(basis)
    whole = np.isclose(basis, np.round(basis), rtol=1e-6, atol=0).all(axis=0)
    return np.where(whole, np.round(basis), np.ldexp(np.round(mantissa, _DIGITS), exponent))


def _is_plausible(basis: Array, covariates: Array) -> bool:
    """Another treatment learner leaves the signal as it is, and puts noise into every column."""
    ones = np.ones(len(basis))
    varying = basis[:, basis.any(axis=0)]
    scaled = varying / np.linalg.norm(varying, axis=0)
    if np.allclose(scaled @ np.linalg.lstsq(scaled, ones, rcond=None)[0], ones, atol=1e-5):
        return True
    return any(
        np.array_equal(column, np.round(column))
        or any(is_function_of(column, covariate) for covariate in covariates)
        for column in varying.T
    )
