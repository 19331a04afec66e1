"""Noise with sharp features on a short period, by correlating its Fourier coefficients.

Noise with independent coefficients is periodic, and a narrow line then needs a period of many times the series. But
take the true noise, and fade its end into its start over the rest of a short period. That leaves the series untouched,
whatever the model. The coefficients of the faded noise are correlated with a few dozen neighbours, so a banded Cholesky
factor makes them from independent normals. The fade keeps the power constant, so where the model is smooth the
correlations vanish, and cost nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from mcengine.spectra.covariance import Noise, mirrored

NEAR_TOLERANCE = 1e-5  # of a bin's power, that may be wrong in what its neighbours share
_NEGLIGIBLE = NEAR_TOLERANCE / 30  # for each of the errors that are cheap to make small
_SMOOTHNESS = 8  # derivatives of the fade that vanish at its ends; its transform is then shortest at 1e-13
_FADE_SAMPLES = 2048  # of a period, on which the fade's transform is computed
_LEAST_TAIL, _MOST_TAIL = 1e-20, 1e-9  # of the transform's power, that is cut off; the series then ripples by 1e-4
_JITTER = 3e-14  # of a coefficient's power: keeps the factorisation clear of rounding, and covers single precision
_VALUES_AT_ONCE = 2**20

Rows = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # the fields of the kernel's `Sparse`


def sparse_rows(targets: np.ndarray, columns: np.ndarray, weights: np.ndarray, kept: np.ndarray) -> Rows:
    """A sparse matrix from (rows, width) arrays, of which the `kept` entries count."""
    offsets = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return targets.astype(np.int64), offsets, columns[kept].astype(np.uint32), weights[kept].astype(np.float32)


def sparse_seconds(rows: Rows) -> float:
    return 1e-9 * (0.3 * rows[0].size + 0.03 * rows[2].size)


@dataclass(frozen=True, eq=False)
class Coupling:
    """Turns independent normals into correlated ones: the Cholesky factor, then each pair's change of phase."""

    factor: Rows
    turn: Rows

    @property
    def size(self) -> int:
        """The number of leading normals that it acts on."""
        return int(self.turn[0].max()) + 1

    @property
    def seconds(self) -> float:
        return sparse_seconds(self.factor) + sparse_seconds(self.turn)

    def apply(self, normals: np.ndarray) -> None:
        """Correlate the normals in place, as float32 (groups, dimension, LANES)."""
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.sparse import Sparse, multiply

        mixed = rows(len(normals), self.factor[0].size)
        multiply(Sparse(*self.factor), normals, mixed)
        multiply(Sparse(*self.turn), mixed, normals)


def _fade_transform(flat: float, fine: int, tail: float) -> np.ndarray:
    """The unit-power transform of a fade that is 1 over the share `flat` of the period, `fine` points a coefficient."""
    times = np.abs(np.fft.fftfreq(fine * _FADE_SAMPLES, 1 / fine))
    progress = special.betainc(_SMOOTHNESS, _SMOOTHNESS, np.clip((times - flat / 2) / (1 - flat), 0, 1))
    transform = np.fft.rfft(np.cos(np.pi / 2 * progress)).real
    beyond = np.cumsum(transform[::-1] ** 2)[::-1]
    reach = -(-np.count_nonzero(beyond > tail * beyond[0]) // fine)
    both = transform[np.abs(np.arange(-reach * fine, reach * fine + 1))]
    return both / np.linalg.norm(both)


def _running(extreme: np.ufunc, values: np.ndarray, reach: int) -> np.ndarray:
    """The least or the greatest of the values within at least `reach` of each."""
    width = 1 << (2 * reach).bit_length()
    result = np.pad(values, (width // 2, width // 2 - 1), "edge")
    for shift in range(width.bit_length() - 1):
        result = extreme(result[: -(1 << shift)], result[1 << shift :])
    return result


class Crossfade:
    """The faded noise of one period."""

    def __init__(self, noise: Noise, period: int) -> None:
        setup, self.period = noise.setup, period
        self._fine = max(2, -(-noise.reference.period // period))
        self._middle, flat = setup.samples // 2, (setup.samples + 1) / period
        model = noise.grid(self._fine * period)
        #: The mean periodogram of each bin.
        self.variance = noise.covariance(model, self._fine * period).variance[setup.bins]

        # What the cut transform spills of a loud coefficient lands among its neighbours.
        coarse = np.maximum.reduceat(model, np.arange(period // 2 + 1) * self._fine)
        widest = _fade_transform(flat, self._fine, _LEAST_TAIL).size // (2 * self._fine)
        spilt = noise.covariance(_running(np.maximum, coarse, widest), period).variance[setup.bins]
        loudness = float(np.max(spilt / noise.whole.variance))
        tail = min(_MOST_TAIL, max(_LEAST_TAIL, _NEGLIGIBLE / loudness))
        self._transform = _fade_transform(flat, self._fine, tail)
        #: How many coefficients to either side a frequency spreads.
        self.reach = self._transform.size // (2 * self._fine)

        # Images of coefficients up to twice the reach below DC take part.
        edge = 3 * self.reach * self._fine
        model = model[mirrored(np.arange(-edge, model.size + edge), self._fine * period)]
        self._seen = sliding_window_view(model, self._transform.size)[:: self._fine]
        cells, weights = slice(2 * self.reach, 2 * self.reach + period // 2 + 1), self._transform**2
        #: The power of each coefficient, from 0 to Nyquist.
        self.psd = np.einsum("jf,f->j", self._seen[cells], weights)
        # By Bessel's inequality a coefficient's squared correlations sum to no more than the model's variance under it.
        squares = np.einsum("jf,f->j", sliding_window_view(model**2, weights.size)[:: self._fine][cells], weights)
        #: Which coefficients are correlated.
        self.rough = squares > (1 + NEAR_TOLERANCE) * self.psd**2
        self.rough &= self.psd > _NEGLIGIBLE * noise.whole.variance.min() / period
        #: At most so much of each one's power is shared with others.
        self.shared = np.where(self.rough, np.minimum(self.psd, squares / np.maximum(self.psd, 1e-300) - self.psd), 0)
        self._floor = np.maximum(_running(np.minimum, coarse, self.reach), noise.whole.variance.min())
        self.covariance = noise.covariance(self.psd, period)
        cancelled = float(np.max(self.covariance.variance[setup.bins] / noise.whole.variance))
        #: The share of a bin's power that may be wrong, besides the correlations that `NEAR_TOLERANCE` lets go.
        self.error = tail * loudness + _JITTER * cancelled + _NEGLIGIBLE

    def is_rough(self, first: np.ndarray, width: int) -> np.ndarray:
        """Whether any of the `width` coefficients from each `first` is correlated."""
        count = np.cumsum(self.rough[mirrored(np.arange(first.min() - 1, first.max() + width), self.period)])
        return count[first - first.min() + width] > count[first - first.min()]

    def _products(self, cells: np.ndarray) -> np.ndarray:
        """The covariance of each of these coefficients with itself and the next ones, up to twice the reach."""
        transform, size = self._transform, self._transform.size
        shifted = sliding_window_view(np.pad(transform, (size - 1, 0)), size)[:: -self._fine]
        weights, pieces = (shifted * transform).T, np.array_split(cells, 1 + cells.size * size // _VALUES_AT_ONCE)
        return np.concatenate([self._seen[piece + 2 * self.reach] @ weights for piece in pieces])

    def _correlations(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's correlations with those that follow it, (cells, width), for real and for imaginary parts."""
        width, count = 2 * self.reach + 1, cells.size
        products, other = self._products(cells), np.minimum(np.arange(count)[:, None] + np.arange(width), count - 1)

        def at(table: np.ndarray, distance: np.ndarray) -> np.ndarray:
            return np.take_along_axis(table, np.minimum(distance, width - 1), axis=1) * (distance < width)

        direct, total = at(products, cells[other] - cells[:, None]), cells[other] + cells[:, None]
        images, low = at(products, self.period - total), cells < width
        images[low] += at(self._products(-cells[low]), total[low])
        real = 2 * cells % self.period == 0  # DC and Nyquist have all their power in the real part
        spread = np.sqrt(self.psd[cells] * np.where(real, 2, 1))
        re, im = ((direct + sign * images) / (spread[:, None] * spread[other]) for sign in (1, -1))
        im[real, 0] = 1
        return re, im

    def coupling(self, cells: np.ndarray, first: int, origin: float) -> Coupling:
        """The coupling of ascending cells whose normal pairs count from `first`, with phases about sample `origin`."""
        from scipy.linalg import cholesky_banded

        count, back = cells.size, np.arange(min(cells.size, 2 * self.reach + 1))[::-1]
        earlier, weights = np.arange(count)[:, None] - back, np.empty((count, 2, back.size))
        for part, correlations in enumerate(self._correlations(cells)):
            correlations[:, 0] += _JITTER
            factor = cholesky_banded(correlations.T[: back.size], lower=True, check_finite=False)
            weights[:, part] = factor[back, earlier] * (earlier >= 0)
        allowed = _NEGLIGIBLE * np.minimum(1, self._floor[cells] / self.psd[cells])
        kept = np.cumsum(weights**2, axis=2) > allowed[:, None, None]
        columns = 2 * (first + np.maximum(earlier, 0))[:, None] + np.arange(2)[:, None]
        rows = np.arange(2 * count)
        factor = sparse_rows(rows, *(x.reshape(2 * count, -1) for x in (columns, weights, kept)))

        angle = 2 * math.pi * (cells * (origin - self._middle) % self.period) / self.period
        turns = np.stack([np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)], axis=1).reshape(-1, 2)
        targets, sources = 2 * first + rows, rows[:, None] // 2 * 2 + np.arange(2)
        return Coupling(factor, sparse_rows(targets, sources, turns, np.ones(turns.shape, bool)))
