"""A case of advice is a list of calls: one that draws the message, and one for each remedy."""

import re
from functools import partial

import numpy as np

from afect_doubleml import AfectError, AfectWarning, Report


def each(call, *keywords):
    return [partial(call, **given) for given in keywords]


def values(call, name, /, *tried, **fixed):
    """The call with each of these values for one argument."""
    return each(partial(call, **fixed), *({name: value} for value in tried))


def assert_followed(advice, calls, errors=(AfectError, AfectWarning)):
    """Each remedy gives numbers, or a report with no doubt and no trace of the advice."""
    drawing, *remedies = calls
    try:
        said = str(drawing())
    except errors as message:
        said = str(message)
    assert re.search(advice, " ".join(said.split())), said
    assert remedies
    for following in remedies:
        found = following()
        if isinstance(found, Report):
            assert not re.search(advice, " ".join(str(found).split()))
            assert not found.summary.in_doubt.any()
            found = found.summary.corrected_coef
        assert np.isfinite(np.asarray(found, dtype=float)).all()
