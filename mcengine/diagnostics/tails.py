"""Heavy tails: they make the level of all bins move together, which no filter cures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, special

from mcengine.diagnostics.lines import Line
from mcengine.diagnostics.sample import Sample
from mcengine.diagnostics.steadiness import Steadiness, planck_taper
from mcengine.spectra.fourier import squared
from mcengine.spectra.windows import sample_weights

_LAGS = 3  # of the band's envelope, within which a spike keeps 95% of its effect
_TAPERED = 0.1  # of a row at each end, where what colour is left would look like a spike
_FEWEST_BINS = 16  # in a narrower band, spikes are smeared into Gaussian noise
_FLOOR_BINS = 32  # over which the level is taken to be flat
_LINE_CHANCE = 1e-4  # a bin that smooth noise would reach more rarely is a line, and is left out
_SIGNIFICANT = 4.5  # standard errors; the estimate is skewed, and Gaussian noise passes this some 3 times in 1000
_HARMFUL = 0.1  # more variance than that raises false alarms from 5% to over 6%
_RUNG = 2**0.25  # tables are made for variances this far apart, so that like data share them
_MEDIAN_ERROR = 1.25  # the standard error of a median, over that of a mean
_TREND_DEGREE = 4  # takes the two lowest bins of a row, which the taper blurs anyway
_SAMPLES_TO_A_LINE = 16  # of a row, at least, for each line that is fitted
_MOST_TERMS = 2**18  # of that fit; a longer row has a filter long enough to notch its lines
_KNOTS = 2048


@dataclass(frozen=True)
class HeavyTails:
    """`surplus` is the share by which the band's power varies more than in Gaussian noise, with its `error`.

    `weighted` is the same with each sample counting as it does in the spectrum: a spike in the middle of a window
    then raises the threshold as it raises the statistic. `width` is the band's share of the whole spectrum.
    `steadiness` tells whether the surplus is that of single samples, or of a level that lasts.
    """

    surplus: float = 0.0
    error: float = math.inf
    width: float = 1.0
    weighted: float = 0.0
    steadiness: Steadiness = field(default_factory=Steadiness)

    @property
    def heavy(self) -> bool:
        return self.surplus > max(_HARMFUL, _SIGNIFICANT * self.error)

    @property
    def kurtosis(self) -> float:
        """The excess kurtosis of white noise that has this surplus."""
        return 2 * self.surplus / self.width

    def rounded_kurtosis(self, share: float = 1.0) -> float:
        """That share of it, on the nearest rung of a ladder.

        A sample with heavy tails usually shows less of them than its source has, so the larger estimate counts.
        """
        rung = round(math.log(1 + max(0.0, share * max(self.surplus, self.weighted)), _RUNG))
        return float(f"{2 * (_RUNG**rung - 1) / self.width:.3g}")


def _levelled(transforms: np.ndarray, averages: float) -> np.ndarray:
    """Fourier coefficients, (groups, rows, bins), less their lines and their remaining colour."""
    power = np.mean(squared(transforms), axis=1)
    levels = np.maximum(np.median(power, axis=1, keepdims=True), 1e-300)
    power = power / levels
    blocks = np.array_split(np.arange(power.shape[1]), min(256, max(1, power.shape[1] // _FLOOR_BINS)))
    common = np.median(power, axis=0)
    floor = np.interp(np.arange(common.size), [b.mean() for b in blocks], [np.median(common[b]) for b in blocks])
    highest = special.gammainccinv(averages, _LINE_CHANCE) / special.gammainccinv(averages, 0.5)
    kept = np.all(power <= highest * floor, axis=0) if len(power) <= 2 else common <= highest * floor
    return transforms.compress(kept, axis=-1) * (1 / np.sqrt(levels * np.maximum(floor[kept], 1e-300)))[:, None]


def _tapered(rows: np.ndarray, first: int, lines: Sequence[Line]) -> np.ndarray:
    """The rows from this sample on, less a polynomial and the strongest lines, and tapered.

    What whitening leaves of a warm-up lies in a few rows, and would pass for a spike. So would the start of the filter,
    which turns a drift into a step, and what a tone leaks through the taper.
    """
    length = rows.shape[-1]
    degree = min(_TREND_DEGREE, length // _FLOOR_BINS)
    most = min(length // _SAMPLES_TO_A_LINE, _MOST_TERMS // length)
    centres = [line.centre for line in sorted(lines, key=lambda line: -line.peak / line.floor)[:most]]
    phases = 2 * np.pi / length * np.outer(np.arange(length - first), centres)
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, length - first), degree)
    basis = np.linalg.qr(np.hstack([trend, np.cos(phases), np.sin(phases)]))[0]
    out, rows = np.zeros(rows.shape), rows[..., first:]
    np.multiply(rows - rows @ basis @ basis.T, planck_taper(length - first, _TAPERED), out=out[..., first:])
    return out


def _colour(envelope: np.ndarray) -> np.ndarray:
    """For each group, the surplus that Gaussian noise with the envelope's own correlation would show.

    It is what remains of cliffs and of the skirts of lines. By Isserlis' theorem, powers correlate as the square of
    their amplitudes do.
    """
    power = np.maximum(np.mean(squared(envelope), axis=(1, 2)), 1e-300)
    joined, count = envelope.reshape(len(envelope), -1), envelope[0].size
    lagged = np.array([[np.vdot(own[:-lag], own[lag:]) for own in joined] for lag in range(1, _LAGS + 1)])
    return np.asarray(2 * np.sum(squared(lagged / (count * power)) - 1 / count, axis=0))


def measure_tails(white: Sample, bins: np.ndarray, unsettled: int = 0, lines: Sequence[Line] = ()) -> HeavyTails:
    """The tails that a whitened sample has within these bins. The filter has no past for `unsettled` samples.

    Their inverse transform is the band's envelope. In Gaussian noise its squares are independent and exponential.
    """
    setup = white.setup
    if bins.size < _FEWEST_BINS:
        return HeavyTails()
    rows = _tapered(white.rows, first := min(unsettled, int(_TAPERED * setup.segment)), lines)
    coefficients = _levelled(np.fft.rfft(rows).take(bins, axis=-1), white.independent)
    if (kept := coefficients.shape[-1]) < _FEWEST_BINS:
        return HeavyTails()
    inner = np.arange(math.ceil((first / setup.segment + _TAPERED) * kept), kept + 1 - math.ceil(_TAPERED * kept))
    envelope = np.fft.ifft(coefficients).take(inner, axis=-1)
    power, colour = squared(envelope), _colour(envelope)
    power = power / np.maximum(power.mean(axis=(1, 2), keepdims=True), 1e-300) - 1
    near = ndimage.convolve1d(power, [0.0] * _LAGS + [1.0] + [2.0] * _LAGS, mode="wrap")
    products = np.mean(power * near, axis=1)
    surplus = products.mean(axis=1) - 1 - colour
    weights = sample_weights(setup.window, setup.segment)[inner * setup.segment // kept] ** 2
    weighted = np.mean(products * weights) / weights.mean() - 1 - colour.mean()
    error = (1 + max(0.0, float(colour.mean()))) * math.sqrt(
        (4 + 4 * _LAGS) / (min(kept * white.independent, inner.size * rows.shape[1]) * surplus.size)
    )
    # One burst is a change for a scan to find, not a property of the noise.
    typical, error = (np.median(surplus), _MEDIAN_ERROR * error) if white.stretches else (surplus.mean(), error)
    return HeavyTails(float(typical), error, 2 * bins.size / setup.segment, float(weighted))


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The rising map that makes a sample Gaussian, and keeps its variance."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> "NormalScores":
        ordered = np.sort(sample, axis=None)
        reach = -special.ndtri(0.5 / ordered.size)
        ranks = (special.ndtr(np.linspace(-reach, reach, _KNOTS)) * ordered.size).astype(int)
        values = np.unique(ordered[ranks])
        middles = (ordered.searchsorted(values) + ordered.searchsorted(values, side="right")) / 2
        scores = special.ndtri(middles / ordered.size)
        return cls(values, scores * (ordered.std() / np.interp(ordered, values, scores).std()))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.interp(rows, self.values, self.scores)
