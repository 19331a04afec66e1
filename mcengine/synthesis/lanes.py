"""Series and their spectra with one realization to a lane: the fast form of the time route, and all of the zoom."""

import abc
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcengine.spectra.covariance import mirrored, trend_basis, window_energy
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values
from mcengine.spectra.wosa import median_bias
from mcengine.synthesis.coupling import Coupling, Rows
from mcengine.synthesis.period import Cells
from mcengine.synthesis.streams import drawn_normals, given_normals
from mcengine_kernels import LANES, RADICES

#: The noise's mean power over that of the weakest bin, up to which an FFT's rounding stays below 1e-4 of that bin.
SINGLE_RANGE = 1e8
MOST_ROWS = 2**21  # of an array of lanes, which is then 134 MB; each thread holds up to three
_CACHED_ROWS = 4096  # so many go from one kernel to the next within L2


def is_fast(length: int) -> bool:
    """Whether the kernels can transform a real series of this length."""
    rest = length // 2
    for radix in RADICES:
        while rest % radix == 0:
            rest //= radix
    return length % 2 == 0 and rest == 1


def _powers_held(setup: Setup) -> int:
    return setup.n_bins * max(16, setup.averages) if setup.average == "median" else 0


def _chirped_length(length: int, bins: np.ndarray) -> int:
    """Of the complex transform that gives these bins of any length."""
    return fast_length(length + int(bins[-1] - bins[0]))


def suits_lanes(setup: Setup, period: int, segment: int | None = None) -> bool:
    """Whether the kernels take this set-up in bounded memory, on a series of `period` samples; or its zoom."""
    chirped = 0 if is_fast(segment or setup.segment) else 2 * _chirped_length(setup.segment, setup.bins)
    return max(period, chirped, _powers_held(setup)) <= MOST_ROWS


def _transform_seconds(length: int) -> float:
    return 1e-9 * length * (0.15 + 0.028 * math.log2(max(1, length)))


def series_seconds(normals: int, period: int) -> float:
    """A rough cost of one series. A `period` of 0 is white noise."""
    return 6e-10 * normals + _transform_seconds(period)


def lane_seconds(setup: Setup, normals: int, period: int, segment: int, factors: int = 0) -> float:
    """The same with its spectrum."""
    per_bin = 1e-9 * (0.3 + 0.05 * factors + (0.5 if setup.average == "median" else 0))
    each = (
        _transform_seconds(segment)
        if is_fast(segment)
        else 2 * _transform_seconds(2 * _chirped_length(segment, setup.bins))
    )
    return series_seconds(normals, period) + setup.averages * (each + per_bin * setup.n_bins)


def pairs_of(values: np.ndarray) -> np.ndarray:
    """Complex values as float32, with a last axis for their two parts."""
    return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)


class SeriesBatch(NamedTuple):
    """Some groups of those that were asked for. The arrays are float32 (groups, rows, LANES)."""

    groups: slice
    normals: np.ndarray  # at least those that are held
    series: np.ndarray  # it may go on past its samples


@dataclass(frozen=True, eq=False)
class LaneSeries:
    """Gaussian series of `samples` values. `colour` holds the fields of the kernel's `Colour`; white noise has none.

    The kernel draws normals as it goes, but for the first `held`: those that are coupled, and before them any `spare`.
    """

    samples: int
    period: int
    dimension: int
    held: int
    colour: tuple[np.ndarray, ...] | None = None
    coupling: Coupling | None = None

    @classmethod
    def white(cls, samples: int) -> "LaneSeries":
        return cls(samples, samples, samples, samples)

    @classmethod
    def of(cls, periodic: Cells, samples: int) -> "LaneSeries":
        """Its variance is the mean of the PSD."""
        return cls.of_cells(periodic, samples, periodic.period, range(periodic.period // 2 + 1))

    @classmethod
    def of_cells(
        cls,
        periodic: Cells,
        samples: int,
        period: int,
        cells: range,
        shift: int = 0,
        origin: int = 0,
        spare: int = 0,
    ) -> "LaneSeries":
        """Some coefficients of the noise, moved down by `shift`, at `period` samples to its own period.

        The series starts at the noise's sample `origin`. Cells past the noise's Nyquist frequency are images. The first
        `spare` normals are left for other uses.
        """
        from mcengine_kernels.fourier import plan_fourier

        half = period // 2
        own = np.stack([np.arange(half // 2 + 1), half - np.arange(half // 2 + 1)], axis=1)
        places = plan_fourier(half).places[own % half]
        order = np.argsort(places.min(axis=1))  # both streams of writes then run straight through the memory
        own, places = own[order], places[order]
        j = own + shift
        cell, used = mirrored(j, periodic.period), (j >= cells.start) & (j < cells.stop)
        amplitudes = np.sqrt(periodic.psd[cell] * used / (2 * periodic.period))[..., None] * np.ones(2)
        amplitudes[2 * cell % periodic.period == 0] *= (math.sqrt(2), 0)
        amplitudes[2 * (j % periodic.period) > periodic.period, 1] *= -1

        first = -(-spare // 2)
        numbers, coupling = periodic.number(cell[used], origin, first)
        # A coefficient that is not used repeats the pair before it, which costs no draw.
        pairs = numbers[np.maximum(np.cumsum(used) - 1, 0)].reshape(own.shape)
        roots = pairs_of(np.exp(2j * np.pi * own[:, 0] / period))
        colour = pairs, amplitudes.astype(np.float32), roots, places.astype(np.uint32)
        return cls(
            samples, period, 2 * int(pairs.max()) + 2, coupling.size if coupling else 2 * first, colour, coupling
        )

    @property
    def coupling_seconds(self) -> float:
        return self.coupling.seconds if self.coupling else 0.0

    def drawn(self, seed: int, stream: int, first: int, groups: int) -> Iterator[SeriesBatch]:
        """The realizations from `first`, a multiple of LANES, in batches that suit the cache."""
        for some in self._batches(groups):
            start, count = first + some.start * LANES, some.stop - some.start
            held = drawn_normals(self.held, self.coupling, seed, stream, start, count)
            yield SeriesBatch(some, held, self._coloured(seed, int(stream), start, held))
            del held

    def given(self, normals: np.ndarray) -> Iterator[SeriesBatch]:
        """The same for float32 (groups, dimension, LANES)."""
        for some in self._batches(len(normals)):
            held = given_normals(self.dimension, self.coupling, normals[some])
            yield SeriesBatch(some, held, self._coloured(0, 0, 0, held))

    def _batches(self, groups: int) -> Iterator[slice]:
        size = max(1, _CACHED_ROWS // self.period)
        return (slice(start, min(groups, start + size)) for start in range(0, groups, size))

    def _coloured(self, seed: int, stream: int, first: int, held: np.ndarray) -> np.ndarray:
        if self.colour is None:
            return held
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.fourier import plan_fourier
        from mcengine_kernels.series import Colour, synthesise

        series = rows(len(held), max(self.samples, self.period))
        synthesise(Colour(*self.colour), plan_fourier(self.period // 2), seed, stream, first, held, series)
        return series


def _packed(length: int, bins: np.ndarray) -> tuple[np.ndarray, ...]:
    """The kernel's places, weights, chirp and response, for a transform of half the length."""
    from mcengine_kernels.fourier import plan_fourier

    places = plan_fourier(length // 2).places[np.stack([length // 2 - bins, bins], axis=1)]
    return places, (1 + np.outer(np.exp(-2j * np.pi * bins / length), [-1j, 1j])) / 2, np.empty(0), np.empty(0)


def _chirped(length: int, bins: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same for any length. Transforming twice with one sign reverses the order."""
    from mcengine_kernels.fourier import plan_fourier

    def chirp(n: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.pi * (n * n % (2 * length)) / length)

    size = _chirped_length(length, bins)
    distances, response = np.arange(size) + bins[0] - length + 1, np.empty(size, complex)
    response[plan_fourier(size).places] = np.fft.ifft(np.roll(chirp(distances), distances[0]))
    weights = np.outer(chirp(bins).conj(), [1, 0])
    return np.outer(-bins % size, [1, 1]), weights, chirp(np.arange(length)).conj(), response


@dataclass(frozen=True, eq=False)
class LaneWelch:
    """Spectra of series in lanes. `segments` holds the fields of the kernel's `Segments`."""

    segments: dict[str, Any]
    length: int  # of a segment
    median: bool

    @classmethod
    def of(cls, setup: Setup, gain: np.ndarray) -> "LaneWelch":
        """For noise of unit variance, the spectrum's mean is `gain`."""
        window = window_values(setup.window, setup.segment)
        shapes = np.array([[window, *(shape for trend in trend_basis(setup) for shape in (trend, trend * window))]])
        starts = setup.segments * setup.step
        return cls.of_shapes(setup, gain, setup.segment, setup.bins, starts, np.zeros_like(starts), shapes)

    @classmethod
    def of_shapes(
        cls,
        setup: Setup,
        gain: np.ndarray,
        length: int,
        bins: np.ndarray,
        starts: np.ndarray,
        kinds: np.ndarray,
        shapes: np.ndarray,
        *,
        phases: np.ndarray | None = None,
        patterns: np.ndarray | None = None,
    ) -> "LaneWelch":
        """The set-up's spectrum from these `bins` of transforms of another `length`.

        They are multiplied by `phases`, (segments, bins), before factors add their `patterns`, (bins, factors).
        """
        median = setup.average == "median"
        count = median_bias(setup.averages) if median else setup.averages
        scale = np.sqrt(gain / (count * window_energy(setup.window, setup.segment)))[:, None]
        places, weights, chirp, response = (_packed if is_fast(length) else _chirped)(length, bins)
        segments = {
            "starts": starts.astype(np.int64),
            "kinds": kinds.astype(np.int64),
            "shapes": np.ascontiguousarray(shapes, np.float32),
            "places": places.astype(np.uint32),
            "weights": pairs_of(weights * scale * (np.ones((1, 1)) if phases is None else phases)[..., None]),
            "patterns": pairs_of(np.empty((bins.size, 0)) if patterns is None else patterns * scale),
            "chirp": pairs_of(chirp),
            "response": pairs_of(response),
        }
        return cls(segments, length, median)

    @property
    def n_bins(self) -> int:
        return len(self.segments["places"])

    def measure(
        self,
        series: np.ndarray,
        out: np.ndarray,
        start: int = 0,
        factors: np.ndarray | None = None,
        *,
        unaveraged: bool = False,
    ) -> None:
        """Fill `out`, float32 (groups, bins, LANES), with the spectra of the series from their sample `start`."""
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.fourier import plan_fourier
        from mcengine_kernels.series import Segments, welch
        from mcengine_kernels.sorting import buffer_rows, sort_schedule

        segments = Segments(**{**self.segments, "starts": self.segments["starts"] + start})
        if segments.starts[-1] + segments.shapes.shape[-1] > series.shape[1]:
            raise ValueError(f"a series of {series.shape[1]} samples ends before its last segment")
        count = segments.starts.size if self.median else 1
        schedule = sort_schedule(count)[: None if self.median else 0]
        windowed, chirped = rows(self.length), len(segments.response)
        powers = rows(self.n_bins if self.median else 0, buffer_rows(count))
        scratch = windowed, rows(2 * chirped) if chirped else windowed, powers
        factors = series if factors is None else factors  # it is then not read
        welch(segments, plan_fourier(chirped or self.length // 2), schedule, scratch, series, factors, unaveraged, out)


class OfSeries(abc.ABC):
    """A `Source` of whatever it measures in its `series`."""

    series: LaneSeries

    @property
    def dimension(self) -> int:
        return self.series.dimension

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        return self._measured(groups, self.series.drawn(seed, stream, first, groups))

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._measured(len(normals), self.series.given(normals))

    @abc.abstractmethod
    def _measured(self, groups: int, batches: Iterator[SeriesBatch]) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class LaneSource(OfSeries):
    """Normalised spectra by way of series in lanes. `far` makes the segments' factors from the spare normals."""

    route: str
    series: LaneSeries
    welch: LaneWelch
    far: Rows | None
    seconds: float
    errors: dict[str, float]
    unaveraged: bool = False

    def _measured(self, groups: int, batches: Iterator[SeriesBatch]) -> np.ndarray:
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.sparse import Sparse, multiply

        each = 2 * len(self.welch.segments["starts"]) if self.unaveraged else 1
        out, factors = rows(groups, self.welch.n_bins * each), None
        for some, normals, series in batches:
            if self.far:
                multiply(Sparse(*self.far), normals, factors := rows(len(normals), self.far[0].size))
            self.welch.measure(series, out[some], factors=factors, unaveraged=self.unaveraged)
            del normals, series  # the next batch then gets the same memory, which is still in the cache
        return out
