import math

import pytest

from afect_doubleml.report import _numbers


@pytest.mark.parametrize(
    ("value", "se", "shown"),
    [
        (5.2345, 1.51, "5.2"),
        (0.50123, 0.0312, "0.501"),
        (0.50123, 0.0999, "0.50"),
        (-0.0001, 0.3, "0.00"),
        (8912.6, 1304.0, "8913"),
        (1.2344e-12, 3.1e-14, "1.234e-12"),
        (1.2346e12, 3.1e10, "1.235e+12"),
        (1e-20, 3.1e-14, "0"),
        (0.25, 0.0, "0.25"),
        (math.nan, 1.0, "–"),
    ],
)
def test_a_value_is_shown_to_two_digits_of_its_standard_error(value, se, shown):
    assert _numbers.to_precision(value, se) == shown


def test_a_lower_bound_is_rounded_down():
    assert [_numbers.multiple(v, floor=True) for v in (0.509, 2.69, 150.9)] == [
        "0.50",
        "2.6",
        "150",
    ]


@pytest.mark.parametrize(
    ("bound", "shown"), [(0.2501, "26%"), (0.0, "1%"), (0.9412, "94.2%"), (0.95, "95%")]
)
def test_a_coverage_bound_is_rounded_up_but_not_to_the_nominal_level(bound, shown):
    assert _numbers.coverage_ceiling(bound, 0.95) == shown


@pytest.mark.parametrize(
    ("value", "alpha", "shown"),
    [
        (0.04996, 0.05, "0.04996"),
        (0.3, 0.05, "0.300"),
        (1e-9, 0.05, "<0.001"),
        (5e-4, 1e-4, "5.00e-04"),
    ],
)
def test_a_p_value_shows_its_side_of_alpha(value, alpha, shown):
    assert _numbers.p_value(value, alpha) == shown


@pytest.mark.parametrize(
    ("value", "shown"), [(0.31, "0.31"), (0.0004, "0.0004"), (0.9997, "0.9997")]
)
def test_a_propensity_is_not_rounded_to_certainty(value, shown):
    assert _numbers.probability(value) == shown
