import pytest
from crossfits import arguments, report_of
from scipy import stats

from afect_doubleml import inference
from afect_doubleml.inference._results import Estimate


@pytest.mark.parametrize(("delta", "expected"), [(0, 0.9), (0.75, 0.8063), (1.5, 0.5568)])
def test_coverage_of_a_biased_interval(delta, expected):
    assert inference.coverage(delta, 0.9) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("value", [0.1, -0.9, 2.0])
def test_the_two_sided_p_value_is_the_tail_of_a_folded_normal(value):
    at = inference.Thresholds(0.5, 0.05, 0.95)
    found = inference.two_sided(Estimate(value, 0.4), 1.2, at)
    assert found.p_value == pytest.approx(stats.foldnorm.sf(abs(value), 0.6 / 0.4, scale=0.4))


@pytest.mark.parametrize("test", ["effect", "covariance", "variance", "cauchy_schwarz"])
def test_the_p_value_and_max_delta_are_tipping_points(test):
    report = report_of(arguments(height=0.55))
    row = report.tests.loc["d", test]

    def rejected(**options):
        return report.retest(**options).tests.loc["d", test].rejected

    assert [rejected(alpha=row.p_value * factor) for factor in (0.99, 1.01)] == [False, True]
    assert [rejected(delta=row.max_delta * factor) for factor in (0.99, 1.01)] == [True, False]
