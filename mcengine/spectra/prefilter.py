"""Filters that flatten a series before its spectrum is taken, so that strong frequencies do not leak into weak ones."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from mcengine.spectra.fourier import fast_length, squared

_RANGE = 1e11  # of a spectrum, up to which Levinson's recursion is sound in double precision
_PASSES = 3  # each takes out that much
_MOST_DIRECT = 64  # taps, up to which a plain convolution is quicker than transforms
_BLOCK = 2**20  # samples that are filtered at once


def spans_between_gaps(values: np.ndarray) -> np.ndarray:
    """Rows (start, stop) of the pieces of a series that hold no NaN."""
    return np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Prefilter:
    """A filter: `differences`, which are exact under any drift, and then a convolution with `taps`, from 1."""

    differences: int = 0
    taps: np.ndarray = field(default_factory=lambda: np.ones(1))

    @property
    def order(self) -> int:
        return self.differences + self.taps.size - 1

    @property
    def name(self) -> str:
        return f"filter:{self.differences}:{hashlib.sha256(self.taps.tobytes()).hexdigest()[:24]}"

    def gain(self, period: int) -> np.ndarray:
        """The factor on the PSD at the Fourier frequencies of a period."""
        response = np.fft.rfft(self.taps, period)
        gain = squared(response)
        if self.differences:
            gain *= (4 * np.sin(np.pi / period * np.arange(gain.size)) ** 2) ** self.differences
        return gain

    def gain_at(self, cycles: np.ndarray) -> np.ndarray:
        """The power gain at any frequencies, in cycles per sample."""
        response = np.polyval(self.taps[::-1], np.exp(-2j * np.pi * cycles))
        return np.abs(response) ** 2 * (2 * np.sin(np.pi * cycles)) ** (2 * self.differences)

    def response_at(self, cycles: np.ndarray) -> np.ndarray:
        """The complex factor on the DFT."""
        delay = np.exp(-2j * np.pi * cycles)
        return np.polyval(self.taps[::-1], delay) * (1 - delay) ** self.differences

    def settled(self, rows: np.ndarray) -> np.ndarray:
        """The outputs that need no sample before the first."""
        rows = np.diff(rows, self.differences)
        if self.taps.size == 1:
            return rows
        if self.taps.size <= min(_MOST_DIRECT, rows.shape[-1]):  # all rows in one go; the outputs across a seam are cut
            joined = np.convolve(rows.ravel(), self.taps)[: rows.size]
            return joined.reshape(rows.shape)[..., self.taps.size - 1 :]
        size = fast_length(rows.shape[-1])
        spectra = np.fft.rfft(rows, size) * np.fft.rfft(self.taps, size)
        return np.fft.irfft(spectra, size)[..., self.taps.size - 1 : rows.shape[-1]]

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Each row filtered by itself, at its full length of over twice the order.

        The first outputs have no past, so they come from the same filter run backwards. That has the same gain,
        and no segment is lost.
        """
        order, length = self.order, rows.shape[-1]
        if not order:
            return rows
        out = np.empty(rows.shape)
        sign = (-1) ** self.differences  # backwards, a drift has the opposite slope, which would leave a step
        out[..., :order] = sign * self.settled(rows[..., 2 * order - 1 :: -1])[..., ::-1]
        for start in range(order, length, _BLOCK):
            out[..., start : start + _BLOCK] = self.settled(rows[..., start - order : start + _BLOCK])
        return out

    def apply_between_gaps(self, values: np.ndarray) -> np.ndarray:
        """Filter each piece of one series between NaNs by itself. Pieces too short for that become NaN."""
        out = np.full(values.size, np.nan)
        edges = spans_between_gaps(values)
        for start, stop in edges[edges[:, 1] - edges[:, 0] > 2 * self.order]:
            out[start:stop] = self.apply(values[start:stop])
        return out


def _predictor(autocovariance: np.ndarray, most: int, penalty: float) -> np.ndarray:
    """The prediction-error filter, by Levinson's recursion, whose log(error) + penalty × order is least."""
    taps, error = np.zeros(most + 1), 1.0
    taps[0], correlation = 1, autocovariance[: most + 1] / autocovariance[0]
    best, least = taps[:1].copy(), 0.0
    for order in range(1, most + 1):
        reflection = -(taps[:order] @ correlation[order:0:-1]) / error
        if not abs(reflection) < 1:
            break
        taps[: order + 1] += reflection * taps[order::-1]
        error *= 1 - reflection**2
        if (cost := np.log(error) + penalty * order) < least:
            best, least = taps[: order + 1].copy(), cost
    return best


def flattening(spectrum: np.ndarray, length: int, differences: int, most: int, samples: float) -> Prefilter:
    """The minimum-phase filter that flattens noise with this `spectrum` after its `differences`.

    The spectrum has the bins of segments of `length`, from 0 to Nyquist, and rests on so many independent
    `samples`. Schwarz's criterion chooses the order, up to `most`, so white noise is left as it is.
    """
    taps, rest = np.ones(1), spectrum / spectrum.mean()
    for _ in range(_PASSES):
        step = _predictor(np.fft.irfft(rest + 1 / _RANGE, length), most, np.log(samples) / samples)
        taps = np.convolve(taps, step)
        if step.size == 1 or np.quantile(rest, 0.01) > 100 / _RANGE:
            break
        rest = rest * Prefilter(0, step).gain(length)
        rest /= rest.mean()
    return Prefilter(differences, taps)
