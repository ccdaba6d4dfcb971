"""Expect an error or a warning by its code, so that messages are free to be reworded."""

from contextlib import contextmanager

import pytest

from afect_doubleml import AfectError, AfectWarning


@contextmanager
def refused(code, naming=None):
    """``naming`` is a pattern for what the code does not tell, such as a column or a remedy."""
    with pytest.raises(AfectError, match=naming) as caught:
        yield caught
    assert caught.value.code == code, caught.value


@contextmanager
def warned(code, naming=None):
    with pytest.warns(AfectWarning, match=naming) as caught:
        yield caught
    assert code in [getattr(found.message, "code", None) for found in caught]
