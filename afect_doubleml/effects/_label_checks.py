"""Refuse groups, and columns of a basis, that are made exactly from the outcome or the treatment.

A sound label can predict either as well as it likes, so only an exact relation is evidence. Of any
other label that the covariates do not give, a note says that its origin is not known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..errors import AfectError
from ..scores import Note, Record
from ..tables import Array, is_function_of, whitening
from ._partitions import cuts, defining_columns, tree_columns

_SAMPLED_ROWS = 2_000  # enough to tell which covariates a label follows, if it follows any
_FEW_VALUES = 20  # up to which a column of a basis is taken as labels
_ROUNDING = 1e-12  # the share of a column's variance that an exact fit leaves
_OUTCOME = "the outcome"


def made_from(what: str, source: str) -> AfectError:
    return AfectError(
        f"{_capital(what)} must not be made from {source}. Conditioning on that biases an effect "
        "however good the learners are, and the test cannot see it. Use only what was fixed before "
        "the treatment. If that is so here, add it to the fit's covariates and refit.",
        code="endogenous_groups",
    )


def check_labels(
    what: str, record: Record, codes: Array, on_table: Array | None = None
) -> tuple[Note, ...]:
    """The notes on groups that ``what`` names. ``on_table`` has their codes on the user's rows."""
    codes = pd.factorize(codes)[0]
    if not codes.any():
        return ()
    notes = _about_own_effects(what, record, codes)
    if notes or _follows_covariates(record, codes):
        return notes
    found = [
        (source, values, inside)
        for source, values in _sources(record)
        for inside in _cuts_of_all(codes, values, record.clusters)
        if not _follows_covariates(record, 1 * inside)
    ]
    if on_table is not None and (outcome := _table_outcome(record)) is not None:
        found += [(_OUTCOME, outcome[None], inside) for inside in cuts(on_table, outcome)]
    for source, values, inside in found:
        if not all(_stands_apart(part, inside) for part in values):
            raise made_from(what, source)
    if not found:
        return (_unknown_origin(what),)
    text = (
        f"{_capital(what)} do not overlap in {found[0][0]}. If they were made from it, their "
        "effects are biased however good the learners are, and the test cannot see it."
    )
    return (Note(text, warning="endogenous_groups"),)


def check_basis(record: Record, basis: Array, names: Sequence[str]) -> tuple[Note, ...]:
    """The same for columns of numbers."""
    notes, unknown = [], _unknown_origin("some columns of the basis")
    for name, column in zip(names, basis.T, strict=True):
        what = f"the values of {name!r} in the basis"
        if len(np.unique(column)) <= _FEW_VALUES:
            found = check_labels(what, record, column)
            notes += [note if note.warning else unknown for note in found]
        elif not check_column(what, record, column):
            notes.append(unknown)
    return tuple(notes)


def check_column(what: str, record: Record, column: Array) -> bool:
    """Refuse a function of a target, or of a target and a covariate that is linear in each.

    Returns whether the column is a function of one covariate.
    """
    rows = _sample(record)
    column, covariates = column[rows], _covariates(record, rows).T
    if any(is_function_of(column, covariate) for covariate in covariates):
        return True
    for position, target in enumerate(record.targets[rows].T):
        if is_function_of(column, target, smooth=True) or any(
            _is_spanned(column, [x, target, x * target]) for x in covariates
        ):
            raise made_from(what, _target_name(record, position))
    return False


def _unknown_origin(what: str) -> Note:
    return Note(
        f"{_capital(what)} do not plainly follow from the fit's covariates, so nothing here shows "
        "that they were fixed before the treatment. If they depend on the outcome or the "
        "treatment, their effects are biased, and the test cannot see it."
    )


def _about_own_effects(what: str, record: Record, codes: Array) -> tuple[Note, ...]:
    """A range of a covariate is also a range of any effect that rises with it, and is sound."""
    is_simple = partial(_follows_covariates, record, find=partial(tree_columns, leaves_per_group=2))
    if record.conditional is None or is_simple(codes):
        return ()
    rows = slice(None) if record.positions is None else record.positions
    if all(
        is_simple(1 * inside)
        for effects in record.conditional.per_row[rows].T
        for inside in cuts(codes, effects, units=effects)
    ):
        return ()
    text = (
        f"{_capital(what)} are made from the fit's own effects on these same rows, which hold "
        "their outcomes' noise. The groups then differ even where the effect does not, and the "
        "test cannot see it. Learn the groups from a fit to other rows."
    )
    return (Note(text, warning="in_sample_groups"),)


def _sources(record: Record) -> Iterator[tuple[str, Array]]:
    """What groups can be cut from, as (parts, rows). A part is NaN outside its own rows."""
    model, y = record.models[0], record.targets[:, 0]
    for position, target in enumerate(record.targets.T):
        yield _target_name(record, position), target[None]
        if position and len(arms := np.unique(target)) == 2:
            yield _OUTCOME, np.where(target == arms[:, None], y, np.nan)
    if model.weighted is not None:
        arms_rows = [arm.rows(record.targets) for arm in model.weighted.arms]
        predicted = np.select(arms_rows, [arm.y_pred for arm in model.weighted.arms], np.nan)
        yield "the outcome's residual", (y - predicted)[None]
    elif model.predictions is not None and model.predictions.y is not None:
        yield "the outcome's residual", (y - model.predictions.y)[None]
    score = model.effect.constant[:, 0]  # which is zero in a row without weight
    yield "the fit's score, and so from the outcome", np.where(score, score, np.nan)[None]


def _target_name(record: Record, position: int) -> str:
    model = record.models[0]
    if model.subspaces[0].within:  # the deviations within units, and then the levels
        position %= 2
    if position and model.effect.instrumented:
        return "the treatment or an instrument"
    return "the treatment" if position else _OUTCOME


def _table_outcome(record: Record) -> Array | None:
    """The user's own outcome, of which a panel's record holds only the changes."""
    if (table := record.table) is None or table.frame is None or record.positions is None:
        return None
    return table.frame[table.outcome].to_numpy(float, na_value=np.nan)


def _cuts_of_all(codes: Array, parts: Array, clusters: Array | None) -> Iterator[Array]:
    """The groups that are a cut of every part. In one arm alone, a large effect can part them."""
    found = [
        {frozenset(np.unique(codes[inside])) for inside in cuts(codes, part, clusters)}
        for part in parts
    ]
    for groups in set.intersection(*found):
        yield np.isin(codes, list(groups))


def _stands_apart(values: Array, inside: Array) -> bool:
    """Whether the rows ``inside`` lie further from the others than from each other.

    A threshold falls between close neighbours. A sound label that shifts the values leaves a gap.
    """
    own, others = (np.unique(values[rows & np.isfinite(values)]) for rows in (inside, ~inside))
    gap = np.maximum(own[0] - others, others - own[-1]).min()
    return len(own) > 1 and bool(gap > np.diff(own).max())


def _follows_covariates(
    record: Record, codes: Array, find: Callable[[Array, Array], list[int]] = defining_columns
) -> bool:
    """A sample of the rows shows which columns to try on all of them."""
    rows = _sample(record)
    found = find(codes[rows], _covariates(record, rows))
    if not found or len(rows) == len(codes):
        return bool(found)
    return bool(find(codes, _covariates(record, np.arange(len(codes)), found)))


def _sample(record: Record) -> Array:
    return np.random.default_rng(0).permutation(len(record.x))[:_SAMPLED_ROWS]


def _covariates(record: Record, rows: Array, chosen: list[int] | None = None) -> Array:
    """With their categories and the learners' predictions, as (rows, columns). Gaps sort first."""
    x = record.x.rows(rows)
    parts = [
        side for s in record.models[0].subspaces for side in (s.predictions, s.other_predictions)
    ]
    categories = [] if x.categories is None else [x.categories]
    further = np.hstack([*(part[rows] for part in parts), *categories])
    positions = np.arange(x.width + further.shape[1]) if chosen is None else np.array(chosen)
    own = positions < x.width
    values = np.hstack([x.columns(positions[own]).T, further[:, positions[~own] - x.width]])
    known = np.isfinite(values)
    return np.where(known, values, np.where(known, values, 0.0).min(axis=0) - 1)


def _is_spanned(column: Array, others: Sequence[Array]) -> bool:
    design = np.column_stack([np.ones(len(column)), *others])
    white = design @ whitening(design)
    return bool(np.var(column - white @ (white.T @ column)) < _ROUNDING * column.var())


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
