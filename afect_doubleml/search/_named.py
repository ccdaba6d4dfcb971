"""Terms that predict some residuals, grouped and written in the user's own column names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..tables import Array, Covariates
from ._columns import fit_scaler
from ._levels import FEWEST_LEVELS, MANY_LEVELS, Repeats
from ._search import select, standardise, term_limit
from ._shapes import SHAPES, STEPS, Component, Product, is_line

_MAX_TERMS = 16  # a report shows only a few groups of them
_RAGGED = 3  # terms in a covariate with few levels, which dummies describe better
_SURE = 25.0  # the gain of a term that noise did not select
_SLIGHT = 0.1  # a less sure term with this share of its group's best gain goes unmentioned
_STRONGEST = 3  # covariates offered for the plots of residuals
_EDGE_DIGITS = 2  # of a step's place, beyond the first digit of its covariate's sd


@dataclass(frozen=True)
class TermGroup:
    """The terms in one set of covariates, by their ``rows`` in ``NamedTerms.values``.

    The rows of level effects are numbered after those, in the order of ``NamedTerms.codes``.
    """

    covariates: tuple[str, ...]
    shape: str
    formulas: tuple[str, ...]
    rows: Array


class NamedTerms:
    """``values`` is (terms, rows). ``strongest`` names the covariates closest to a residual.

    ``codes`` has each row's level, for each covariate with level effects.
    """

    def __init__(self, x: Covariates, residuals: Array, clusters: Array | None) -> None:
        targets = standardise(residuals)
        self._scaler, values = fit_scaler(x, targets)
        self._names = [x.names[j] for j in self._scaler.kept]
        limit = term_limit(_MAX_TERMS, len(x))
        repeats = Repeats(x, self._scaler.kept, clusters, FEWEST_LEVELS)
        self._selection, _ = select(
            values, repeats, targets, limit, clusters, residuals=True, named=True
        )
        # Simpler terms come first: a product gets credit only for what they leave.
        order = np.argsort([len(t) - is_line(t) for t in self._selection.terms], kind="stable")
        terms = [self._selection.terms[row] for row in order]
        partial = np.array(self._selection.partial_gains)[order]
        # A term that a later one nearly repeats has a small partial gain, and is not slight.
        gains = np.maximum(partial, np.array(self._selection.gains)[order])
        self.values = self._selection.evaluate(values)[order]
        self.codes = [repeats.codes[j] for j in self._selection.groupings]
        members: dict[tuple[str, ...], list[int]] = {}
        for row, term in enumerate(terms):
            names = tuple(self._names[column] for column in sorted(part.column for part in term))
            members.setdefault(names, []).append(row)
        for row, j in enumerate(self._selection.groupings, len(terms)):
            members.setdefault((repeats.groupings[j].name,), []).append(row)
        few = {(g.name,) for g in repeats.groupings if len(g.levels) < MANY_LEVELS}
        self.groups = []
        for names, rows in members.items():
            own = sorted((row for row in rows if row < len(terms)), key=lambda row: -partial[row])
            least = min(_SURE, _SLIGHT * max(gains[own], default=0.0))
            told = [terms[row] for row in own if gains[row] >= least or is_line(terms[row])]
            if len(own) < len(rows) or (names in few and len(told) >= _RAGGED):
                self.groups.append(TermGroup(names, "levels", (f"C({names[0]})",), np.array(rows)))
            else:
                self.groups.append(
                    TermGroup(names, self._shape(told), self._formulas(told), np.array(rows))
                )
        order = np.argsort(-np.sum((values @ targets.T) ** 2, axis=1), kind="stable")
        self.strongest = [self._names[column] for column in order[:_STRONGEST]]

    def _is_binary(self, component: Component) -> bool:
        return bool(np.count_nonzero(self._selection.bins.counts[component.column]) <= 2)

    def _shape(self, terms: list[Product]) -> str:
        """The shape of the group's best term that is not a line."""
        term = next((term for term in terms if not is_line(term)), terms[0])
        stepped = all(f.shape in STEPS and not self._is_binary(f) for f in term)
        if len(term) > 1:
            return "region" if stepped else "product"
        if is_line(term) or self._is_binary(term[0]):
            return "line"
        return "step" if stepped else "curve"

    def _formulas(self, terms: list[Product]) -> tuple[str, ...]:
        """A spline stands for every other shape of its covariate, unless a step is best."""
        terms = sorted(terms, key=is_line)
        formulas = tuple(dict.fromkeys(" * ".join(map(self._component, term)) for term in terms))
        spline = f"spline({self._names[terms[0][0].column]})"
        return (spline,) if spline in formulas and self._shape(terms) == "curve" else formulas

    def _component(self, component: Component) -> str:
        column, shape = component[:2]
        name = self._names[column]
        if self._is_binary(component):
            return name
        if shape not in STEPS:
            return SHAPES[shape].formula.format(name)
        center, scale = self._scaler.center[column, 0], self._scaler.scale[column, 0]
        edge = center + scale * self._selection.bins.edge(component)
        edge = round(float(edge), _EDGE_DIGITS - int(np.floor(np.log10(abs(scale)))))
        return f"({name} {'>' if (shape == 'above') == (scale > 0) else '<'} {edge:.12g})"
