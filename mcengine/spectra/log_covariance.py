"""The means and the covariance of the points of a log spectrum, for any model, with its gaps.

With H the transform of a point's detrended, windowed exponential, two segments whose middles lie τ apart have

    E X conj X' = ∫ H conj H' S exp(2 pi i f τ) df

and the covariance of two points is the mean of its square over their pairs of segments. H is narrow, so a few cells
of frequency around the point hold the integral. They are an eighth of a bin wide, and finer where a line in the model
gives the noise a longer memory. A long segment is followed at a lower rate, so no cost grows with its length.
"""

import functools
import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from mcengine.distributions.quadratic import circulant_eigenvalues, matched
from mcengine.options.shared import DETRENDS
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import mirrored
from mcengine.spectra.log_setup import LogSetup, lobe_of
from mcengine.spectra.windows import window_values

_FINE, _FINE_AT_DC = 8, 64  # cells to a bin, at least; and where the main lobe holds DC, at which a model may be steep
_NEAR = 8  # bins past the main lobe, within which the covariance is followed
_TABULATED = 2**14  # samples of the window, between which a cubic is right to 1e-13
_NOTHING = 1e-7  # of a point's power: cells at the ends that hold less are left out
_FORGOTTEN = 0.005  # of a point's variance, which correlations beyond the longest lag could still add
_UNCORRELATED = 5e-4  # points further apart than two that correlate less are taken as independent
_PAIRS, _FEWEST_SAMPLED = 2**12, 32  # of segments, which stand for all those of two points
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and beat with no spacing of segments
_MOST_SOLVED = 64  # segments of a point, up to which its eigenvalues are computed one by one


def _cubic(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Periodic `values` between their indices, by Lagrange's cubic."""
    index = np.floor(places).astype(int)
    t = places - index
    a, b, c, d = (values.take(index + shift, mode="wrap") for shift in (-1, 0, 1, 2))
    return (t - 1) * (t - 2) * (b * (t + 1) / 2 - a * t / 6) + t * (t + 1) * (d * (t - 1) / 6 - c * (t - 2) / 2)


def _power_of_two(least: float) -> int:
    return 1 << max(0, math.ceil(math.log2(least)))


@dataclass(frozen=True, eq=False)
class _Cells:
    """H √S of one point at the frequencies (first + i) / period, which may lie below 0 or above Nyquist."""

    period: int
    first: int
    values: np.ndarray

    def part(self, start: int, stop: int) -> np.ndarray:
        return self.values[start - self.first : stop - self.first]

    def images(self) -> list["_Cells"]:
        """Those of the conjugate DFT, which lie mirrored at 0 and at Nyquist."""
        first, values = 1 - self.first - self.values.size, self.values[::-1].conj()
        return [_Cells(self.period, first + shift, values) for shift in (0, self.period)]

    def lagged(self, other: "_Cells") -> np.ndarray | None:
        """E X conj X' at even steps of τ over the period, without its carrier; None if they share no cell."""
        start = max(self.first, other.first)
        stop = min(self.first + self.values.size, other.first + other.values.size)
        if stop <= start:
            return None
        product = self.part(start, stop) * other.part(start, stop).conj()
        size = _power_of_two(max(1024, 2 * product.size))
        shifted = np.zeros(size, complex)
        shifted[np.arange(product.size) - np.abs(product).argmax()] = product
        return np.fft.ifft(shifted, norm="forward")


class _Grids:
    """The model at the Fourier frequencies of a long period, and averaged for each shorter power of two."""

    def __init__(self, bound: BoundModel) -> None:
        setup = bound.setup
        self.period = _power_of_two(max(2 * setup.samples, min(8 * setup.samples, 2**20)))
        self._order, self.white = DETRENDS.index(setup.detrend), bound.white
        self._made = {} if self.white else {self.period: bound.grid(self.period)}

    def _grid(self, period: int) -> np.ndarray:
        if period not in self._made:
            finer = self._grid(2 * period)
            between = np.pad(finer[1::2], 1, mode="edge")
            self._made[period] = psd = finer[::2] / 2 + (between[:-1] + between[1:]) / 4
            if self._order:  # what is left of a slow drift falls as the square, or the fourth power, of its frequency
                psd[1] -= max(0, finer[1] - finer[2]) * (0.5 - 0.25**self._order) / 2
        return self._made[period]

    def at(self, period: int, cells: np.ndarray) -> np.ndarray:
        return np.ones(cells.size) if self.white else self._grid(period)[mirrored(cells, period)]

    def sharpened(self, period: int, gains: np.ndarray) -> np.ndarray:
        """Weights for the model at this period, which undo what its averaging adds where it is curved."""
        bend = np.diff(np.pad(gains, 1, mode="wrap"), 2)
        return np.maximum(gains - bend * (1 - (period / self.period) ** 2) / 12, 0)

    @functools.cached_property
    def octaves(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each octave starts, in cycles a sample, and the power in it."""
        starts = 1 << np.arange(self.period.bit_length() - 2)
        sums = starts if self.white else np.add.reduceat(self._made[self.period], starts)
        return starts / self.period, sums / self.period


class _Point:
    """One point, in units of the model at its frequency.

    `far` is the share of its `mean` that comes from beyond `_NEAR`, and `unseen` a bound on the share from above the
    frequencies that are followed at all. For white noise, those alias in with the right power.
    """

    def __init__(self, setup: LogSetup, index: int, grids: _Grids, level: float) -> None:
        self._grids, self._level, self._made = grids, level, dict[int, _Cells]()
        self.length, self.count = int(setup.lengths[index]), int(setup.counts[index])
        cycles, reach = float(setup.cycles[index]), lobe_of(setup.window) + _NEAR
        fine = _FINE if cycles * self.length >= lobe_of(setup.window) else _FINE_AT_DC
        self._base = base = min(grids.period, _power_of_two(fine * self.length))
        stride = max(1, _power_of_two(self.length / (_FINE * (cycles * self.length + reach))) // 2)
        size = base // stride
        cells = round(cycles * base) + np.arange(-size // 2, size // 2)
        self._first, self._response = int(cells[0]), self._transform(setup, cycles, stride, cells)
        gains = np.abs(self._response) ** 2
        power = grids.sharpened(base, gains) * grids.at(base, cells) / level
        self.mean = float(power.sum())
        near = np.abs(cells / base - cycles) * self.length <= reach
        self.far = 1 - float(power[near].sum()) / self.mean
        self.unseen = self._from_above(gains, cycles) / self.mean if stride > 1 and not grids.white else 0.0
        used = cells[near & (power > _NOTHING * power[near].sum())]
        self._range = max(cells[1], used[0] - 1), min(cells[-3], used[-1] + 1)
        self.period = base
        while self.period < min(grids.period, 4 * setup.samples) and self._remembers():
            self.period = min(grids.period, 4 * self.period)

    def _transform(self, setup: LogSetup, cycles: float, stride: int, cells: np.ndarray) -> np.ndarray:
        """H about the middle of the segment, from every `stride`th sample. For white noise its squares sum to 1."""
        times = np.arange(0, self.length, stride)
        if stride == 1:
            window = window_values.__wrapped__(setup.window, self.length)
        else:
            window = _cubic(window_values(setup.window, _TABULATED), times * (_TABULATED / self.length))
        taper = window * np.exp(-2j * np.pi * cycles * times)
        for trend in (np.ones(times.size), times - times.mean())[: DETRENDS.index(setup.detrend)]:
            taper -= trend * (trend @ taper / (trend @ trend))
        response = np.fft.ifft(taper, cells.size, norm="forward")[cells % cells.size]
        return (
            response * np.exp(-1j * np.pi * self.length / self._base * cells) / math.sqrt(cells.size * window @ window)
        )

    def _from_above(self, gains: np.ndarray, cycles: float) -> float:
        """What the side lobes bring in from there, if they go on falling as they do."""
        size = gains.size
        nearer, further = gains[size * 9 // 16 :].max(), gains[size * 5 // 8 :].max()
        slope = np.clip(math.log2(nearer / max(further, 1e-300)) - 0.5, 2, 20) if nearer > 0 else 2
        starts, powers = self._grids.octaves
        edge = size / 2 / self._base
        falls = (edge / 4 / np.maximum(starts - cycles, edge)) ** slope
        return float(2 * further * self._base * (falls * powers)[2 * starts > cycles + edge].sum() / self._level)

    def _remembers(self) -> bool:
        """Whether segments half a period apart still correlate."""
        power = np.abs(self.cells(self.period).values) ** 2
        lagged = np.abs(np.fft.rfft(power, _power_of_two(max(64, power.size)))) / self.mean
        return lagged[lagged.size * 3 // 4 :].max() ** 2 * self.count > _FORGOTTEN

    def cells(self, period: int) -> _Cells:
        if period not in self._made:
            ratio = period / self._base
            cells = np.arange(math.ceil(self._range[0] * ratio), math.floor(self._range[1] * ratio) + 1)
            values = _cubic(self._response, cells / ratio - self._first) * np.sqrt(self._grids.at(period, cells))
            self._made[period] = _Cells(period, int(cells[0]), values * math.sqrt(self.mean) / np.linalg.norm(values))
        return self._made[period]

    def release(self) -> None:
        self._made.clear()


def _mean_over_pairs(squares: np.ndarray, period: int, one: np.ndarray, other: np.ndarray) -> float:
    """The mean of a function of the lag, given over a period, for all pairs of these ascending times."""
    squares = np.fft.fftshift(squares)
    lags = (np.arange(squares.size) - squares.size // 2) * (period / squares.size)
    least, most = lags[squares >= 1e-6 * squares.max()][[0, -1]] + np.array([-1, 1]) * period / squares.size
    width = (most - least) / (other[1:17] - other[:-1][:16]).min(initial=np.inf) + 1
    if one.size > (count := max(_FEWEST_SAMPLED, int(_PAIRS / width))):
        one = one[(np.arange(0.5, count) * _GOLDEN % 1 * one.size).astype(int)]
    first, stop = other.searchsorted(one - most), other.searchsorted(one - least, side="right")
    partners = first[:, None] + np.arange((stop - first).max())
    apart = (one[:, None] - other.take(partners, mode="clip"))[partners < stop[:, None]]
    return float(np.interp(apart, lags, squares).sum() / (one.size * other.size))


class LogNoise:
    """The second moments of R at the points of a log set-up."""

    def __init__(self, bound: BoundModel) -> None:
        self.setup = setup = cast(LogSetup, bound.setup)
        self._grids = _Grids(bound)
        levels = np.ones(setup.n_bins) if bound.white else bound.psd
        self._points = [_Point(setup, i, self._grids, level) for i, level in enumerate(levels.tolist())]
        self._middles = functools.lru_cache(maxsize=32)(lambda length: setup.starts(length) + length / 2)
        #: A point's mean over the model: 1, but for leakage, detrending, and curvature within the main lobe.
        self.smear = np.array([point.mean for point in self._points])
        self.mean = np.ones(setup.n_bins) if bound.unbiased else self.smear
        for point, mean in zip(self._points, self.mean.tolist(), strict=True):
            point.release()
            point.mean = mean
        self.far = max(point.far for point in self._points)
        #: In standard deviations of a point, about.
        self.unseen = max(point.unseen * math.sqrt(point.count) for point in self._points)
        self.period = self._grids.period

    def _between(self, one: _Point, other: _Point) -> float:
        period = max(one.period, other.period)
        mine, theirs = one.cells(period), other.cells(period)
        lagged = [c for cells in (theirs, *theirs.images()) if (c := mine.lagged(cells)) is not None]
        middles = self._middles(one.length), self._middles(other.length)
        return sum(_mean_over_pairs(np.abs(c) ** 2, period, *middles) for c in lagged)

    @functools.cached_property
    def variance(self) -> np.ndarray:
        return np.array([self._between(point, point) for point in self._points])

    @functools.cached_property
    def correlation(self) -> np.ndarray:
        """Of the points' powers, as a full matrix."""
        spread, matrix = np.sqrt(self.variance), np.eye(len(self._points))
        for j, one in enumerate(self._points):
            for k in range(j + 1, len(self._points)):
                matrix[j, k] = matrix[k, j] = self._between(one, self._points[k]) / (spread[j] * spread[k])
                if matrix[j, k] < _UNCORRELATED:
                    break
            one.release()
        return matrix

    @property
    def relative_covariance(self) -> np.ndarray:
        """Of the points, each over its mean."""
        spread = np.sqrt(self.variance) / self.mean
        return self.correlation * np.outer(spread, spread)

    def whole_period(self, points: np.ndarray) -> int:
        """A period in which no segment of these points meets an image of another."""
        return max(_power_of_two(2 * self.setup.samples), *(self._points[j].period for j in points))

    def rows(self, index: int, period: int) -> tuple[int, np.ndarray]:
        """A matrix from the noise's independent normals, two a cell, to values whose squares sum to the point's R.

        The first number is that of the first normal that it needs.
        """
        point = self._points[index]
        cells = point.cells(period)
        numbers = cells.first + np.arange(cells.values.size)
        waves = cells.values * np.exp(2j * np.pi / period * np.outer(self._middles(point.length), numbers))
        places = mirrored(numbers, period)
        signs = np.where(numbers % period > period // 2, -1j, 1j)
        real = places % (period // 2) == 0  # DC and Nyquist have one normal
        matrix = np.zeros((np.ptp(places) + 1, 2, point.count), complex)
        parts = np.stack([waves * np.where(real, math.sqrt(2), 1), waves * signs * ~real]).transpose(2, 0, 1)
        np.add.at(matrix, places - places.min(), parts / math.sqrt(2 * point.count))
        return 2 * int(places.min()), matrix.reshape(-1, point.count).view(float).T

    def form(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The point's R as a sum of scales times chi-squared variables of so many degrees."""
        point = self._points[index]
        if point.count <= _MOST_SOLVED:
            rows = self.rows(index, self.whole_period(np.array([index])))[1]
            return np.maximum(np.linalg.eigvalsh(rows @ rows.T), 0), np.ones(len(rows))
        cells, spacing = point.cells(point.period), self.setup.spacing(point.length)
        lagged = cells.lagged(cells)
        assert lagged is not None
        lags = np.arange(0, min(point.period / 2, self.setup.samples), spacing) * (lagged.size / point.period)
        return matched(circulant_eigenvalues(_cubic(lagged, lags), point.count), point.mean, self.variance[index])
