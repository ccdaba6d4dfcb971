import numpy as np
import pytest

from afect_doubleml.tables import whitening


@pytest.mark.parametrize("units", [1.0, [1e9, 1, 1e-9, 1, 1]])
def test_whitened_columns_are_an_orthonormal_basis_of_the_span(units):
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    columns = np.column_stack([a, b, c, a - b, 0 * a]) * units
    white = columns @ whitening(columns)
    np.testing.assert_allclose(white.T @ white, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(white @ (white.T @ c), c, atol=1e-12)


@pytest.mark.parametrize("width", [0, 2])
def test_columns_of_zeros_span_nothing(width):
    assert whitening(np.zeros((9, width))).shape == (width, 0)
