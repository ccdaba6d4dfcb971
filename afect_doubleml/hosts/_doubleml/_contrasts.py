"""Read the result of ``DoubleMLAPOS.causal_contrast``, which keeps no link to its fit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Derived, Difference, HostResult, Record, Untested
from ...tables import Array
from ._classes import host_class


def read_contrasts(
    fit: Any, levels: Sequence[Record | Untested], effects: Any
) -> Derived | list[Difference]:
    if effects is fit.framework:
        return Derived(levels)
    if host_class(fit) != "DoubleMLAPOS":
        raise AfectError(
            f"`effects` is a DoubleMLFramework, and a {type(fit).__name__} has no causal_contrast "
            "to make one. Pass the DoubleMLAPOS that it came from, or for "
            "difference-in-differences the whole result of aggregate.",
            code="other_fit",
        )
    differences = []
    for position, coef in enumerate(effects.thetas):
        pair = _levels_of(fit, effects, position)
        labels = [str(fit.treatment_levels[level]) for level in pair]
        names = effects.treatment_names
        name = " vs ".join(labels) if names is None else str(names[position])
        se, by_repetition = effects.ses[[position]], effects.all_thetas[[position]]
        host = HostResult(np.array([coef]), np.array(se), np.array(by_repetition))
        compared = {label: levels[at] for label, at in zip(labels, pair, strict=True)}
        folds = [level.folds for level in compared.values() if isinstance(level, Record)]
        if len(folds) == 2 and not np.array_equal(folds[0], folds[1]):
            raise AfectError(
                f"The two levels of {name} have different folds, because one was fitted again on "
                "its own. Call fit() on the DoubleMLAPOS, and take the contrast again.",
                code="stale_fit",
            )
        differences.append(Difference("DoubleMLAPOS, causal contrast", name, compared, host))
    return differences


def _levels_of(fit: Any, effects: Any, position: int) -> tuple[int, int]:
    """The contrast has no link to its fit, and its name can be changed, so its score tells."""
    theirs = effects.scaled_psi[:, position], effects.all_thetas[position]
    own = [(m.framework.scaled_psi[:, 0], m.framework.all_thetas[0]) for m in fit.modellist]
    for level, reference in permutations(range(len(own)), 2):
        parts = zip(own[level], own[reference], theirs, strict=True)
        if all(_is_difference(*part) for part in parts):
            return level, reference
    raise AfectError(
        "`effects` does not come from this fit: it is no difference between two of its levels. It "
        "belongs to another model, or to this one before a refit. Pass "
        "`effects=fit.causal_contrast(reference_levels)` again.",
        code="other_fit",
    )


def _is_difference(first: Array, second: Array, difference: Array) -> bool:
    rounding = 1e-10 * (np.abs(first) + np.abs(second))
    return first.shape == difference.shape and bool(
        (np.abs(first - second - difference) <= rounding).all()
    )
