import warnings

import pytest

from afect_doubleml import AfectWarning


@pytest.fixture(autouse=True)
def ignored_codes(request):
    """Any warning of this package fails a test, unless its code is in an ``ignoring`` mark."""
    codes = {code for mark in request.node.iter_markers("ignoring") for code in mark.args}
    if not codes:
        yield
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AfectWarning)
        yield
    assert {found.message.code for found in caught if found.category is AfectWarning} <= codes
