"""What a fit's ``cv`` and its tuned learners show about its folds, before any data is read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import deepcopy
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import Pipeline

from ...tables import Array

Splits: TypeAlias = Sequence[tuple[Any, Any]]

_TRIAL_ROWS = 200  # two different shuffles of so many rows never give the same folds


def fold_count(fit: Any) -> int:
    return len(fit.models_nuisance_[0])


def is_count(cv: Any) -> bool:
    """Whether EconML builds the splitter itself."""
    return cv is None or isinstance(cv, Integral)


def is_seed(random_state: Any) -> bool:
    return isinstance(random_state, Integral)


def was_seeded(fit: Any) -> bool:
    """A seed that was set after the fit does not count."""
    return is_seed(fit.random_state) and fit._random_state is not np.random.mtrand._rand


def can_split_again(fit: Any) -> bool:
    """Whether the fit's ``cv`` is known to give the fit's folds once more."""
    if is_count(fit.cv):
        return was_seeded(fit)
    if hasattr(fit.cv, "split"):
        return is_repeatable(fit, fit.cv)
    return not isinstance(fit.cv, Iterator)


def is_repeatable(fit: Any, splitter: Any) -> bool:
    """Whether two calls give the same folds. Trying shows it whatever the seed is called."""
    splitter = deepcopy(splitter)
    first, second = (_trial(fit, splitter, grouped=True) for _ in range(2))
    return first is not None and second is not None and same_folds(first, second)


def same_folds(first: Sequence[Array], second: Sequence[Array]) -> bool:
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def needs_groups(fit: Any) -> bool:
    """Whether the fit's splitter works only with ``groups``."""
    if not hasattr(fit.cv, "split") or _trial(fit, deepcopy(fit.cv), grouped=False) is not None:
        return False
    return _trial(fit, deepcopy(fit.cv), grouped=True) is not None


def folds_show_groups(fit: Any) -> bool:
    """Whether splitting again settles if the fit had ``groups``. EconML forbids them with KFold."""
    return was_seeded(fit) if is_count(fit.cv) else isinstance(fit.cv, KFold | StratifiedKFold)


def is_leave_one_out(cv: Any) -> bool:
    return type(cv).__name__ == "LeaveOneOut"


def drops_rows(fit: Any) -> bool:
    """Whether the fit's ``cv`` is known never to hold some rows out."""
    if type(fit.cv).__module__.startswith("sklearn."):
        held_out = _trial(fit, deepcopy(fit.cv), grouped=True)
        return held_out is not None and leaves_rows_out([((), test) for test in held_out])
    if is_count(fit.cv) or hasattr(fit.cv, "split") or isinstance(fit.cv, Iterator):
        return any(map(leaves_rows_out, kept_splits(fit) or ()))
    return leaves_rows_out(list(fit.cv))


def leaves_rows_out(splits: Splits) -> bool:
    return sum(len(test) for _, test in splits) < rows_of(splits)


def rows_of(splits: Splits) -> int:
    return 1 + int(max(np.max(part, initial=0) for pair in splits for part in pair))


def selectors(fit: Any, iteration: int = 0) -> Iterator[Any]:
    """The objects through which EconML tuned or chose the learners of an iteration."""
    pending = [fit.models_nuisance_[iteration][0]]
    while pending:
        item = pending.pop()
        if any(cls.__name__ == "ModelSelector" for cls in type(item).__mro__):
            if type(item).__name__ in ("SklearnCVSelector", "ListSelector"):
                yield item
            pending += [*vars(item).values(), *vars(item).get("models", ())]


def kept_splits(fit: Any) -> list[Splits] | None:
    """Each iteration's splits. EconML hands them to learners that cross-validate, to keep."""
    found: list[Splits] = []
    for iteration in range(len(fit.models_nuisance_)):
        searchers = [s.searcher for s in selectors(fit, iteration) if "searcher" in vars(s)]
        kept = [(s[-1] if isinstance(s, Pipeline) else s).cv for s in searchers]
        if (splits := next((cv for cv in kept if isinstance(cv, list)), None)) is None:
            return None
        found.append(splits)
    return found


def _trial(fit: Any, splitter: Any, *, grouped: bool) -> list[Array] | None:
    """The rows that each fold holds out of a made-up table, or None if the splitter fails on it."""
    index = np.arange(_TRIAL_ROWS + 4 * fold_count(fit))
    width = sum(int(np.prod(s)) for s in (fit._d_z, fit._d_w, fit._d_x) if s is not None)
    table = np.broadcast_to(1.0 * index[:, None], (len(index), max(width, 1)))
    groups = {"groups": index // 2} if grouped else {}
    try:
        return [np.asarray(test) for _, test in splitter.split(table, index % 2, **groups)]
    except TypeError:  # a user's splitter need not take `groups`
        return _trial(fit, splitter, grouped=False) if grouped else None
    except Exception:  # nor work on any table but the user's
        return None
