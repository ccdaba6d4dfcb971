import numpy as np
import pytest
from scipy.integrate import quad

from afect_doubleml.paper._adaptive import choose, last_quasi
from afect_doubleml.paper._shrinkage import kernel_hilbert, shrink_eigenvalues
from afect_doubleml.ustats import Statistic

EDGE = np.sqrt(5)


@pytest.mark.parametrize("x", [0.0, 0.7, -2.0, 3.0, 22.3, 22.4, -500.0, 1e9])
def test_hilbert_transform_equals_its_integral(x):
    def density(t):
        return 0.75 / EDGE * (1 - t**2 / 5)

    if abs(x) < EDGE:
        integral = quad(density, -EDGE, EDGE, weight="cauchy", wvar=x)[0]
    else:
        integral = quad(lambda t: density(t) / (t - x), -EDGE, EDGE)[0]
    assert kernel_hilbert(np.array([x]))[0] == pytest.approx(integral / np.pi, rel=1e-8, abs=1e-15)


def test_hilbert_transform_is_continuous_at_the_edge():
    at, near = kernel_hilbert(np.array([EDGE, EDGE * (1 + 1e-10)]))
    assert at == pytest.approx(near)


@pytest.mark.parametrize(
    "spectrum",
    [np.ones(200), np.repeat([1.0, 3, 10], [40, 80, 80]), np.repeat([1.0, 1e8], 100)],
    ids=["flat", "three levels", "condition 1e8"],
)
def test_shrunk_eigenvalues_approach_the_true_variances_along_their_eigenvectors(spectrum):
    z = np.random.default_rng(0).normal(size=(600, 200)) * np.sqrt(spectrum)
    values, vectors = np.linalg.eigh(z.T @ z / 600)
    ideal = spectrum @ vectors**2
    before, after = (
        np.mean(np.log(v / ideal) ** 2) for v in (values, shrink_eigenvalues(values, 600))
    )
    assert after < before / 10


def path(*values):
    return [Statistic(value, 1.0) for value in values]


def test_quasi_lasts_until_a_path_falls_by_more_than_its_standard_error():
    assert last_quasi([path(1, 5, 4.1, 9)]) == 3
    assert last_quasi([path(1, 5, 3.9, 9)]) == 1
    assert last_quasi([path(1)]) == 0


def test_the_covariance_stops_with_the_first_of_its_two_paths():
    assert last_quasi([path(1, 2, 3, 0), path(1, 5, 0, 9)]) == 1


@pytest.mark.parametrize(
    ("ses", "expected"),
    [
        ([1.4, 2.0, 2.8], ["shrink", "shrink", "shrink"]),
        ([50.0, 2.0, 2.8], [None, "shrink", "shrink"]),
        ([1.4, 50.0, 2.8], ["shrink", None, None]),
        ([None, None, 50.0], [None, None, None]),
    ],
)
def test_shrink_takes_one_unbroken_run_of_stable_rungs(ses, expected):
    choices = choose([8, 16, 32, 64, 128], 1, 1.0, lambda position: ses[position - 2])
    assert choices == ["quasi", "quasi", *expected]
