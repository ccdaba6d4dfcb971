import numpy as np
import pytest

from afect_doubleml.kernels import nested_basis


def test_whitening_keeps_the_order_and_drops_repeats():
    rng = np.random.default_rng(0)
    a, b, weights = rng.standard_normal(50), rng.standard_normal(50), rng.random(50)
    values = np.array([np.ones(50), 1e9 + a, np.full(50, 0.1), 3 * a - 1, 1e-12 * b])
    white, kept = nested_basis(values, weights)
    assert list(kept) == [0, 1, 4]
    np.testing.assert_allclose((white.T * weights) @ white, np.eye(3), atol=1e-9)
    assert np.corrcoef(white[:, 1], a)[0, 1] == pytest.approx(1)
