"""The time route: synthesise the series, window, FFT, average. It serves any set-up."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.common.errors import InputError
from mcengine.spectra.covariance import Noise
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.setup import Setup
from mcengine.spectra.wosa import segment_transforms, wosa
from mcengine.synthesis.lanes import (
    MOST_ROWS,
    SINGLE_RANGE,
    LaneSeries,
    LaneSource,
    LaneWelch,
    is_fast,
    lane_seconds,
    suits_lanes,
)
from mcengine.synthesis.period import STRETCHES, FourierCells, Periodic, common_period, plain_period
from mcengine.synthesis.streams import given_normals
from mcengine_kernels import LANES

_DOUBLE_RANGE = 1e24  # as `SINGLE_RANGE` is for single precision
_MOST_ROUNDING = 1e-4  # of a bin's mean, at which the errors of a period can still be told
_DOUBLE_COST = 1.5  # over single precision
_SHORT_ROW, _LONG_ROW = 2**15, 2**23  # samples: 16 such rows fit in the cache, and 4 such in memory


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Gaussian series of `samples` values, cut from a longer period. No `amplitude` means unit white noise."""

    samples: int
    period: int
    amplitude: np.ndarray | None

    @classmethod
    def of(cls, psd: np.ndarray, period: int, samples: int, dtype: type = np.float64) -> "Synthesis":
        """The synthesis of a one-sided PSD at the period's Fourier frequencies, for a rate of 1."""
        amplitude = np.repeat(np.sqrt(psd * (period / 4)), 2)
        amplitude[:2] *= (math.sqrt(2), 0)  # DC and Nyquist are real
        if period % 2 == 0:
            amplitude[-2:] *= (math.sqrt(2), 0)
        return cls(samples, period, amplitude.astype(dtype))

    @property
    def dimension(self) -> int:
        """The number of independent standard normals behind one series."""
        return self.samples if self.amplitude is None else self.amplitude.size

    def in_lanes(self) -> LaneSeries | None:
        """Series of the same law, several times faster, if the kernels take their length and precision."""
        if self.period > MOST_ROWS:
            return None
        if self.amplitude is None:
            return LaneSeries.white(self.samples)
        if self.amplitude.dtype != np.float32 or not is_fast(self.period):
            return None
        power = np.square(self.amplitude, dtype=float).reshape(-1, 2).sum(axis=1) / self.period
        return LaneSeries.of(FourierCells(self.period, power, None), self.samples)

    def series(self, seed: int, stream: int, first: int, count: int) -> np.ndarray:
        """Realizations `first` onwards, as the rows of an array of `samples` columns or more."""
        from mcengine_kernels.normals import fill_normals

        normals = np.empty((count, -(-self.dimension // (4 * LANES)) * 4 * LANES), np.float32)
        fill_normals(normals, seed, int(stream), first)
        return self._coloured(normals)

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """The series that float32 (groups, dimension, LANES) give, as `groups * LANES` rows like those of `series`."""
        by_row = given_normals(self.dimension, None, normals).swapaxes(1, 2)
        return self._coloured(np.ascontiguousarray(by_row).reshape(-1, self.dimension))

    def _coloured(self, normals: np.ndarray) -> np.ndarray:
        import scipy.fft

        from mcengine_kernels.wosa import colour

        if self.amplitude is None:
            return normals
        parts = np.empty((len(normals), self.dimension), self.amplitude.dtype)
        colour(normals, self.amplitude, parts)
        return scipy.fft.irfft(parts.view(np.result_type(parts, 1j)), self.period, overwrite_x=True)


@dataclass(frozen=True, eq=False)
class TimeSource:
    """Normalised spectra by SciPy's FFT, for double precision, or a series too long for sixteen at once."""

    setup: Setup  # at a rate of 1
    synthesis: Synthesis
    gain: np.ndarray  # from a PSD to R
    seconds: float
    errors: dict[str, float]
    unaveraged: bool = False
    route = "time"

    @property
    def dimension(self) -> int:
        return self.synthesis.dimension

    @property
    def _rows(self) -> int:
        return self.setup.n_bins * (2 * self.setup.averages if self.unaveraged else 1)

    def _measured(self, series: np.ndarray) -> np.ndarray:
        """A column for each series."""
        if not self.unaveraged:
            return (wosa(series, self.setup) * self.gain).T
        scale = np.sqrt(self.gain / self.setup.segment)[:, None]
        each = (np.ascontiguousarray(segment_transforms(row, self.setup).T) * scale for row in series)
        return np.column_stack([transforms.view(float).ravel() for transforms in each])

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        out = rows(len(normals), self._rows)
        for group in range(len(normals)):
            out[group] = self._measured(self.synthesis.from_normals(normals[group : group + 1]))
        return out

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        out = rows(groups, self._rows)
        # SciPy's FFT is several times faster on four or more series at once, if memory allows.
        period = self.synthesis.period
        lanes = LANES if period < _SHORT_ROW else 4 if period < _LONG_ROW else 1
        for start in range(0, groups * LANES, lanes):
            series = self.synthesis.series(seed, stream, first + start, lanes)
            group, lane = divmod(start, LANES)
            out[group, :, lane : lane + lanes] = self._measured(series)
        return out


def _row_seconds(setup: Setup, period: int, white: bool) -> float:
    per_sample = 0.8 if white else 1.5 + 0.15 * math.log2(period)
    rough = 1 if fast_length(setup.segment) == setup.segment else 3
    per_windowed = 1 + 0.1 * rough * math.log2(setup.segment)
    return 1e-9 * (period * per_sample + setup.averages * (setup.segment * per_windowed + 2 * setup.n_bins))


def time_seconds(setup: Setup, period: int, *, white: bool) -> float:
    """A rough cost of one realization. It is a formula, so that every machine makes the same plan."""
    if suits_lanes(setup, period):
        return lane_seconds(setup, period, 0 if white else period, setup.segment)
    return _row_seconds(setup, period, white)


def _in_lanes(noise: Noise, periodic: Periodic | None) -> LaneSource:
    setup = noise.setup
    if periodic is None:
        series, gain, errors = LaneSeries.white(setup.samples), np.ones(setup.n_bins), {}
    else:
        series = LaneSeries.of(periodic, setup.samples)
        gain, errors = noise.mean / periodic.variance, periodic.errors
    seconds = time_seconds(setup, series.period, white=periodic is None)
    return LaneSource("time", series, LaneWelch.of(setup, gain), None, seconds + series.coupling_seconds, errors)


def _weakest(noise: Noise) -> float:
    if noise.rounding <= _MOST_ROUNDING:
        return float(noise.variance.min())
    return float(max(noise.shape.min(), np.min(noise.variance - noise.reference.floor(noise.setup.bins))))


def _by_rows(noise: Noise, synthesis: Synthesis, gain: np.ndarray, cost: float, errors: dict[str, float]) -> TimeSource:
    seconds = _row_seconds(noise.setup, synthesis.period, noise.white) * cost
    return TimeSource(dataclasses.replace(noise.setup, fs=1.0), synthesis, gain, seconds, errors)


def plan_times(noises: Sequence[Noise]) -> list[TimeSource | LaneSource]:
    """The sources for one noise as several windows see it. The same normals give all of them the same series."""
    setup, reference, model = noises[0].setup, noises[0].reference, noises[0].model
    if noises[0].white:
        if suits_lanes(setup, setup.samples):
            return [_in_lanes(noise, None) for noise in noises]
        synthesis = Synthesis(setup.samples, setup.samples, None)
        return [_by_rows(noise, synthesis, np.full(setup.n_bins, 0.5), 1, {}) for noise in noises]

    vouched, weakest = max(noise.rounding for noise in noises) <= _MOST_ROUNDING, min(map(_weakest, noises))
    if reference.power > _DOUBLE_RANGE * weakest:
        raise InputError(
            f"model {model.label} has over {_DOUBLE_RANGE:g} times more power outside the band than in "
            "its weakest bin: no series in double precision can hold such noise"
        )
    single, found = reference.power < SINGLE_RANGE * weakest, None
    if vouched:  # else the covariance is lost in rounding, and nothing shorter than the reference can be checked
        periods = [2 * fast_length(math.ceil(stretch * setup.samples / 2)) for stretch in STRETCHES]
        may_fade = single and suits_lanes(setup, 2 * setup.samples)
        found = common_period(noises, periods, everywhere=True, may_fade=may_fade)
    pairs = list(zip(noises, found or [plain_period(noise, reference.period) for noise in noises], strict=True))
    periodic = pairs[0][1]
    if periodic.fade or (vouched and single and is_fast(periodic.period) and suits_lanes(setup, periodic.period)):
        return [_in_lanes(*pair) for pair in pairs]
    synthesis = Synthesis.of(periodic.psd, periodic.period, setup.samples, np.float32 if single else np.float64)
    cost = 1 if single else _DOUBLE_COST
    return [
        _by_rows(noise, synthesis, noise.mean / own.variance if vouched else 1 / noise.shape, cost, own.errors)
        for noise, own in pairs
    ]


def plan_time(noise: Noise) -> TimeSource | LaneSource:
    return plan_times([noise])[0]
