"""A series on another grid of times, by band-limited interpolation with a Kaiser-windowed sinc, piece by piece."""

import dataclasses
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from mcengine.common.errors import InputError
from mcengine.io.series import Reader, Series

#: The share of the lower rate up to which a resampled series is true. Aliases fall between there and Nyquist.
PASSBAND = 0.45

_ATTENUATION = 160.0  # dB, of the aliases and of the ripple
_NODES = 12  # offsets between two samples, from which the weights at any other follow within that
_EXACT = 3  # the degree of a drift that passes unchanged, however large it is
_ABOVE, _MOST_FACTOR = 4, 256  # a steep fall in rate first goes by whole factors to so many times the new one
_WINDOWED, _READ = 2**17, 2**20  # samples in the windows that are weighed at once, and in one read


def _weights(offsets: np.ndarray, cutoff: float, width: float) -> np.ndarray:
    """The weights (taps, offsets) of a low-pass whose edge has this middle and width, in cycles a sample.

    Each column gives the value so far past the last sample of the first half of the taps.
    """
    reach = math.ceil((_ATTENUATION - 7.95) / (2.285 * 2 * np.pi * width) / 2)  # by Kaiser's formulas
    lags = (np.arange(1 - reach, reach + 1) - offsets[:, None]) / reach
    window = np.i0(0.1102 * (_ATTENUATION - 8.7) * np.sqrt(1 - lags**2))
    weights = window * np.sinc(2 * cutoff * reach * lags)
    weights /= weights.sum(axis=1, keepdims=True)
    for row, taper, powers in zip(weights, window, np.polynomial.polynomial.polyvander(lags, _EXACT), strict=True):
        tapered = powers * taper[:, None]
        row += tapered @ np.linalg.solve(powers.T @ tapered, np.eye(_EXACT + 1)[0] - row @ powers)
    return weights.T


@dataclass(frozen=True, eq=False)
class _Interpolated:
    """A reader whose item n is another's value at the place `first` + n `step`.

    `weights` are Chebyshev series (taps, terms) in the place's fraction, as in Farrow's structure.
    """

    reader: Reader
    first: Fraction
    step: Fraction
    weights: np.ndarray

    def __call__(self, start: int, stop: int) -> np.ndarray:
        each = max(1, int(_READ / max(1.0, float(self.step))))
        return np.concatenate([self._piece(low, min(low + each, stop)) for low in range(start, stop, each)])

    def _piece(self, start: int, stop: int) -> np.ndarray:
        (taps, terms), (origin, offset) = self.weights.shape, divmod(self.first + start * self.step, 1)
        places = float(offset) + np.arange(stop - start) * float(self.step)
        last = math.floor(offset + (stop - start - 1) * self.step)
        whole = np.minimum(places.astype(int), last)
        values = self.reader(origin + 1 - taps // 2, origin + last + 1 + taps // 2)
        windows, each = np.lib.stride_tricks.sliding_window_view(values, taps), max(1, _WINDOWED // taps)
        sums = np.concatenate([windows[whole[i : i + each]] @ self.weights for i in range(0, whole.size, each)])
        return np.einsum("nt,nt->n", sums, chebyshev.chebvander(2 * (places - whole) - 1, terms - 1))


def _stage(series: Series, step: Fraction, origin: Fraction, cutoff: float, width: float) -> tuple[Series, int]:
    """The values at the places `origin` + k `step` that have all their taps, and the first such k."""
    if step.denominator == 1:
        weights = _weights(np.array([float(origin % 1)]), cutoff, width)
    else:
        nodes = chebyshev.chebpts1(_NODES)
        weights = chebyshev.chebfit(nodes, _weights((nodes + 1) / 2, cutoff, width).T, _NODES - 1).T
    reach = len(weights) // 2
    first, stop = math.ceil((reach - 1 - origin) / step), math.ceil((len(series) - reach - origin) / step)
    if stop <= first:
        raise InputError(f"{series.name} is too short to be resampled")
    reader = _Interpolated(series.read, origin + first * step, step, np.ascontiguousarray(weights))
    return dataclasses.replace(series, _length=stop - first, _reader=reader), first


def interpolated(series: Series, step: Fraction, origin: Fraction) -> tuple[Series, int]:
    """The samples at the places `origin` + k `step`, counted in those of the series, and the k of the first.

    Only the samples are new, and not the rate or the start. A sample needs about 53 steps of the coarser grid on either
    side: so many are lost at each end, and a gap grows by as many.
    """
    while (factor := min(step // _ABOVE, _MOST_FACTOR)) > 1:
        kept = (1 - PASSBAND) / float(step)
        series, first = _stage(series, Fraction(factor), Fraction(0), 0.5 / factor, 1 / factor - 2 * kept)
        step, origin = step / factor, origin / factor - first
    lower = min(1.0, 1 / float(step))
    return _stage(series, step, origin, lower / 2, (1 - 2 * PASSBAND) * lower)


def rate_ratio(fs: float, other: float) -> Fraction:
    """One rate over another; a ratio of small numbers if it differs from that by rounding alone."""
    ratio = Fraction(fs) / Fraction(other)
    return simple if abs((simple := ratio.limit_denominator(1000)) / ratio - 1) < 1e-14 else ratio


def resampled(series: Series, fs: float) -> Series:
    """The series at another rate, on the grid that begins with its files. It is true up to `PASSBAND`."""
    step = rate_ratio(series.fs, fs)
    new, first = interpolated(series, step, Fraction(-series.skipped))
    return dataclasses.replace(
        new,
        fs=fs,
        fs_origin=f"resampling its {series.fs:.10g} Hz",
        start=series.start and series.start.after((first * step - series.skipped) / Fraction(series.fs)),
        skipped=first,
        _lags=None,
    )
