"""Which of a fit's treatments or instruments keep a residual of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import AfectError
from ...scores import check_residual_variance
from ...tables import Array
from ._treatments import COLLINEAR, independent_columns

_COLLINEAR = (
    "The treatments' residuals are collinear, so their effects are not identified. Drop a "
    "treatment that the others and the covariates determine."
)


@dataclass(frozen=True)
class Identified:
    """The ``kept`` columns span the residuals. Those ``predicted`` exactly have none.

    ``problems`` says why a column has no effect of its own, which can be true of a kept one too.
    """

    kept: list[int]
    predicted: list[int]
    problems: dict[int, AfectError]

    def problem(self, step: Array) -> AfectError | None:
        """Why this change in the treatments has no identified effect."""
        moved = np.abs(step) > COLLINEAR * np.abs(step).max()
        return next((error for at, error in self.problems.items() if moved[at]), None)


def exactly_predicted(
    name: str, values: Array, residuals: Sequence[Array]
) -> dict[int, AfectError]:
    """The columns that have no residual in some iteration, each with its refusal."""
    found = {}
    for at, column in enumerate(values.T):
        role = f"{name} in column {at + 1}" if values.shape[1] > 1 else name
        predictions = np.column_stack([column - each[:, at] for each in residuals])
        try:
            check_residual_variance(role, column, predictions)
        except AfectError as error:
            if error.code != "not_identified":
                raise
            found[at] = error
    return found


def identified_treatments(values: Array, residuals: Sequence[Array]) -> Identified:
    """``residuals`` has a table per iteration. If no treatment is identified, that is an error."""
    problems = exactly_predicted("treatment", values, residuals)
    predicted = list(problems)
    kept = [at for at in range(values.shape[1]) if at not in problems]
    for each in residuals if kept else ():
        spanning, shares = independent_columns(each[:, kept])
        dependent = np.abs(np.delete(shares, spanning, axis=1)) > np.sqrt(COLLINEAR)
        alone = [at for at, used in zip(spanning, dependent, strict=True) if not used.any()]
        error = AfectError(_COLLINEAR, code="not_identified")
        problems |= dict.fromkeys(np.delete(kept, alone).tolist(), error)
        kept = [kept[at] for at in spanning]
    if len(problems) == values.shape[1]:
        raise next(iter(problems.values()))
    return Identified(kept, predicted, problems)
