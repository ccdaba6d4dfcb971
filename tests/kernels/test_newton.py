import numpy as np

from afect_doubleml.kernels import minimise


def test_steps_that_would_diverge_are_halved():
    """From beyond 1, full steps on √(1 + x²) go from x to −x³."""

    def derivatives(x):
        return x / np.sqrt(1 + x @ x), np.eye(1) / (1 + x @ x) ** 1.5

    found = minimise(lambda x: np.sqrt(1 + x @ x), derivatives, np.array([5.0]), 1e-10)
    assert abs(found[0]) < 1e-12
