"""Read a contrast of the levels of a ``DoubleMLAPOS``, which keeps no link to its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import AfectError
from ...scores import Combination, Derived, Difference, HostResult, Record, Untested
from ...tables import Array, distinct_names
from ._checks import loadings_on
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
    weights = np.array([_weights(fit, effects, at) for at in range(len(effects.thetas))])
    if not all(map(_is_difference, weights)):
        return _combined(fit, levels, effects, weights)
    differences = []
    for position, coef in enumerate(effects.thetas):
        pair = int(weights[position].argmax()), int(weights[position].argmin())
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
                "its own. Build the DoubleMLAPOS again, fit it, and take the contrast again.",
                code="stale_fit",
            )
        differences.append(Difference("DoubleMLAPOS, causal contrast", name, compared, host))
    return differences


def _weights(fit: Any, effects: Any, position: int) -> Array:
    """The contrast has no link to its fit, and its name can be changed, so its score tells."""

    def flat(framework: Any, at: int) -> Array:
        return np.append(framework.scaled_psi[:, at], framework.all_thetas[at])

    found = loadings_on([flat(m.framework, 0) for m in fit.modellist], flat(effects, position))
    if found is None:
        raise AfectError(
            "`effects` does not come from this fit: it is no weighted sum of its levels. It "
            "belongs to another model, or to this one before a refit. Pass "
            "`effects=fit.causal_contrast(reference_levels)` again.",
            code="other_fit",
        )
    return found


def _is_difference(weights: Array) -> bool:
    used = np.sort(weights[weights != 0])
    return len(used) == 2 and np.allclose(used, [-1, 1])


def _combined(
    fit: Any, levels: Sequence[Record | Untested], effects: Any, weights: Array
) -> Derived:
    """Sums of the levels' frameworks that are not all plain differences."""
    terms = [zip(row, fit.treatment_levels, strict=True) for row in weights]
    names = effects.treatment_names or [
        " ".join(f"{weight:+.4g} × level {level}" for weight, level in row if weight).lstrip("+")
        for row in terms
    ]
    host = HostResult(np.array(effects.thetas), np.array(effects.ses), np.array(effects.all_thetas))
    used = np.flatnonzero(weights.any(axis=0))
    description = "DoubleMLAPOS, weighted sum of levels"
    combination = Combination(description, tuple(distinct_names(names)), weights[:, used], host)
    return Derived([levels[at] for at in used.tolist()], combination)
