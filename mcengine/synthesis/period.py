"""How long a period the synthetic noise needs, so that wrapping round does not show in the bins."""

from dataclasses import dataclass

import numpy as np

from mcengine.spectra.covariance import Covariance, Noise

MEAN_TOLERANCE = 0.02  # of any bin's mean, before a gain makes it exact
CORRELATION_TOLERANCE = 0.01  # of any correlation between segments, in a bin or with the next
VARIANCE_TOLERANCE = 1e-3  # of the variance of IR, summing those errors without letting them cancel

#: Periods worth trying, in lengths of the series.
STRETCHES = (1, 1.25, 1.5, 2, 3, 4, 8, 16)


@dataclass(frozen=True)
class PeriodError:
    """The worst differences between a periodic noise and the stationary one."""

    mean: float
    correlation: float
    variance: float

    @property
    def acceptable(self) -> bool:
        return (
            self.mean <= MEAN_TOLERANCE
            and self.correlation <= CORRELATION_TOLERANCE
            and self.variance <= VARIANCE_TOLERANCE
        )


def _correlation(covariance: Covariance, offset: int, lags: np.ndarray) -> np.ndarray:
    bins = covariance.setup.bins
    one, other = (np.maximum(covariance.variance[k], covariance.floor(k)) for k in (bins, bins + offset))
    return covariance.between(bins, offset, lags) / np.sqrt(one * other)


def period_error(noise: Noise, periodic: Covariance) -> PeriodError:
    """Compare every bin, at every lag between segments. Gives up at the first tolerance broken."""
    setup, reference = noise.setup, noise.reference
    if periodic is reference:
        return PeriodError(0.0, 0.0, 0.0)
    mean = float(np.max(np.abs(periodic.variance[setup.bins] / reference.variance[setup.bins] - 1)))
    count = int(setup.segments[-1]) + 1
    worst = wrong = total = 0.0
    piece = max(1, 2**18 // setup.segment)
    for offset in (0, 1):
        # The longest lags wrap round first. A lag and its negative have one size.
        for lags in np.array_split(np.arange(count)[::-1], -(-count // piece)):
            if mean > MEAN_TOLERANCE or worst > CORRELATION_TOLERANCE:
                return PeriodError(mean, worst, np.inf)
            true, made = _correlation(reference, offset, lags), _correlation(periodic, offset, lags)
            pairs = (count - lags) * np.where(lags, 2, 1) * (offset + 1)
            weights = pairs[:, None] * noise.mean**2
            worst = max(worst, float(np.abs(made - true).max()))
            wrong += float(np.sum(weights * np.abs(np.abs(made) ** 2 - np.abs(true) ** 2)))
            total += float(np.sum(weights * np.abs(true) ** 2))
    return PeriodError(mean, worst, wrong / total)
