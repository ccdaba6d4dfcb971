"""The digest that version 0.1 made of a DoWhy estimate, which its reports still hold."""

from __future__ import annotations

from typing import Any

from ..errors import AfectError
from ..hosts import DOWHY_MARK, fingerprint_of, hosts_of, token_of
from ..hosts._digest import digest, record_parts
from ..hosts._learners import undisturbed
from ..scores import Record


def fingerprint_like(stored: str, fit: Any) -> str | None:
    """The fit's digest, made in the same way as ``stored``, whichever release made that."""
    if stored.startswith(DOWHY_MARK) or "dowhy" not in hosts_of(fit) or token_of(fit) is None:
        return fingerprint_of(fit)
    try:
        return _of_former_records(fit)
    except (AfectError, TypeError):
        return None


def _of_former_records(estimate: Any) -> str:
    """For any final stage but a linear one, it tested the variance-weighted effect per unit."""
    from ..hosts._econml._data import read_data
    from ..hosts._econml._estimate import estimate_records, given_to_fit, wrapped_estimator
    from ..hosts._econml._folds import recover_first_stage
    from ..hosts._econml._residual import variance_weighted_records

    records = estimate_records(estimate, None, None, "dowhy")
    if any(isinstance(record, Record) and record.stand_in for record in records):
        fit = wrapped_estimator(estimate)
        with undisturbed():
            data = read_data(fit, given_to_fit(estimate, fit), complete=True)
            stage = recover_first_stage(fit, data, None)
            records = [*variance_weighted_records(fit, data, stage, None)]
    return digest(part for record in records for part in record_parts(record))
