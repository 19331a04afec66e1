"""The time route: synthesise the series, window, FFT, average. It serves any set-up."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mcengine.errors import InputError
from mcengine.spectra.covariance import Noise
from mcengine.spectra.sampling import fast_length
from mcengine.spectra.setup import Setup
from mcengine.spectra.welch import wosa
from mcengine.synthesis.period import STRETCHES, period_error
from mcengine.synthesis.streams import checked_normals
from mcengine_kernels import LANES

# Mean power over that of the weakest bin, up to which an FFT's rounding stays below 1e-4 of it.
_FLOAT32_RANGE, _FLOAT64_RANGE = 1e8, 1e24


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Gaussian series of `samples` values, cut from a longer period. No `amplitude` means unit white noise."""

    samples: int
    period: int
    amplitude: np.ndarray | None

    @classmethod
    def of(cls, psd: np.ndarray, period: int, samples: int, dtype: type = np.float64) -> "Synthesis":
        """From a one-sided PSD at the period's Fourier frequencies, for a rate of 1."""
        amplitude = np.repeat(np.sqrt(psd * (period / 4)), 2)
        amplitude[:2] *= (math.sqrt(2), 0)  # DC and Nyquist are real
        if period % 2 == 0:
            amplitude[-2:] *= (math.sqrt(2), 0)
        return cls(samples, period, amplitude.astype(dtype))

    @property
    def dimension(self) -> int:
        """The number of independent standard normals behind one series."""
        return self.samples if self.amplitude is None else self.amplitude.size

    def series(self, seed: int, stream: int, first: int, count: int) -> np.ndarray:
        """Realizations `first` onwards, as the rows of an array of `samples` columns or more."""
        from mcengine_kernels.normals import fill_normals

        normals = np.empty((count, -(-self.dimension // (4 * LANES)) * 4 * LANES), np.float32)
        fill_normals(normals, seed, int(stream), first)
        return self._coloured(normals)

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """The series that float32 (groups, dimension, LANES) give, as `groups * LANES` rows like those of `series`."""
        by_row = checked_normals(normals, self.dimension).swapaxes(1, 2)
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
    """Normalised spectra by way of time series."""

    setup: Setup  # at a rate of 1
    synthesis: Synthesis
    gain: np.ndarray  # from a PSD to R
    seconds: float
    errors: dict[str, float]
    route = "time"

    @property
    def dimension(self) -> int:
        return self.synthesis.dimension

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        out = rows(len(normals), self.setup.n_bins)
        for group in range(len(normals)):
            out[group] = (wosa(self.synthesis.from_normals(normals[group : group + 1]), self.setup) * self.gain).T
        return out

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        out = rows(groups, self.setup.n_bins)
        # SciPy's FFT is several times faster on four or more series at once, if memory allows.
        period = self.synthesis.period
        lanes = LANES if period < 2**15 else 4 if period < 2**23 else 1
        for start in range(0, groups * LANES, lanes):
            series = self.synthesis.series(seed, stream, first + start, lanes)
            group, lane = divmod(start, LANES)
            out[group, :, lane : lane + lanes] = (wosa(series, self.setup) * self.gain).T
        return out


def time_seconds(setup: Setup, period: int, *, white: bool) -> float:
    """A rough cost of one realization. It is a formula, so that every machine makes the same plan."""
    per_sample = 0.8 if white else 1.5 + 0.15 * math.log2(period)
    rough = 1 if fast_length(setup.segment) == setup.segment else 3
    per_windowed = 1 + 0.1 * rough * math.log2(setup.segment)
    return 1e-9 * (period * per_sample + setup.averages * (setup.segment * per_windowed + 2 * setup.n_bins))


def plan_time(noise: Noise) -> TimeSource:
    setup, reference = noise.setup, noise.reference
    unit_rate = dataclasses.replace(setup, fs=1.0)
    if noise.white:
        seconds = time_seconds(setup, setup.samples, white=True)
        synthesis = Synthesis(setup.samples, setup.samples, None)
        return TimeSource(unit_rate, synthesis, np.full(setup.n_bins, 0.5), seconds, {})

    if noise.rounding > 1e-4:
        # The covariance is lost in rounding, so nothing shorter than the reference can be vouched for.
        periodic, errors = reference, {}
        gain, weakest = 1 / noise.shape, max(noise.shape.min(), np.min(noise.variance - reference.floor(setup.bins)))
    else:
        for stretch in (*STRETCHES, math.inf):
            periodic = noise.periodic(fast_length(math.ceil(min(stretch * setup.samples, reference.period))))
            if (error := period_error(noise, periodic)).acceptable:
                break
        errors = {f"period_{name}": value for name, value in vars(error).items()}
        gain, weakest = noise.mean / periodic.variance[setup.bins], noise.variance.min()
    if reference.power > _FLOAT64_RANGE * weakest:
        raise InputError(
            f"model {noise.model.label} has over {_FLOAT64_RANGE:g} times more power outside the band than in "
            "its weakest bin: no series in double precision can hold such noise"
        )
    single = reference.power < _FLOAT32_RANGE * weakest
    synthesis = Synthesis.of(periodic.psd, periodic.period, setup.samples, np.float32 if single else np.float64)
    seconds = time_seconds(setup, periodic.period, white=False) * (1 if single else 1.5)
    return TimeSource(unit_rate, synthesis, gain, seconds, errors)
