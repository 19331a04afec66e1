"""The covariance of all segment DFTs as an operator: through FFTs, as a checked band matrix, or whole."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse

from mcengine.spectra.covariance import Noise, trend_basis, trend_weights, window_energy
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import main_lobe, window_values

_SMALLEST_CORRELATION = 1e-4
_LEFT_OUT = 1e-5  # of the sum of squared correlations, and so of the variance of IR
_SINGLE_RANGE = 1e6  # of the noise's power over a bin's, at which single precision errs by 1e-4
_SECONDS_AN_ENTRY = 2e-9
_LARGEST_MATRIX = 4096  # rows, which is 134 MB
_USUAL_VECTORS = 400  # that the solver applies an operator to
_BAND_VECTORS = 100  # that cost as much as building a band matrix


def _as_complex(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors).view(np.result_type(vectors, np.complex64))


def _keep_freed_memory() -> None:
    """glibc keeps twice the largest block that it has got back, up to 32 MB (mallopt(3), M_MMAP_THRESHOLD).

    With less, the FFTs' arrays are faulted in anew for every few vectors, which takes as long as the FFTs.
    """
    np.empty(31 * 2**20, np.uint8)


class CovarianceOperator:
    """C = E z z^T, where z holds the real and imaginary parts of the DFTs, scaled so that IR = z^T z.

    Vectors are rows of length `size`, ordered by segment, bin and part. Leakage, detrending, gaps and
    the images at DC and Nyquist are all in it.
    """

    def __init__(self, noise: Noise, setup: Setup | None = None, windows: Sequence[str] = ()) -> None:
        """`setup` may name other segments than the noise's own, within its span.

        With several `windows`, each segment has the bins through each of them in turn.
        """
        _keep_freed_memory()
        setup, reference = setup or noise.setup, noise.reference
        self._setup, windows = setup, windows or [setup.window]
        self._bins = slice(setup.bins[0], setup.bins[-1] + 1) if len(setup.runs) == 1 else setup.bins
        self.size = 2 * setup.averages * len(windows) * setup.n_bins
        single = noise.whole is noise and reference.power < _SINGLE_RANGE * noise.variance.min()
        self.real = np.float32 if single else np.float64
        self._windows = np.array([window_values(window, setup.segment) for window in windows], self.real)
        seen = len(windows) > 1 or trend_weights(setup, setup.bins).any()
        self._trends = trend_basis(setup).astype(self.real)[: None if seen else 0]
        energy = setup.averages * np.array([[window_energy(window, setup.segment)] for window in windows])
        self._scale: np.ndarray = (1 / np.sqrt(noise.shape * energy)).astype(self.real)
        self._period, self._filter = setup.samples, None
        if not noise.white:
            self._period, response = reference.embedding(setup.samples)
            self._filter = response.astype(self.real)
        filtering = 0 if self._filter is None else self._period * math.log2(self._period)
        #: A rough cost of one vector.
        self.seconds = (5e-10 if single else 1e-9) * (
            filtering + setup.averages * setup.segment * math.log2(setup.segment)
        )

    def _detrend(self, segments: np.ndarray) -> None:
        for trend in self._trends:
            segments -= (segments @ trend)[..., None] * trend

    def _apply(self, vectors: np.ndarray, out: np.ndarray) -> None:
        setup, length = self._setup, self._setup.segment
        shape = len(vectors), setup.averages, len(self._windows)
        given, result = (_as_complex(x).reshape(*shape, -1) for x in (vectors, out))
        spectra = np.zeros((*shape, length // 2 + 1), np.result_type(self.real, 1j))
        spectra[..., self._bins] = given * self._scale
        windowed = scipy.fft.irfft(spectra, length, norm="forward", overwrite_x=True)
        windowed *= self._windows
        segments = windowed.sum(axis=2) if len(self._windows) > 1 else windowed[:, :, 0]
        self._detrend(segments)
        series = np.zeros((len(vectors), self._period), self.real)
        for index, start in enumerate(setup.segments * setup.step):
            series[:, start : start + length] += segments[:, index]
        if self._filter is not None:
            transforms = scipy.fft.rfft(series, overwrite_x=True)
            series = scipy.fft.irfft(np.multiply(transforms, self._filter, out=transforms), self._period)
        for index, start in enumerate(setup.segments * setup.step):
            segments[:, index] = series[:, start : start + length]
        self._detrend(segments)
        transforms = scipy.fft.rfft(np.multiply(segments[:, :, None], self._windows, out=windowed), overwrite_x=True)
        np.multiply(transforms[..., self._bins], self._scale / 2, out=result)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        rows = max(1 if self._period > 2**21 else 4, 2**17 // self._period)  # SciPy vectorises across four
        out = np.empty(vectors.shape, self.real)
        for i in range(0, len(vectors), rows):
            self._apply(vectors[i : i + rows], out[i : i + rows])
        return out


def lagged_images(noise: Noise, vectors: np.ndarray, windows: Sequence[str] = ()) -> np.ndarray:
    """The covariance of one segment's z with that of each later one, times these rows: (rows, lags, 2 bins).

    The noise is stationary, so that is all of C. It is scaled as for one average.
    """
    count = int(noise.setup.segments[-1]) + 1
    operator = CovarianceOperator(noise, dataclasses.replace(noise.setup, averages=count, dropped=()), windows)
    in_first = np.pad(vectors.astype(operator.real), ((0, 0), (0, (count - 1) * vectors.shape[1])))
    return operator(in_first).reshape(len(vectors), count, -1) * count


class BandOperator:
    """The covariance operator from the correlations of nearby bins alone: far cheaper where the band is narrow."""

    real = np.float64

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
        weighted = _as_complex(vectors) * self._weights
        return np.ascontiguousarray((self._correlation @ weighted.T).T * self._weights).view(float)

    def matches(self, exact: CovarianceOperator) -> bool:
        """Whether what is left out, far leakage and mirror images included, is negligible on random probes."""
        weights = np.repeat(self._weights, 2)
        probes = np.random.Generator(np.random.Philox(0)).standard_normal((4, self.size)) / weights
        true = exact(probes) / weights
        return bool(np.sum((self(probes) / weights - true) ** 2) < _LEFT_OUT * np.sum(true**2))


class MatrixOperator:
    """The covariance operator as a full matrix, for a few bins of many segments."""

    real = np.float64

    def __init__(self, noise: Noise) -> None:
        setup, size = noise.setup, 2 * noise.setup.n_bins
        lagged = lagged_images(noise, np.eye(size)) / setup.averages
        self.size = setup.averages * size
        self._matrix, self.seconds = np.empty((self.size, self.size)), 1e-10 * self.size**2
        blocks = self._matrix.reshape(setup.averages, size, setup.averages, size)
        for row, segment in enumerate(setup.segments):
            blocks[row, :, row:] = later = lagged[:, setup.segments[row:] - segment]
            blocks[row:, :, row] = later.transpose(1, 2, 0)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self._matrix


def cheapest_operator(noise: Noise, seconds: float) -> CovarianceOperator | BandOperator | MatrixOperator:
    """A matrix if it pays and takes less than `seconds` to build; a band matrix must also prove right."""
    setup, exact = noise.setup, CovarianceOperator(noise)
    reach = math.ceil(1.5 * main_lobe(setup.window, setup.segment)) + 4
    entries = 3 * (2 * reach + 1) * setup.averages * setup.n_bins * math.ceil(setup.segment / setup.step / 2)
    if exact.seconds > 2 * _SECONDS_AN_ENTRY * entries and _BAND_VECTORS * exact.seconds < seconds:
        band = BandOperator(noise, reach)
        if band.matches(exact):
            return band
    vectors = 2 * setup.n_bins * (setup.averages + len(setup.dropped)) / setup.averages  # that the full matrix takes
    if exact.size <= _LARGEST_MATRIX and vectors < min(_USUAL_VECTORS, exact.size, seconds / exact.seconds):
        return MatrixOperator(noise)
    return exact
