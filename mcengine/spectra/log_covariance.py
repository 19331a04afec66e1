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

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.quadratic import circulant_eigenvalues, matched
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import mirrored
from mcengine.spectra.log_grids import ModelGrids, power_of_two
from mcengine.spectra.log_octaves import NEAR, PASS_BAND, cubic, halvings, sampled_taper
from mcengine.spectra.log_setup import EvenStarts, LogSetup, lobe_of
from mcengine.spectra.setup import MAX_SAMPLES

Times = np.ndarray | EvenStarts

_FINE, _FINE_AT_DC = 8, 64  # cells to a bin, at least; and where the main lobe holds DC, at which a model may be steep
_MANY_SEGMENTS = 10**5  # of a long record's point, whose mean then needs those finer cells too
_MOST_CELLS = 2**20  # of a point, if its record is too long to be held
_MOST_SPREAD = 2**8  # times a point's own period, over which the DFTs of its few segments may be drawn
_NOTHING = 1e-7  # of a point's power: cells at the ends that hold less are left out
_FORGOTTEN = 0.005  # of a point's variance, which correlations beyond the longest lag could still add
_UNCORRELATED = 5e-4  # points further apart than two that correlate less are taken as independent
_PAIRS, _FEWEST_SAMPLED = 2**12, 32  # of segments, which stand for all those of two points
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, and beat with no spacing of segments
_MOST_SOLVED = 64  # segments of a point, up to which its eigenvalues are computed one by one


@dataclass(frozen=True, eq=False)
class _Cells:
    """H √S of one point at the frequencies (first + i) / period, which may lie below 0 or above Nyquist."""

    period: int
    first: int
    values: np.ndarray

    def part(self, start: int, stop: int) -> np.ndarray:
        return self.values[start - self.first : stop - self.first]

    def images(self) -> list["_Cells"]:
        """The cells of the conjugate DFT, which lie mirrored at 0 and at Nyquist."""
        first, values = 1 - self.first - self.values.size, self.values[::-1].conj()
        return [_Cells(self.period, first + shift, values) for shift in (0, self.period)]

    def lagged(self, other: "_Cells") -> np.ndarray | None:
        """E X conj X' at even steps of τ over the period, without its carrier; None if they share no cell."""
        start = max(self.first, other.first)
        stop = min(self.first + self.values.size, other.first + other.values.size)
        if stop <= start:
            return None
        product = self.part(start, stop) * other.part(start, stop).conj()
        size = power_of_two(max(1024, 2 * product.size))
        shifted = np.zeros(size, complex)
        shifted[np.arange(product.size) - np.abs(product).argmax()] = product
        return np.fft.ifft(shifted, norm="forward")


class _Point:
    """One point, in units of the model at its frequency.

    `far` is the share of its `mean` that comes from beyond `NEAR`, and `unseen` a bound on the share from above the
    frequencies that are followed at all, or that a long record keeps when it is decimated. For white noise, the former
    alias in with the right power.
    """

    def __init__(self, setup: LogSetup, index: int, grids: ModelGrids, level: float) -> None:
        self._grids, self._level, self._made = grids, level, dict[int, _Cells]()
        self.length, self.count = int(setup.lengths[index]), int(setup.counts[index])
        cycles, reach = float(setup.cycles[index]), lobe_of(setup.window) + NEAR
        fine = _FINE if cycles * self.length >= lobe_of(setup.window) else _FINE_AT_DC
        fine = _FINE_AT_DC if setup.is_long and self.count > _MANY_SEGMENTS and not grids.white else fine
        self._base = base = min(grids.period, power_of_two(fine * self.length))
        stride = max(1, power_of_two(self.length / (_FINE * (cycles * self.length + reach))) // 2)
        size = base // stride
        cells = round(cycles * base) + np.arange(-size // 2, size // 2)
        response = self._transform(setup, index, stride, cells)
        gains = np.abs(response) ** 2
        power = grids.sharpened(base, gains) * grids.at(base, cells) / level
        self.mean = float(power.sum())
        near = np.abs(cells / base - cycles) * self.length <= reach
        self.far = 1 - float(power[near].sum()) / self.mean
        self.unseen = self._from_above(gains, cycles) / self.mean if stride > 1 and not grids.white else 0.0
        if setup.is_long and (times := int(halvings(setup)[index])):
            self.unseen += float(power[np.abs(cells / base) > PASS_BAND / 2**times].sum()) / self.mean
        used = cells[near & (power > _NOTHING * power[near].sum())]
        self._range = max(cells[1], used[0] - 1), min(cells[-3], used[-1] + 1)
        self._first = int(self._range[0]) - 1  # as far as the cubic reaches
        self._response = response[self._first - cells[0] : self._range[1] + 3 - cells[0]].copy()
        self._setup, self._hertz = setup, cycles * setup.fs
        self.is_compact = not setup.is_long or grids.period <= _MOST_SPREAD * base

    @functools.cached_property
    def period(self) -> int:
        """One that outlasts the noise's memory."""
        period, samples = self._base, self._setup.samples
        while period < min(self._grids.period, 4 * samples) and self._remembers(period):
            if samples > MAX_SAMPLES and self.cells(period).values.size > _MOST_CELLS // 4:
                raise InputError(
                    f"at {self._hertz:.4g} Hz the model has a line or a drift that lasts too long to be followed "
                    f"through {samples:,} samples; leave a band around it out with {option('exclude')}"
                )
            period = min(self._grids.period, 4 * period)
        self.release()
        return period

    def _transform(self, setup: LogSetup, index: int, stride: int, cells: np.ndarray) -> np.ndarray:
        """H about the middle of the segment, from every `stride`th sample. For white noise its squares sum to 1."""
        taper, energy = sampled_taper(setup, index, np.arange(0, self.length, stride))
        response = np.fft.ifft(taper, cells.size, norm="forward")[cells % cells.size]
        return response * np.exp(-1j * np.pi * self.length / self._base * cells) / math.sqrt(cells.size * energy)

    def _from_above(self, gains: np.ndarray, cycles: float) -> float:
        """The power that side lobes bring in from above, if they go on falling as they do."""
        size = gains.size
        nearer, further = gains[size * 9 // 16 :].max(), gains[size * 5 // 8 :].max()
        slope = np.clip(math.log2(nearer / max(further, 1e-300)) - 0.5, 2, 20) if nearer > 0 else 2
        starts, powers = self._grids.octaves
        edge = size / 2 / self._base
        falls = (edge / 4 / np.maximum(starts - cycles, edge)) ** slope
        return float(2 * further * self._base * (falls * powers)[2 * starts > cycles + edge].sum() / self._level)

    def _remembers(self, period: int) -> bool:
        """Whether segments half a period apart still correlate."""
        power = np.abs(self.cells(period).values) ** 2
        lagged = np.abs(np.fft.rfft(power, power_of_two(max(64, power.size)))) / self.mean
        return lagged[lagged.size * 3 // 4 :].max() ** 2 * self.count > _FORGOTTEN

    def cells(self, period: int) -> _Cells:
        if period not in self._made:
            ratio = period / self._base
            cells = np.arange(math.ceil(self._range[0] * ratio), math.floor(self._range[1] * ratio) + 1)
            values = cubic(self._response, cells / ratio - self._first) * np.sqrt(self._grids.at(period, cells))
            self._made[period] = _Cells(period, int(cells[0]), values * math.sqrt(self.mean) / np.linalg.norm(values))
        return self._made[period]

    def release(self) -> None:
        self._made.clear()


def _mean_over_pairs(squares: np.ndarray, period: int, one: Times, other: Times) -> float:
    """The mean of a function of the lag, given over a period, for all pairs of these ascending times."""
    squares = np.fft.fftshift(squares)
    lags = (np.arange(squares.size) - squares.size // 2) * (period / squares.size)
    least, most = lags[squares >= 1e-6 * squares.max()][[0, -1]] + np.array([-1, 1]) * period / squares.size
    width = (most - least) / np.diff(other.take(np.arange(min(17, other.size)))).min(initial=np.inf) + 1
    count = max(_FEWEST_SAMPLED, int(_PAIRS / width))
    places = np.arange(0.5, count) * _GOLDEN % 1 * one.size if one.size > count else np.arange(one.size)
    some = one.take(places.astype(int))
    first, stop = other.searchsorted(some - most), other.searchsorted(some - least, side="right")
    partners = first[:, None] + np.arange((stop - first).max())
    apart = (some[:, None] - other.take(partners, mode="clip"))[partners < stop[:, None]]
    return float(np.interp(apart, lags, squares).sum() / (some.size * other.size))


class LogNoise:
    """The second moments of R at the points of a log set-up."""

    def __init__(self, bound: BoundModel) -> None:
        self.setup = setup = cast(LogSetup, bound.setup)
        self._grids = ModelGrids(bound)
        levels = np.ones(setup.n_bins) if bound.white else bound.psd
        self._points = [_Point(setup, i, self._grids, level) for i, level in enumerate(levels.tolist())]
        self._middles = functools.lru_cache(maxsize=32)(lambda length: setup.segments(length) + length / 2)
        #: A point's mean over the model: 1, but for leakage, detrending, and curvature within the main lobe.
        self.smear = np.array([point.mean for point in self._points])
        self.mean = np.ones(setup.n_bins) if bound.unbiased else self.smear
        for point, mean in zip(self._points, self.mean.tolist(), strict=True):
            point.mean = mean
        self.far = max(point.far for point in self._points)
        #: In standard deviations of a point, about.
        self.unseen = max(point.unseen * math.sqrt(point.count) for point in self._points)
        self.period = self._grids.period
        #: Whether `rows` is affordable: gaps may leave a point a few short segments, far apart in a long record.
        self.compact = np.array([point.is_compact for point in self._points])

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
        """The correlation of the points' powers, as a full matrix."""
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
        """The covariance of the points, each over its mean."""
        spread = np.sqrt(self.variance) / self.mean
        return self.correlation * np.outer(spread, spread)

    def whole_period(self, points: np.ndarray) -> int:
        """A period in which no segment of these points meets an image of another."""
        return max(power_of_two(2 * self.setup.samples), *(self._points[j].period for j in points))

    def rows(self, index: int, period: int) -> tuple[int, np.ndarray]:
        """A matrix from the noise's independent normals, two a cell, to values whose squares sum to the point's R.

        The first number is that of the first normal that it needs.
        """
        point = self._points[index]
        cells, middles = point.cells(period), self._middles(point.length).take(np.arange(point.count))
        numbers = cells.first + np.arange(cells.values.size)
        waves = cells.values * np.exp(2j * np.pi / period * np.outer(middles, numbers))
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
        if point.count <= _MOST_SOLVED and point.is_compact:
            rows = self.rows(index, self.whole_period(np.array([index])))[1]
            return np.maximum(np.linalg.eigvalsh(rows @ rows.T), 0), np.ones(len(rows))
        cells, spacing = point.cells(point.period), self.setup.spacing(point.length)
        lagged = cells.lagged(cells)
        assert lagged is not None
        lags = np.arange(0, min(point.period / 2, self.setup.samples), spacing) * (lagged.size / point.period)
        return matched(circulant_eigenvalues(cubic(lagged, lags), point.count), point.mean, self.variance[index])
