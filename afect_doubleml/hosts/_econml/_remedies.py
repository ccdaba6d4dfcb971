"""The change that makes a refused fit diagnosable, as code in the terms of whoever fitted it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any, Literal

from ...errors import AfectError
from ._splitters import (
    can_split_again,
    drops_rows,
    fold_count,
    is_count,
    is_leave_one_out,
    is_repeatable,
    is_seed,
    needs_groups,
)

Caller = Literal["econml", "dowhy", "wrapper"]  # the last is EconML's `estimator.dowhy`

SEED = 0
FEWEST_FOLDS = 2  # EconML's default, which needs the fewest rows
USUAL_FOLDS = 5  # more folds leave the basis fewer columns, so no remedy asks for more


class RefitNeeded(AfectError):
    """Only a new fit helps. The message is the cause, and ``refusal`` adds the remedy.

    ``changes`` maps attributes of the estimator, such as "cv", to their new values.
    """

    code = "refit_needed"

    def __init__(self, cause: str, changes: Mapping[str, object] | None = None) -> None:
        super().__init__(cause)
        self.changes = dict(changes or {})


class FoldsLost(RefitNeeded):
    """Nothing is wrong with the fit but that its folds are unknown, so a copy can stand for it."""


def refusal(needed: RefitNeeded, fit: Any, caller: Caller, data: Any) -> AfectError:
    """The cause, and every change that the next fit needs, so that no second refusal follows."""
    changes = with_repeatable_folds(fit, needed.changes)
    options = [f"`{path.rpartition('.')[2]}={value!r}`" for path, value in changes.items()]
    known = fit._cached_values._asdict() if fit._cached_values is not None else data
    if caller == "econml":
        arguments = ["Y", "T", *(f"{key}={key}" for key in keywords(fit, known)[2:])]
        code = [f"fit.{path} = {value!r}" for path, value in changes.items()]
        code.append(f"fit.fit({', '.join(arguments)}, cache_values=True)")
        advice = (
            f"Refit with {' and '.join([*options, '`cache_values=True`'])}, keeping any other "
            "keywords that you gave to `fit`"
        )
    else:
        call = "`estimate_effect`" if caller == "dowhy" else "`estimator.dowhy.fit`"
        advice = f"Set {' and '.join(options)}, and call" if options else "Call"
        advice += f" {call} again"
        code = [f"{_target(caller, path)} = {value!r}" for path, value in changes.items()]
    own_splits = not is_count(fit.cv) and not needed.changes.get("cv") and not _is_unusable(fit)
    if "cv" in changes and own_splits:
        advice += " (or, to keep your own splits, give them to `cv` as a list)"
    message = f"{needed} {advice}{with_code(code)}"
    if isinstance(needed, FoldsLost):
        has_data = caller != "econml" or fit._cached_values is not None
        call = "diagnose(fit)" if has_data else diagnose_call(keywords(fit, known))
        message += "\n\nOr leave the fit as it is, and test a copy that is fitted with a seed"
        message += with_code([f"{call[:-1]}, refit=True)"])
    return AfectError(message, code="refit_needed")


def with_code(lines: Iterable[str]) -> str:
    """The end of a sentence, and the lines that carry it out."""
    code = "".join(f"\n    {line}" for line in lines)
    return f":\n{code}" if code else "."


def diagnose_call(keys: Iterable[str]) -> str:
    return f"diagnose(fit, data=dict({', '.join(f'{key}={key}' for key in keys)}))"


def keywords(fit: Any, given: Mapping[str, Any] | None = None) -> list[str]:
    """The keywords that ``fit`` is known to have had. Weights leave no trace but in ``given``."""
    shapes = {"X": fit._d_x, "W": fit._d_w, "Z": fit._d_z}
    found = ["Y", "T", *(key for key, shape in shapes.items() if shape is not None)]
    for key in ("sample_weight", "freq_weight", "sample_var", "groups"):
        if (given or {}).get(key) is not None or (key == "groups" and needs_groups(fit)):
            found.append(key)
    return found


def with_repeatable_folds(
    fit: Any, changes: Mapping[str, object], seed: int = SEED
) -> dict[str, object]:
    """``changes``, and those without which the next fit's folds could not be used or found."""
    changes, count = dict(changes), min(max(fold_count(fit), FEWEST_FOLDS), USUAL_FOLDS)
    if _is_unusable(fit):
        changes.setdefault("cv", FEWEST_FOLDS if is_leave_one_out(fit.cv) else count)
    if "cv" not in changes and not is_count(fit.cv) and not can_split_again(fit):
        changes |= {"cv.random_state": seed} if _can_be_seeded(fit) else {"cv": count}
    if is_count(changes.get("cv", fit.cv)) and not is_seed(fit.random_state):
        changes["random_state"] = seed
    return changes


def _is_unusable(fit: Any) -> bool:
    if is_count(fit.cv):
        return bool(fit.cv == 1)
    return is_leave_one_out(fit.cv) or drops_rows(fit)


def _can_be_seeded(fit: Any) -> bool:
    """A seeded splitter would give every iteration the same folds."""
    if len(fit.models_nuisance_) > 1 or isinstance(fit.cv, Iterator):
        return False
    seeded = deepcopy(fit.cv)
    if hasattr(seeded, "random_state"):
        seeded.random_state = SEED
    return is_repeatable(fit, seeded)


def _target(caller: Caller, path: str) -> str:
    if caller == "wrapper":
        return f"estimator.{path}"
    name, dot, rest = path.partition(".")
    return f'method_params["init_params"]["{name}"]{dot}{rest}'
