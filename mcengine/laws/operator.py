"""The covariance of all segment DFTs as an operator: through FFTs, as a checked band matrix, or whole."""

import math

import numpy as np
import scipy.fft
import scipy.sparse

from mcengine.spectra.covariance import Noise, trend_basis
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import main_lobe, window_values

_SMALLEST_CORRELATION = 1e-4
_LEFT_OUT = 1e-5  # of the sum of squared correlations, and so of the variance of IR
_SINGLE_RANGE = 1e6  # of the noise's power over a bin's, at which single precision errs by 1e-4
_SECONDS_AN_ENTRY = 2e-9


class CovarianceOperator:
    """C = E z z^T, where z holds the real and imaginary parts of the DFTs, scaled so that IR = z^T z.

    Vectors are rows of length `size`, ordered by segment, bin and part. Leakage, detrending, gaps and
    the images at DC and Nyquist are all in it.
    """

    def __init__(self, noise: Noise, setup: Setup | None = None) -> None:
        """`setup` may name other segments than the noise's own, within its span."""
        setup, reference = setup or noise.setup, noise.reference
        self._setup, self._trends = setup, trend_basis(setup)
        self.size = 2 * setup.averages * setup.n_bins
        single = noise.whole is noise and reference.power < _SINGLE_RANGE * noise.variance.min()
        self._real = np.float32 if single else np.float64
        self._window = window_values(setup.window, setup.segment).astype(self._real)
        self._scale = 1 / np.sqrt(noise.shape * setup.averages * np.square(self._window, dtype=float).sum())
        self._period, self._filter = setup.samples, None
        if not noise.white:
            self._period, response = reference.embedding(setup.samples)
            self._filter = response.astype(self._real)
        filtering = 0 if self._filter is None else self._period * math.log2(self._period)
        #: A rough cost of one vector.
        self.seconds = 1e-9 * (filtering + setup.averages * setup.segment * math.log2(setup.segment))

    def _detrended(self, segments: np.ndarray) -> np.ndarray:
        for trend in self._trends.astype(self._real):
            segments -= np.einsum("vsn,n->vs", segments, trend)[..., None] * trend
        return segments

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        setup, length = self._setup, self._setup.segment
        spectra = np.zeros((len(vectors), setup.averages, length // 2 + 1), np.result_type(self._real, 1j))
        given = np.ascontiguousarray(vectors).view(complex).reshape(len(vectors), setup.averages, -1)
        spectra[..., setup.bins] = given * (self._scale * (length / 2))
        segments = scipy.fft.irfft(spectra, length, overwrite_x=True)
        segments = self._detrended(np.multiply(segments, self._window, out=segments))
        series = np.zeros((len(vectors), self._period), self._real)
        for index, start in enumerate(setup.segments * setup.step):
            series[:, start : start + length] += segments[:, index]
        if self._filter is not None:
            series = scipy.fft.irfft(scipy.fft.rfft(series) * self._filter, self._period, overwrite_x=True)
        for index, start in enumerate(setup.segments * setup.step):
            segments[:, index] = series[:, start : start + length]
        segments = np.multiply(self._detrended(segments), self._window, out=segments)
        result = scipy.fft.rfft(segments, overwrite_x=True)[..., setup.bins] * self._scale
        return np.ascontiguousarray(result).view(float).reshape(len(vectors), -1)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        rows = max(1 if self._period > 2**21 else 4, 2**17 // self._period)
        return np.concatenate([self._apply(vectors[i : i + rows]) for i in range(0, len(vectors), rows)])


class BandOperator:
    """The same operator from the correlations of nearby bins alone: far cheaper where the band is narrow."""

    def __init__(self, noise: Noise, reach: int) -> None:
        setup, n = noise.setup, noise.setup.n_bins
        kept, spread = setup.segments, np.sqrt(noise.mean * noise.shape)
        self._weights = np.sqrt(np.tile(noise.mean, setup.averages) / (2 * setup.averages))
        rows, columns, values = [], [], []
        for offset in range(reach + 1):
            left = np.flatnonzero(np.isin(setup.bins + offset, setup.bins))
            right = np.searchsorted(setup.bins, setup.bins[left] + offset)
            longest = int(kept[-1]) if not noise.white else min(int(kept[-1]), setup.segment // setup.step)
            for lag in range(-longest if offset else 0, longest + 1):
                covariance = noise.reference.between(setup.bins[left], offset, np.array([lag]))[0]
                correlation = covariance / (spread[left] * spread[right]) / (1 if lag or offset else 2)
                large = np.abs(correlation) > _SMALLEST_CORRELATION
                later = np.flatnonzero(np.isin(kept - lag, kept))
                rows.append((later[:, None] * n + left[large]).ravel())
                columns.append((np.searchsorted(kept, kept[later] - lag)[:, None] * n + right[large]).ravel())
                values.append(np.tile(correlation[large], later.size))
        places = np.concatenate(rows), np.concatenate(columns)
        half = scipy.sparse.csr_array((np.concatenate(values), places), shape=(self._weights.size,) * 2)
        self._correlation = (half + half.conj().T).tocsr()
        self.size, self.seconds = 2 * self._weights.size, _SECONDS_AN_ENTRY * self._correlation.nnz

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        weighted = np.ascontiguousarray(vectors).view(complex) * self._weights
        return np.ascontiguousarray((self._correlation @ weighted.T).T * self._weights).view(float)

    def matches(self, exact: CovarianceOperator) -> bool:
        """Whether what is left out, far leakage and mirror images included, is negligible on random probes."""
        weights = np.repeat(self._weights, 2)
        probes = np.random.Generator(np.random.Philox(0)).standard_normal((4, self.size)) / weights
        true = exact(probes) / weights
        return bool(np.sum((self(probes) / weights - true) ** 2) < _LEFT_OUT * np.sum(true**2))


class MatrixOperator:
    """The same operator as a full matrix, for a few bins of many segments."""

    def __init__(self, noise: Noise) -> None:
        setup, bins = noise.setup, noise.setup.bins
        last = int(setup.segments[-1])
        lags, n = np.arange(-last, last + 1), setup.n_bins
        lag = setup.segments[:, None] - setup.segments + last
        halves = []
        for others in (bins, -bins):  # E X conj X', and E X X'
            offsets, table = others - bins[:, None], np.empty((lags.size, n, n), complex)
            for offset in np.unique(offsets).tolist():
                left, right = np.nonzero(offsets == offset)
                table[:, left, right] = noise.reference.between(bins[left], offset, lags)
            table /= 2 * setup.averages * np.sqrt(np.outer(noise.shape, noise.shape))
            halves.append(table[lag].swapaxes(1, 2).reshape(setup.averages * n, -1))
        self.size = 2 * setup.averages * n
        self._matrix, self.seconds = np.empty((self.size, self.size)), 1e-10 * self.size**2
        plus, minus = halves[0] + halves[1], halves[0] - halves[1]
        self._matrix[::2, ::2], self._matrix[::2, 1::2] = plus.real, -minus.imag
        self._matrix[1::2, ::2], self._matrix[1::2, 1::2] = plus.imag, minus.real

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self._matrix


def cheapest_operator(noise: Noise, seconds: float) -> CovarianceOperator | BandOperator | MatrixOperator:
    """A matrix if it pays and takes less than `seconds` to build; a band matrix must also prove right."""
    setup, exact = noise.setup, CovarianceOperator(noise)
    reach = math.ceil(1.5 * main_lobe(setup.window, setup.segment)) + 4
    entries = 3 * (2 * reach + 1) * setup.averages * setup.n_bins * math.ceil(setup.segment / setup.step / 2)
    if exact.seconds > 4 * _SECONDS_AN_ENTRY * entries and 50 * exact.seconds < seconds:
        band = BandOperator(noise, reach)
        if band.matches(exact):
            return band
    # The full matrix takes about as many FFTs as four vectors for each bin that the band spans.
    vectors = 4 * int(setup.bins[-1] - setup.bins[0] + 1) * (setup.averages + len(setup.dropped)) / setup.averages
    if exact.size <= 4096 and vectors < min(500, exact.size / 4, seconds / exact.seconds):
        return MatrixOperator(noise)
    return exact
