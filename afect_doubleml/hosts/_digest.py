"""A short digest of records. Stored reports hold it, so it must not change between releases."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from ..scores import Record, Untested

_SAMPLED_ROWS = 64  # of the covariates; the scores already depend on every row


def digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


def record_parts(record: Record | Untested) -> Iterator[bytes]:
    if isinstance(record, Untested):
        yield repr((record.names, record.rows)).encode()
        arrays = []
    else:
        yield repr((record.names, record.x.names)).encode()
        sample = record.x.rows(slice(None, None, len(record.x) // _SAMPLED_ROWS + 1)).columns()
        arrays = [sample, record.folds, *(model.effect.constant for model in record.models)]
        if record.clusters is not None:
            arrays.append(record.clusters)
    if record.host is not None:
        arrays += [record.host.coef, record.host.se]
    for array in arrays:
        yield hashlib.sha256(np.ascontiguousarray(array, dtype="<f8").tobytes()).digest()
