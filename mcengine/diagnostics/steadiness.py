"""Whether the level of whitened noise is steady.

The band's power, sample by sample, is itself a white series if the noise is steady, however heavy its tails. A level
that wanders, and bursts that last, add power at its low frequencies; a level that repeats adds a line. The tests are
score tests against a level that forgets exponentially, for several lengths of its memory.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.diagnostics.sample import spread
from mcengine.spectra.fourier import fast_length_within, squared
from mcengine.spectra.prefilter import Prefilter, spans_between_gaps
from mcengine.streaming.record import Samples

_MOST_SAMPLES, _CHUNK = 2**19, 2**13  # of a longer series, so many are examined, in chunks spread over it
_TAPERED = 1 / 32  # of the series at each end, which is then left out
_FEWEST_COEFFICIENTS = 64  # in the band
_FLOOR_COEFFICIENTS, _MOST_FLOORS = 96, 512  # over which the spectrum is taken to be flat, and the most such runs
_NEAR, _HIGHEST_NEAR, _HIGHEST = 9, 2.5, 7.0  # lines are cut down to what noise reaches in 1 of 1000 runs, or places
_FAST = 8  # cosines from this fraction of their number up to twice that show the tails; slower ones, the memory
_SPIKE_DROOP = 1.5  # a spike between two samples of the envelope gives the slowest cosines up to so much more
_MEMORY_RATIO = 4  # between the lengths of memory that are tried; a test loses little if it is off by half of that
_FITTED_RATIO = 1.2  # between those among which the likeliest is sought
_HARMFUL = 0.1  # more variance than that raises false alarms from 5% to over 6%
_PERIODIC_CHANCE = 1e-4
_CEILING_CHANCE = 0.1  # that the variance exceeds its `ceiling`
_SIZES = np.geomspace(
    0.05, 1e5, 64
)  # of the wander's spectrum over the steady one, among which the likeliest is sought


class _LevelSpectrum(NamedTuple):
    """The squared cosine coefficients of one series' power, over what its tails explain, in groups of neighbours."""

    frequencies: np.ndarray  # radians over the span of the series
    counts: np.ndarray
    sums: np.ndarray
    samples: int
    periodic: bool


def _share_reached(spans: np.ndarray | float) -> np.ndarray:
    """The variance of a sum over so many memories, over what it would be if the memory were short."""
    return np.asarray(1 + np.expm1(-spans) / spans)


@dataclass(frozen=True, eq=False)
class Steadiness:
    """`p_value` is that of a steady level. Its slow variance is `factor` times a steady one's, or up to `ceiling`."""

    p_value: float = 1.0
    factor: float = 1.0
    ceiling: float = 1.0
    spectra: Sequence[_LevelSpectrum] = ()

    @property
    def periodic(self) -> bool:
        return any(each.periodic for each in self.spectra)

    @functools.cached_property
    def wander(self) -> tuple[float, float]:
        """The memory in samples, and the size, of the likeliest exponential wander, by Whittle's likelihood."""
        turns, counts, sums = _pooled(self.spectra)
        memories = _memories(turns, _FITTED_RATIO)
        model = 1 + _SIZES[:, None, None] / (1 + (memories[:, None] * turns) ** 2)
        loss = np.log(model) @ counts + (1 / model) @ sums
        size, memory = np.unravel_index(loss.argmin(), loss.shape)
        return float(memories[memory]), float(_SIZES[size])

    def hidden_from(self, blocks: int, series: int) -> float:
        """The variance of a series' level over what the scatter of so many blocks shows, as they share its wander."""
        memory, size = self.wander
        spans = self.spectra[series].samples / memory
        whole, part = _share_reached(spans), _share_reached(spans / blocks)
        return float((1 + size * whole) / (1 + size * (blocks * part - whole) / (blocks - 1)))


def planck_taper(length: int, share: float) -> np.ndarray:
    """1 but for this share at each end, where it vanishes with all its derivatives."""
    x, taper = np.clip(np.arange(math.ceil(share * length)) / (share * length), 1e-3, 1 - 1e-3), np.ones(length)
    taper[: x.size] = special.expit(1 / (1 - x) - 1 / x)
    taper[length + 1 - x.size :] = taper[1 : x.size][::-1]
    return taper


def _whitened(values: Samples, prefilter: Prefilter) -> np.ndarray:
    """Whitened samples may be joined across gaps, and across what is skipped of a long series."""
    size = max(_CHUNK, 8 * prefilter.order) if values.size > _MOST_SAMPLES else values.size
    chunks = [values[i * size : (i + 1) * size] for i in spread(values.size // size, _MOST_SAMPLES // size)]
    spans = (chunk[start:stop] for chunk in chunks for start, stop in spans_between_gaps(chunk))
    settled = [prefilter.settled(span) for span in spans if span.size > 2 * prefilter.order]
    return np.concatenate([np.empty(0), *settled])


def _envelope(white: np.ndarray, segment: int, bins: np.ndarray) -> np.ndarray:
    """The power within these bins of a segment as time goes on. In Gaussian noise its values are independent."""
    white = white[: (size := fast_length_within(white.size))]
    tested = np.zeros(segment // 2 + 2, bool)
    tested[bins] = True
    coefficients = np.fft.rfft((white - white.mean()) * planck_taper(size, _TAPERED))
    coefficients = coefficients[tested[np.rint(np.arange(coefficients.size) * (segment / size)).astype(int)]]
    if (count := fast_length_within(coefficients.size)) < _FEWEST_COEFFICIENTS:
        return np.empty(0)
    coefficients = coefficients[:count]
    power, runs = squared(coefficients), int(np.clip(count // _FLOOR_COEFFICIENTS, 1, _MOST_FLOORS))
    width = count // runs
    medians = np.median(power[: runs * width].reshape(runs, width), axis=1) / math.log(2)
    floor = np.interp(np.arange(count), (np.arange(runs) + 0.5) * width, medians)
    near = np.convolve(power, np.full(_NEAR, 1 / _NEAR), "same")
    coefficients *= 1 / np.sqrt(np.maximum(np.maximum(floor, near / _HIGHEST_NEAR), power / _HIGHEST + 1e-300))
    edge = math.ceil(_TAPERED * count)
    return squared(np.fft.ifft(coefficients)[edge:][: fast_length_within(count + 1 - 2 * edge)])


def _level_spectrum(white: np.ndarray, segment: int, bins: np.ndarray) -> _LevelSpectrum | None:
    power = _envelope(white, segment, bins) if white.size >= 2 * _FEWEST_COEFFICIENTS else np.empty(0)
    if not power.any():
        return None
    count = power.size
    # The cosine transform, whose coefficients are independent in white noise and nearly so under any wander.
    mirrored = np.fft.rfft(np.concatenate([power, power[::-1]]) / power.mean() - 1)[1:count]
    cosines, slow = squared(mirrored) / (2 * count), count // _FAST
    cosines /= 1 + _SPIKE_DROOP * max(0, cosines[slow : 2 * slow].mean() - 1 - math.sqrt(2 / slow))
    periodic = cosines[slow:].max() > special.chdtri(1, _PERIODIC_CHANCE / count)
    starts = np.unique(np.geomspace(1, slow, 8 * slow.bit_length(), endpoint=False).astype(int)) - 1
    counts = np.diff(starts, append=slow)
    sums = np.add.reduceat(cosines[:slow], starts)
    return _LevelSpectrum(np.pi * (starts + (counts + 1) / 2), counts, sums, white.size, bool(periodic))


def _pooled(spectra: Sequence[_LevelSpectrum]) -> list[np.ndarray]:
    """The frequencies in radians a sample, the counts and the sums, of all the series."""
    rows = ((each.frequencies / each.samples, each.counts, each.sums) for each in spectra)
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


def _memories(turns: np.ndarray, ratio: float) -> np.ndarray:
    """Lengths of memory in samples, from the longest that these frequencies show down to the shortest."""
    return 1 / turns.min() / ratio ** np.arange(max(1, round(math.log(turns.max() / turns.min(), ratio))))


def measure_steadiness(series: Sequence[Samples], prefilter: Prefilter, segment: int, bins: np.ndarray) -> Steadiness:
    """That of series which the filter whitens, within these bins of a segment. Each has a level of its own."""
    spectra = [each for values in series if (each := _level_spectrum(_whitened(values, prefilter), segment, bins))]
    if not spectra or len(spectra) < len(series):
        return Steadiness()
    turns, counts, sums = _pooled(spectra)
    weights = 1 / (1 + (_memories(turns, _MEMORY_RATIO)[:, None] * turns) ** 2)
    # A weighted sum of squares is nearly a shifted chi-squared variable with the same three cumulants (Pearson).
    first, second, third = (weights**power @ counts for power in (1, 2, 3))
    degrees, factors = second**3 / third**2, weights @ sums / first
    p_values = special.chdtrc(degrees, np.maximum(0, degrees + (factors - 1) * first * second / third))
    p_values[factors < 1 + _HARMFUL] = 1
    best, effective = p_values.argmin(), first**2 / second
    ceiling = factors[best] * effective[best] / special.chdtri(effective[best], 1 - _CEILING_CHANCE)
    p_value = -math.expm1(p_values.size * math.log1p(-min(p_values[best], 0.999)))
    return Steadiness(p_value, float(factors[best]), float(ceiling), spectra)
