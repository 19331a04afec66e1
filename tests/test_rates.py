"""The tests of rates have the power that they claim."""

import numpy as np
import pytest

from rates import Rate


@pytest.mark.parametrize("rate", [Rate(0.05), Rate(0.05, 20_000), Rate(0.2, 2000), Rate(0.3, 400, True)], ids=str)
def test_a_true_rate_passes_and_one_half_as_high_again_fails(rate):
    rng, runs, (least, most) = np.random.default_rng(0), 20_000, rate.bounds(rate.trials)

    def failures(true):
        if np.isfinite(rate.realizations):  # the tail beyond an order statistic of the ensemble
            true = rng.beta(true * rate.realizations, (1 - true) * rate.realizations, runs)
        counts = rng.binomial(rate.trials, true, runs)
        return np.mean((counts < least) | (counts > most))

    assert failures(rate.promised) < 0.003
    assert failures(1.5 * rate.promised) > 0.89


def test_counts_beyond_the_bounds_fail():
    rate = Rate(0.2)
    least, most = rate.bounds(rate.trials)
    for count in (least, most):
        rate.check(np.arange(rate.trials) < count)
    for count in (least - 1, most + 1):
        with pytest.raises(AssertionError, match="outside"):
            rate.check(np.arange(rate.trials) < count)
    Rate(0.2, at_most=True).check([False] * rate.trials)


def test_a_thin_test_is_refused():
    with pytest.raises(ValueError, match="have a power of only"):
        Rate(0.05).check(np.arange(400) < 20)
    with pytest.raises(ValueError, match="raise the rate or the realizations"):
        Rate(0.05, realizations=1000).check_count(500, 10_000)
    with pytest.raises(AssertionError, match="each independent trial"):
        Rate(0.05).check(np.zeros((40, 100)))
