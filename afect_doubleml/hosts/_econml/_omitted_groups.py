"""Notice that ``data=`` lacks the fit's ``groups``, without which the test ignores the clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import bdtrc

from ...errors import AfectError
from ...tables import Array
from ._data import Data, missing_keyword
from ._splits import Replay
from ._splitters import is_count, needs_groups

_BY_CHANCE = 1e-9  # how often shuffled folds may look grouped, since that refuses the right data


def check_groups_of_splitter(fit: Any, data: Data) -> None:
    """Refuse data without groups if the fit's splitter cannot do without them."""
    if _may_lack_groups(data) and needs_groups(fit):
        raise _lacks_groups(fit, data, f"its {type(fit.cv).__name__} needs")


def check_groups_of_folds(fit: Any, data: Data, folds: Array, replayed: Replay | None) -> None:
    """Refuse data without groups if the fit's ``cv`` would not have drawn ``folds`` from it."""
    if not _may_lack_groups(data) or replayed is None:
        return
    if replayed.seeded:
        grouped = not np.array_equal(folds, replayed.folds)
    else:
        grouped = is_count(fit.cv) and (_other_sizes(folds, replayed) or _in_runs(folds[:, 0]))
    if grouped:
        raise _lacks_groups(fit, data, "the fit's folds show that it had")


def _may_lack_groups(data: Data) -> bool:
    return data.groups is None and not data.complete


def _lacks_groups(fit: Any, data: Data, evidence: str) -> AfectError:
    keys = [key for key in ("sample_weight", "freq_weight") if getattr(data, key) is not None]
    return missing_keyword(fit, [*keys, "groups"], f"it lacks the `groups` that {evidence}")


def _other_sizes(folds: Array, replayed: Replay) -> bool:
    """Without groups, each fold has the same rows of each stratum whatever the seed."""
    assert replayed.strata is not None
    strata = np.unique(replayed.strata, return_inverse=True)[1][:, None]
    found, expected = (labels * (strata.max() + 1) + strata for labels in (folds, replayed.folds))
    return not np.array_equal(np.sort(found, axis=0), np.sort(expected, axis=0))


def _in_runs(labels: Array) -> bool:
    """Whether rows at some fixed distance share a fold too often, as in a table sorted by group."""
    rows, lags = len(labels), np.arange(1, len(labels) // 2 + 1)
    power = sum(np.abs(np.fft.rfft(labels == fold, 2 * rows)) ** 2 for fold in np.unique(labels))
    shared = np.rint(np.fft.irfft(power)[lags])
    chance = ((np.bincount(labels) / rows) ** 2).sum()
    return bool(bdtrc(shared - 1, rows - lags, chance).min() < _BY_CHANCE / len(lags))
