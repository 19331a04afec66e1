"""How long a period the synthetic noise needs, so that wrapping round does not show in the bins."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.covariance import Covariance, Noise, mirrored
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import main_lobe
from mcengine.synthesis.coupling import NEAR_TOLERANCE, Coupling, Crossfade

MEAN_TOLERANCE = 0.02  # of any bin's mean, before a gain makes it exact
CORRELATION_TOLERANCE = 0.01  # of any correlation between segments, in a bin or with the next two
VARIANCE_TOLERANCE = 1e-3  # of the variance of IR, summing those errors without letting them cancel

#: Periods worth trying, in lengths of the series.
STRETCHES = (1, 1.2, 1.5, 2, 3, 4, 8, 16)
_FADED, _PLAIN = 1.2, 2  # the least stretch that leaves room for a fade, and the least that one can beat
_FEWEST_FADED = 1024  # samples in a period, which must be long beside the reach of the fade
_COUPLED_COST = 0.03  # of a correlated coefficient, for each one of that reach, in that of drawing and using one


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


@dataclass(frozen=True, eq=False)
class FourierCells:
    """The Fourier coefficients of noise of one period. They are independent but for a `fade`."""

    period: int
    psd: np.ndarray  # the power of each, from 0 to Nyquist
    fade: Crossfade | None

    def number(self, cells: np.ndarray, origin: float, first: int = 0) -> tuple[np.ndarray, Coupling | None]:
        """A pair of normals for each of these coefficients, counted from `first`, and the coupling of those pairs.

        Equal cells share one. Correlated ones come first, and the others in the order given. Cells past the period are
        independent of all. Phases are taken about the sample `origin`.
        """
        distinct, seen, which = np.unique(cells, return_index=True, return_inverse=True)
        rough = np.zeros(distinct.size, bool)
        if self.fade:
            rough[distinct < self.period] = self.fade.rough[distinct[distinct < self.period]]
        pairs = np.empty(distinct.size, np.uint32)
        pairs[np.argsort(np.where(rough, -1, seen), kind="stable")] = first + np.arange(distinct.size)
        return pairs[which], self.fade.coupling(distinct[rough], first, origin) if self.fade and rough.any() else None


@dataclass(frozen=True, eq=False)
class Periodic(FourierCells):
    """Noise of one period that stands for the stationary one, to within `errors`."""

    covariance: Covariance  # if the coefficients were independent
    variance: np.ndarray  # the mean periodogram of each bin
    errors: dict[str, float]


def period_error(noise: Noise, periodic: Covariance) -> PeriodError:
    """Compare every bin, at every lag between segments. Gives up at the first tolerance broken.

    Of a part, the errors are those of the whole noise if all the rest of it is exact.
    """
    setup, whole, bins = noise.setup, noise.whole, noise.setup.bins
    if periodic is noise.reference:
        return PeriodError(0.0, 0.0, 0.0)
    true_variance = np.maximum(whole.reference.variance, whole.reference.floor(np.arange(periodic.variance.size)))
    gain = np.maximum(1 + (periodic.variance - noise.reference.variance) / true_variance, MEAN_TOLERANCE)
    mean = float(np.max(np.abs(gain[bins] - 1)))
    count = int(setup.segments[-1]) + 1
    worst = wrong = total = 0.0
    for which, offset in _neighbours(setup):
        bins, others = setup.bins[which], mirrored(setup.bins[which] + offset, setup.segment)
        spread = np.sqrt(true_variance[bins] * true_variance[others])
        for lags in _batches(count, setup.segment):
            if mean > MEAN_TOLERANCE or worst > CORRELATION_TOLERANCE:
                return PeriodError(mean, worst, np.inf)
            true, made = whole.reference.between(bins, offset, lags), periodic.between(bins, offset, lags)
            if noise is not whole:
                made += true - noise.reference.between(bins, offset, lags)
            true, made = true / spread, made / (spread * np.sqrt(gain[bins] * gain[others]))
            pairs = (count - lags) * np.where(lags, 2, 1) * (2 if offset > 0 else 1)
            weights = pairs[:, None] * whole.mean[which] ** 2
            worst = max(worst, float(np.abs(made - true).max()))
            wrong += float(np.sum(weights * np.abs(np.abs(made) ** 2 - np.abs(true) ** 2)))
            total += float(np.sum(weights * np.abs(true) ** 2))
    return PeriodError(mean, worst, wrong / total)


def _neighbours(setup: Setup) -> list[tuple[slice, int]]:
    """Bins, and the distance to those that they are compared with.

    Some windows leak only to every other bin. Next to DC and Nyquist a bin's own image is a neighbour too.
    """
    reach, (first, last) = main_lobe(setup.window, setup.segment) + 2, setup.bins[[0, -1]].tolist()
    ends = (slice(1), first, first), (slice(-1, None), last, setup.segment / 2 - last)
    return [(slice(None), offset) for offset in (0, 1, 2)] + [(end, -2 * k) for end, k, gap in ends if gap < reach]


def _batches(count: int, segment: int) -> list[np.ndarray]:
    """The lags, of which the longest wraps round first. A lag and its negative have one size."""
    lags, size = np.arange(count)[::-1], max(1, 2**18 // segment)
    return np.split(lags, range(1, count, size))


def plain_period(noise: Noise, period: int) -> Periodic:
    """Periodic noise with independent coefficients, unchecked."""
    covariance = noise.periodic(period)
    psd = noise.grid(period) if noise.white else covariance.psd
    return Periodic(period, psd, None, covariance, covariance.variance[noise.setup.bins], {})


def _faded(noise: Noise, period: int, everywhere: bool) -> tuple[Periodic | None, float]:
    """Periodic noise with a cross-fade, and the period at which independent coefficients would cost as much."""
    fade, setup = Crossfade(noise, period), noise.setup
    if fade.error > NEAR_TOLERANCE:
        return None, np.inf
    rough = fade.rough if everywhere else fade.rough[setup.bins * period // setup.segment]
    periodic = Periodic(period, fade.psd, fade, fade.covariance, fade.variance, {"coupling": fade.error})
    return periodic, period * (1 + _COUPLED_COST * fade.reach * float(rough.mean()))


def common_period(noises: Sequence[Noise], periods: Iterable[int], **options: bool) -> list[Periodic] | None:
    """`choose_period` for one noise as several windows see it. A fade is made for one window, so these get none."""
    periods = sorted(periods)
    if len(noises) == 1:
        return [found] if (found := choose_period(noises[0], periods, **options)) else None
    for period in periods:
        # The last of a set of tapers leaks the most, and is the first to fail.
        each = (choose_period(noise, [period], may_fade=False) for noise in reversed(noises))
        if len(passed := [x for x in itertools.takewhile(bool, each) if x]) == len(noises):
            return passed[::-1]
    return None


def choose_period(
    noise: Noise, periods: Iterable[int], *, everywhere: bool = False, may_fade: bool = True
) -> Periodic | None:
    """The cheapest of these periods that meets the bounds, with correlated coefficients if that pays.

    Those near the band are taken to be drawn, or else `everywhere`.
    """
    span, periods = noise.setup.samples, sorted(set(periods))
    roomy = next((period for period in periods if period >= max(_FADED * span, _FEWEST_FADED)), None)
    faded, cost = None, np.inf
    for period in periods:
        if may_fade and roomy and period >= _PLAIN * span:
            (faded, cost), may_fade = _faded(noise, roomy, everywhere), False
        if period > cost or (period > noise.reference.period and not noise.whole.white):
            break
        periodic = plain_period(noise, period)
        if (error := period_error(noise, periodic.covariance)).acceptable:
            return dataclasses.replace(periodic, errors={f"period_{name}": x for name, x in vars(error).items()})
    return faded
