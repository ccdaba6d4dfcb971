"""Fit a seeded copy of an estimator whose folds are lost, and compare its estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Note
from ._classes import host_class
from ._data import Data
from ._effects import Question, average_effects, row_names, treatment_names
from ._forest import has_doubly_robust_ate
from ._remedies import with_repeatable_folds
from ._splitters import is_seed

_FIT_KEYS = ("Y", "T", "X", "W", "Z", "sample_weight", "freq_weight", "sample_var", "groups")
# Other folds move an estimate by 0.1 to 0.6 standard errors as a rule, and by 3 at the most.
_TOO_FAR = 4.0


def seeded_copy(fit: Any, data: Mapping[str, Any] | None, seed: int) -> Any:
    """It has the settings of ``fit``, and keeps its data and folds. Call this ``undisturbed``."""
    keywords = {key: getattr(fit._cached_values, key, None) for key in _FIT_KEYS}
    keywords |= {k: v for k, v in (data or {}).items() if k in _FIT_KEYS and v is not None}
    changes = with_repeatable_folds(fit, {}, seed)
    if not is_seed(fit.random_state):
        changes["random_state"] = seed
    uncopied = {id(fit.cv): None} if isinstance(fit.cv, Iterator) else {}  # it is replaced
    np.random.seed(seed)  # noqa: NPY002  The estimator's seed does not reach its learners.
    try:
        other = deepcopy(fit, uncopied)
        for path, value in changes.items():
            owner, _, name = path.rpartition(".")
            setattr(attrgetter(owner)(other) if owner else other, name, value)
        given = {key: value for key, value in keywords.items() if value is not None}
        other.fit(**given, cache_values=True, inference=other._inference)
    except Exception as error:  # the user's learners can raise anything
        raise AfectError(
            f"A copy of this {type(fit).__name__} could not be fitted ({error}). Check `data`, or "
            "fit it yourself with an integer `random_state`.",
            code="refit_needed",
        ) from error
    other._input_names = fit._input_names  # which the cache's arrays lack
    return other


def asked_again(question: Question | None, other: Any) -> Question | None:
    """DoWhy's question, with the answers that the copy gives."""
    if question is None:
        return None
    answers = [other.ate(question.X, T0=question.control, T1=value) for value in question.values]
    return replace(question, answers=np.concatenate(list(map(np.ravel, answers))))


def copy_notes(
    fits: Sequence[Any], data: Data, questions: Sequence[Question | None]
) -> tuple[Note, ...]:
    """``fits`` and ``questions`` are the user's and then the copy's."""
    yours, ours = (_averages(fit, data, q) for fit, q in zip(fits, questions, strict=True))
    pairs = [f"{name} {_shown(*yours[name])} against {_shown(*ours[name])}" for name in yours]
    notes = [
        Note(
            "The folds of your fit are lost, so a copy was fitted with seeded folds. The finding "
            "and both intervals are the copy's, and your own interval was not tested. Your average "
            f"effect beside the copy's: {'; '.join(pairs)}."
        )
    ]
    if any(abs(yours[name][0] - coef) > _TOO_FAR * se for name, (coef, se) in ours.items()):
        text = (
            "The copy's estimate is further from yours than other folds explain. Check that `data` "
            "holds what you gave to `fit`, with any weights and `groups`."
        )
        notes.append(Note(text, warning="estimate_differs"))
    return tuple(notes)


def _averages(fit: Any, data: Data, question: Question | None) -> dict[str, tuple[float, float]]:
    """The estimator's own average effects and their standard errors, which need no folds."""
    if question is None and host_class(fit) == "CausalForestDML" and has_doubly_robust_ate(fit):
        names = treatment_names(fit, data)
        coefs, ses = (np.reshape(a, (-1, len(names))) for a in (fit.ate_, fit.ate_stderr_))
    else:
        effects = average_effects(fit, data, np.ones((1, 1)), question)
        names = [effect.name for effect in effects]
        coefs, ses = (np.column_stack([getattr(e, a) for e in effects]) for a in ("coef", "se"))
    return {
        name: (float(coef), float(se))
        for outcome in range(len(coefs))
        for name, coef, se in zip(
            row_names(fit, data, outcome, names), coefs[outcome], ses[outcome], strict=True
        )
    }


def _shown(coef: float, se: float) -> str:
    return f"{coef:.4g}" + ("" if np.isnan(se) else f" (se {se:.2g})")
