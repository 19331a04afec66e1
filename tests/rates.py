"""Tests of a promised rate, such as of false alarms or of intervals that miss, with a known power.

    rate = Rate(0.05, realizations=20_000)
    rate.check([mcengine.test(noise(seed), ...).reject for seed in range(rate.trials)])

fails at least nine times in ten if the true rate is 1.5 times the promised one, and for at most one seed in 500 if the
promise holds. `check` refuses a count that is too small for that.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

EXCESS, POWER = 1.5, 0.9
# The chances that a true promise gives a count above the bounds, and below them.
ABOVE, BELOW = 0.0015, 0.0005
MOST_TRIALS = 50_000


@dataclass(frozen=True)
class Rate:
    """A promised rate, with the number of trials and the bounds that test it.

    `realizations` is the number of independent simulated values behind the threshold. All trials share that threshold
    and its error, which makes their count beta-binomial. With `at_most`, the promise is only an upper limit.
    """

    promised: float
    realizations: float = math.inf
    at_most: bool = False

    def __post_init__(self):
        if not 0 < EXCESS * self.promised < 1:
            raise ValueError(f"a rate of {self.promised} cannot be {EXCESS} times too high; test its complement")

    def _counts(self, trials, rate):
        if math.isinf(self.realizations):
            return stats.binom(trials, rate)
        return stats.betabinom(trials, rate * self.realizations, (1 - rate) * self.realizations)

    def bounds(self, trials):
        """The least and the greatest count that pass."""
        cdf = self._counts(trials, self.promised).pmf(np.arange(trials + 1)).cumsum()
        return 0 if self.at_most else int(cdf.searchsorted(BELOW)), int(cdf.searchsorted(1 - ABOVE))

    def power(self, trials):
        """The chance of too great a count, if the true rate is EXCESS times the promised one."""
        return float(self._counts(trials, EXCESS * self.promised).sf(self.bounds(trials)[1]))

    @functools.cached_property
    def trials(self):
        """A number of trials that has the power, within a few percent of the least."""
        trials = 10
        while self.power(trials) < POWER:
            trials += 10 * math.ceil(trials / 400)
            if trials > MOST_TRIALS:
                raise ValueError(f"no number of trials can test {self}; raise the rate or the realizations")
        return trials

    def check(self, outcomes, name="the rate"):
        """Assert the promise, given one outcome for each independent trial: whether the event happened.

        The bins of one spectrum are not independent, so they make one trial, whose outcome is the share of them with
        the event. A share scatters no more than a yes or no of the same mean, so the bounds and the power still hold.
        """
        __tracebackhide__ = True
        outcomes = np.array(list(outcomes), float)
        assert outcomes.ndim == 1, "give one outcome for each independent trial"
        assert ((outcomes >= 0) & (outcomes <= 1)).all(), "an outcome is a yes, a no or a share"
        self.check_count(outcomes.sum(), outcomes.size, name)

    def check_count(self, count, trials, name="the rate"):
        """Assert the promise, given the number of events in so many independent trials."""
        __tracebackhide__ = True
        power, (least, most) = self.power(trials), self.bounds(trials)
        if not power >= POWER:  # no AssertionError, which a test that is expected to fail would swallow
            raise ValueError(f"{trials} trials of {name} have a power of only {power:.2f}; make {self.trials}")
        assert least <= count <= most, (
            f"{name} is {count / trials:.4f}, not {self.promised:g}: {count:g} in {trials}, outside {least} to {most}"
        )
