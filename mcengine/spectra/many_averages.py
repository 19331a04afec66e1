"""The cumulants of Welch bins with many averages, and their covariances, at a cost that is free of that number.

The covariance of two periodograms is the squared covariance of their DFTs, plus that with the mirror image. It is
summed over the lags between segments for as long as the noise remembers, each lag with its share of all pairs.
"""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import cachetools
import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise, mirrored
from mcengine.spectra.medians import median_cumulants, sign_correlation, sign_slope, skewness_doubt
from mcengine.spectra.setup import Setup
from mcengine.spectra.single_bin import lag_shares, sampled_lags
from mcengine.spectra.stationary import MOST_ROUNDING, gaussian_key, resolve
from mcengine.spectra.windows import window_values

FEWEST_AVERAGES = {"mean": 32, "median": 256}
FEWEST_EFFECTIVE = {"mean": 16, "median": 64}  # of any bin: one over its relative variance
FAR_TOLERANCE = 5e-3  # of the variance of IR, that bins too far apart for the band may hold

_LAST_LAGS = 2e-3  # of any bin's variance, that the later half of the lags may hold
_LAST_OFFSETS, _LAST_OFFSET_AT_A_BIN = 1e-4, 2e-3  # of the variance of IR and of a bin, in the band's last two rows
_WIDEST = 64  # bins
_MOST_MIRRORED = 1e-3  # of the variance of a median, from its mirror image: its periodograms are exponential no more
_MOST_WORK, _MOST_HELD = 2**22, 2**24  # lags times samples of a segment, and times bins, unless the lags are few
_FEW_LAGS = 16
_BATCH = 2**18  # values
_WINDOW_POINTS = 4096


class NotManyAverages(Exception):
    """The bins are not described well enough by their cumulants; the message says why."""


@dataclass(frozen=True, eq=False)
class BinCumulants:
    """The bins of R. `correlation[d, i]` is that of bins number i and i + d, and `variance` is over the mean squared.

    `far` is each bin's summed covariance with all bins that are left out of that band.
    """

    mean: np.ndarray
    variance: np.ndarray
    higher: np.ndarray  # the standardised cumulants from the third to the fifth
    correlation: np.ndarray
    far: np.ndarray
    errors: dict[str, float]

    @property
    def skewness(self) -> np.ndarray:
        return self.higher[0]

    @property
    def std(self) -> np.ndarray:
        return self.mean * np.sqrt(self.variance)


def band_product(band: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The symmetric matrix with `band[d, i]` at (i, i + d), times a vector."""
    total = band[0] * values
    for d, row in enumerate(band[1 : values.size], 1):
        total[:-d] += row[:-d] * values[d:]
        total[d:] += row[:-d] * values[:-d]
    return total


def _correlations(noise: Noise, bins: np.ndarray, offset: int, lags: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The correlations (lags, bins) of the DFTs at these signed bins with those `offset` higher, in batches."""
    variance, length = noise.reference.variance, noise.setup.segment
    spread = np.sqrt(variance[mirrored(bins, length)] * variance[mirrored(bins + offset, length)])
    for first in range(0, lags.size, size := max(1, _BATCH // length)):
        some = slice(first, first + size)
        yield some, noise.reference.between(bins, offset, lags[some]) / spread


def _check_effective(setup: Setup, variance: np.ndarray) -> None:
    if variance.max() > 1 / (fewest := FEWEST_EFFECTIVE[setup.average]):
        where = setup.frequencies[variance.argmax()]
        raise NotManyAverages(f"the bin at {where:.6g} Hz has fewer than {fewest} effective averages")


def _own_correlations(noise: Noise, most: int) -> np.ndarray:
    """Each bin's correlation with itself in later segments, (lags, bins), until nothing more is added."""
    setup = noise.setup
    count, found = min(most, -(-setup.segment // setup.step)), np.empty((0, setup.n_bins), np.complex64)
    while True:
        if count > _FEW_LAGS and (count * setup.segment > _MOST_WORK or count * setup.n_bins > _MOST_HELD):
            raise NotManyAverages(f"segments that lie {count:,} steps apart are still correlated")
        parts = _correlations(noise, setup.bins, 0, np.arange(len(found), count))
        found = np.concatenate([found, *(part.astype(np.complex64) for _, part in parts)])
        each = lag_shares(setup, count)[:, None] * np.abs(found) ** 2
        _check_effective(setup, each.sum(axis=0))
        if noise.white or count == most or np.max(each[count // 2 :].sum(axis=0) / each.sum(axis=0)) < _LAST_LAGS:
            later = np.cumsum(each[::-1], axis=0)[::-1] / each.sum(axis=0)
            return found[: np.count_nonzero(later.max(axis=1) > _LAST_OFFSETS / 10)]
        count = min(2 * count, most)


class _Pairs:
    """The covariances of the bins, over the product of their means."""

    def __init__(self, noise: Noise, shares: np.ndarray, of_powers: Callable[[np.ndarray], np.ndarray]) -> None:
        self._noise, self._shares, self._of_powers = noise, shares, of_powers
        bins = noise.setup.bins
        self._signed, self._numbers = np.append(bins, -bins), np.full(noise.setup.segment // 2 + 1, -1)
        self._numbers[bins] = np.arange(bins.size)

    def at(self, offset: int, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The numbers of bins that lie so far apart, directly or by way of a mirror, and half of their covariance.

        Each pair comes twice, once for either sign of the lags.
        """
        others = self._numbers[mirrored(self._signed + offset, self._noise.setup.segment)]
        used = np.flatnonzero(others >= 0)
        lags, shares = sampled_lags(self._shares) if rough else (np.arange(self._shares.size), self._shares)
        total = np.zeros(used.size)
        for some, part in _correlations(self._noise, self._signed[used], offset, lags) if used.size else ():
            total += shares[some] @ self._of_powers(np.abs(part) ** 2)
        return used % self._noise.setup.n_bins, others[used], total / 2

    def near(self, own: np.ndarray) -> list[np.ndarray]:
        """The rows of the band, for as long as they add anything."""
        mean, rows, quiet = self._noise.mean, [own.copy()], 0
        total = own @ mean**2
        while quiet < 2 and len(rows) <= min(_WIDEST, (self._noise.setup.segment - 1) // 2):
            first, second, half = self.at(len(rows))
            rows.append(np.zeros(own.size))
            apart, lower = np.abs(first - second), np.minimum(first, second)
            for d in np.unique(apart):
                rows[d] += np.bincount(lower[apart == d], half[apart == d], own.size) * (1 if d else 2)
            added = 2 * half @ (mean[first] * mean[second])
            most = np.max(2 * half / np.sqrt(own[first] * own[second]), initial=0)
            total += added
            quiet = quiet + 1 if added < _LAST_OFFSETS * total and most < _LAST_OFFSET_AT_A_BIN else 0
        return rows

    def far(self, start: int) -> np.ndarray:
        """Each bin's covariance with all from `start` bins away, from two offsets in every octave."""
        mean, total, end = self._noise.mean, np.zeros(self._noise.setup.n_bins), self._noise.setup.segment // 2 + 1
        while start < end:
            stop = min(2 * start, end)
            middle = math.isqrt(start * (stop - 1))
            for offset in (middle, middle + 1):  # some windows leak only to every other bin
                first, second, half = self.at(offset, rough=True)
                half = half * mean[first] * mean[second] * (stop - start) / 2
                total += np.bincount(first, half, mean.size) + np.bincount(second, half, mean.size)
            start = stop
        return total


def _lag_factors(shares: np.ndarray) -> np.ndarray:
    """Factors on the correlation at each lag, with which an endless run of segments has the variance of this one."""
    return np.sqrt(shares / shares[0] / np.where(np.arange(shares.size), 2, 1))


def _higher_cumulants(own: np.ndarray, shares: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """Each bin's standardised cumulants from the third to the fifth, from the eigenvalues that Szegő's theorem gives.

    A `mirror` image, which adds this share to the variance, splits each eigenvalue in two.
    """
    sums, size, split = np.empty((4, own.shape[1])), 5 * len(own), np.sqrt(np.maximum(mirror, 0))
    for first in range(0, own.shape[1], step := max(1, _BATCH // size)):
        power = values = np.fft.hfft(own[:, first : first + step] * _lag_factors(shares)[:, None], size, axis=0)
        for row in sums:
            row[first : first + step] = (power := power * values).mean(axis=0)
    for order, row in enumerate(sums, 2):
        row *= math.factorial(order - 1) * shares[0] ** (order - 1) * ((1 + split) ** order + (1 - split) ** order) / 2
    return sums[1:] / sums[0] ** np.array([[1.5], [2], [2.5]])


def _cumulants(bound: BoundModel) -> BinCumulants:
    setup = cast(Setup, bound.setup)
    if setup.averages < FEWEST_AVERAGES[setup.average]:
        raise NotManyAverages(f"it takes {FEWEST_AVERAGES[setup.average]} averages of the {setup.average}")
    noise, most, errors, failure = resolve(bound)
    if failure is not None:
        raise NotManyAverages(f"a narrow line or a drift keeps the segments correlated at {failure:.6g} Hz")
    if noise.rounding > MOST_ROUNDING:
        raise NotManyAverages("the model spans too many decades")
    own, median = _own_correlations(noise, most), setup.average == "median"
    shares, powers = lag_shares(setup, len(own)), np.abs(own).astype(float) ** 2
    powers[0] = 1
    pairs, direct = (
        _Pairs(noise, shares, sign_correlation if median else np.asarray),
        shares @ (sign_correlation(powers) if median else powers),
    )
    band = np.array(pairs.near(direct))
    mirror = band[0] / direct - 1
    if median:
        if mirror.max() > _MOST_MIRRORED:
            raise NotManyAverages(f"the bin at {setup.frequencies[mirror.argmax()]:.6g} Hz is too near DC or Nyquist")
        slope = setup.averages * shares @ sign_slope(powers)
        bias, variance, higher = median_cumulants(setup.averages, setup.averages * direct, slope)
        errors = {
            **errors,
            "skewness": float(np.median(skewness_doubt(setup.averages, setup.averages * direct, slope))),
        }
    else:
        bias, variance, higher = np.ones(1), band[0], _higher_cumulants(own, shares, mirror)
    _check_effective(setup, variance)
    far = pairs.far(len(band))
    if (share := far.sum() / (noise.mean @ band_product(band, noise.mean))) > FAR_TOLERANCE:
        where = setup.frequencies[far.argmax()]
        raise NotManyAverages(f"too much power leaks in to {where:.6g} Hz from afar")
    spread = np.sqrt(band[0])
    correlation = np.array([row / (spread * np.roll(spread, -d)) for d, row in enumerate(band[: setup.n_bins])])
    return BinCumulants(
        noise.mean * bias, variance / bias**2, higher, correlation, far, {**errors, "far": float(share)}
    )


@cachetools.cached(cachetools.LRUCache(4), key=gaussian_key, lock=threading.Lock())
def _cumulants_or_reason(bound: BoundModel) -> BinCumulants | str:
    try:
        return _cumulants(bound)
    except NotManyAverages as reason:
        return str(reason)


def bin_cumulants(bound: BoundModel) -> BinCumulants:
    """The cumulants in Gaussian noise. Raises `NotManyAverages` where they do not meet their bounds."""
    if isinstance(found := _cumulants_or_reason(bound), str):
        raise NotManyAverages(found)
    return found


def smooth_run(setup: Setup, width: int) -> np.ndarray:
    """The covariance of the DFTs of so many neighbouring bins of white noise, Fourier transformed over the segments.

    It is (phases, width, width). Its eigenvalues are spread like those of the covariance itself (Szegő).
    """
    window, stride = window_values(setup.window, setup.segment), max(1, setup.segment // _WINDOW_POINTS)
    factors, bins = _lag_factors(lag_shares(setup, -(-setup.segment // setup.step))), np.arange(width)
    waves = np.exp(
        -2j * np.pi * np.outer(np.arange(1 - width, width), np.arange(0, setup.segment, stride)) / setup.segment
    )
    lagged = np.empty((factors.size, width, width), complex)
    for lag, factor in enumerate(factors):
        shift = lag * setup.step
        product = window[shift::stride] * window[: setup.segment - shift : stride]
        by_distance = waves[:, : product.size] @ product * (factor if lag else 0.5) / np.sum(window[::stride] ** 2)
        lagged[lag] = by_distance[bins[:, None] - bins + width - 1] * np.exp(2j * np.pi * bins * shift / setup.segment)
    half = np.fft.fft(lagged, 4 * factors.size, axis=0)
    return half + half.conj().swapaxes(1, 2)
