"""Judge a short simulation by the rate that it should have, allowing for chance.

A correct change of method redraws every run's luck, so a count that was once seen is no bound.
"""

import numpy as np
from scipy.stats import binom, chi2, norm

CHANCE = 0.01  # that a method with exactly the stated rate fails one of these checks


def assert_at_most(events, rate):
    count, runs = np.count_nonzero(events), len(events)
    assert binom.sf(runs - 1, runs, rate) < CHANCE, "So few runs could never fail."
    assert binom.sf(count - 1, runs, rate) >= CHANCE, f"{count} of {runs}, for a rate of {rate:.0%}"


def assert_at_least(events, rate):
    assert_at_most(~np.asarray(events, bool), 1 - rate)


def assert_covers(lower, upper, truth, independent=None):
    """That 95% intervals are wide enough for their errors, of which so many are ``independent``.

    Their sizes say more than the misses alone. In 100 runs this fails at errors that would be
    covered 91% of the time, where a count of the misses would pass 89%.
    """
    lower, upper, truth = (
        np.array(part, float) for part in np.broadcast_arrays(lower, upper, truth)
    )
    bounded = upper - lower != np.inf
    lower, upper, errors = lower[bounded], upper[bounded], np.zeros(len(truth))
    errors[bounded] = norm.isf(0.025) * (lower + upper - 2 * truth[bounded]) / (upper - lower)
    count = independent or len(errors)
    spread = np.sqrt(np.mean(errors**2))
    assert chi2.sf(count * spread**2, count) >= CHANCE, f"Errors of {spread:.2f} standard errors"
