"""Where a bias may come from: the terms that predict the residuals of all folds together.

The terms are chosen by looking at the residuals, so nothing here enters a test.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..inference import Profile, Source
from ..kernels import nested_basis
from ..scores import Model, Record, Term, outer_rows, within
from ..search import NamedTerms
from ..tables import Array, group_sums, take
from ._folds import fold_rows, thinned
from ._repetition import Repetition

_MAX_SOURCES = 8  # more are too small to act on
_PROFILED = 3  # covariates, as many as a row of plots can show
_SEARCHED = 3  # columns of the first term's v; each raises the gain that a term needs
_BINS = 10  # of a profile: deciles


def find_sources(
    record: Record, first: Repetition, seed: int
) -> list[tuple[tuple[Source, ...], tuple[Profile, ...]]]:
    """The sources and residual profiles of each effect, from the ``first`` repetition.

    A basis on all rows holds every line. So the bias that it finds beyond the named terms, its own
    further terms and the learners' predictions lies in lines that are each too small to name.
    """
    model, total, theta, loadings = record.models[0], len(record.x), first.theta, first.loadings
    rows, terms = thinned(np.arange(total), total, seed), model.effect.terms
    residuals = [term.residual(theta)[rows] for term in terms]
    residuals += [column[rows] for term in terms[:1] for column in term.v.T[:_SEARCHED]]
    x, clusters = record.x.rows(rows), take(record.clusters, rows)
    named = NamedTerms(x, np.array(residuals).reshape(-1, len(rows)), clusters)
    further = np.empty((len(rows), 0)) if first.terms is None else first.terms[rows]
    shares = np.zeros((len(loadings), len(named.values) + len(named.codes) + 2))
    for term in terms:
        shares += loadings @ _shares(record, term, named, further, rows, theta).T
    plain = set(x.names)  # a categorical column has no order to plot against

    @cache
    def profiles(name: str) -> list[Profile]:
        return _profiles(model, rows, name, x.columns(np.array([x.names.index(name)]))[0])

    found = []
    for share, measured in zip(shares, first.tested, strict=True):
        sources = [
            Source(group.covariates, group.shape, group.formulas, float(share[group.rows].sum()))
            for group in named.groups
        ]
        sources.append(Source((), "prediction", (), float(share[-1])))
        whole = float(share.sum())
        if first.terms is not None:
            sources.append(Source((), "shrinkage", (), measured.bias - whole))
            whole = measured.bias
        direction = np.sign(whole)
        sources.sort(key=lambda source: -abs(source.bias))
        sources = sorted(sources[:_MAX_SOURCES], key=lambda source: -direction * source.bias)
        names = [name for source in sources for name in source.covariates] + named.strongest
        shown = [name for name in dict.fromkeys(names) if name in plain][:_PROFILED]
        found.append((tuple(sources), tuple(one for name in shown for one in profiles(name))))
    return found


def _shares(
    record: Record, term: Term, named: NamedTerms, further: Array, rows: Array, theta: Array
) -> Array:
    """The bias in each named term, each covariate's levels, the ``further`` terms, the predictions.

    There is a column for each component of the score, so every effect is a sum of them. The
    predictions differ between folds, so their pairs stay within a fold.
    """
    subspace, labels = record.models[0].subspaces[term.subspace], record.folds[rows, 0]
    weights, own = take(subspace.weights, rows), subspace.predictions[rows]
    for codes in named.codes:  # what the predictions know of the levels counts for the levels
        own = within(own, codes * (labels.max() + 1) + labels)
    columns = np.vstack([np.ones(len(rows)), named.values, further.T, own.T])
    if subspace.within and record.clusters is not None:
        columns[1:] = within(columns[1:].T, record.clusters[rows]).T
    white, kept = nested_basis(columns, weights)
    count, end = np.searchsorted(kept, len(named.values) + 1 + np.array([0, further.shape[1]]))
    fixed, unnamed, predicted = np.split(white, [count, end], axis=1)
    u, v = term.residual(theta)[rows, None], term.v[rows]
    u = u if term.features is None else u * term.features[rows]
    shares = np.zeros((len(named.values) + len(named.codes) + 3, u.shape[1] * v.shape[1]))
    shares[kept[:count]] = _pair_sums(fixed, u, v)
    shares[-2] = _pair_sums(unnamed, u, v).sum(axis=0)
    for fold in fold_rows(labels):
        shares[-1] += _pair_sums(predicted[fold], u[fold], v[fold]).sum(axis=0)
    if named.codes:
        mass = (np.ones(len(rows)) if weights is None else weights)[:, None]
        u, v = (side - mass * (fixed @ (fixed.T @ side)) for side in (u, v))
        for row, codes in enumerate(named.codes, len(named.values) + 1):
            shares[row], u, v = _level_sums(codes, mass, u, v)
    return shares[1:]


def _pair_sums(white: Array, u: Array, v: Array) -> Array:
    """Σ u_i v_j z_i z_j / (n − 1) over pairs of rows, for each column of z and of u times v."""
    sums = outer_rows(white.T @ u, white.T @ v) if white.shape[1] else 0.0
    return (sums - (white**2).T @ outer_rows(u, v)) / max(len(u) - 1, 1)


def _level_sums(codes: Array, mass: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """The same summed over the levels' dummies, and what these leave of u and v."""
    totals, counts = group_sums(mass, codes), group_sums(1.0 * (mass > 0), codes)
    inverse = 1 / np.where(totals > 0, totals, np.inf)
    factor = inverse * counts / np.where(counts > 1, counts - 1, np.inf)
    u_sums, v_sums = group_sums(u, codes), group_sums(v, codes)
    sums = ((factor * u_sums).T @ v_sums - (factor[codes] * u).T @ v).ravel()
    u, v = u - mass * (inverse * u_sums)[codes], v - mass * (inverse * v_sums)[codes]
    return sums / len(codes), u, v


def _profiles(model: Model, rows: Array, name: str, values: Array) -> list[Profile]:
    profiles = []
    for learner in model.learners:
        weights = model.subspaces[learner.subspace].weights
        weights = np.ones(len(rows)) if weights is None else weights[rows]
        used = np.isfinite(values) & (weights > 0)
        if used.any():
            found = _binned(values[used], learner.residual[rows][used], weights[used])
            profiles.append(Profile(learner.name, name, *(tuple(f.tolist()) for f in found)))
    return profiles


def _binned(values: Array, weighted: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each bin's median value, and its weighted mean residual with a standard error."""
    ordered = np.sort(values)
    edges = np.unique(ordered)
    if len(edges) > _BINS:
        edges = np.unique(ordered[np.arange(_BINS) * len(ordered) // _BINS])
    bins = np.searchsorted(edges, values, side="right") - 1
    counts, mass = np.bincount(bins), np.bincount(bins, weights)
    means = np.bincount(bins, weighted) / mass
    ses = np.sqrt(np.bincount(bins, (weighted - weights * means[bins]) ** 2)) / mass
    return ordered[np.cumsum(counts) - (counts + 1) // 2], means, ses
