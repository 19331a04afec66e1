"""Whole series in a model's own units, for the statistics that take them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcengine.common.memory import check_memory
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.sampling import sample_psd
from mcengine.synthesis.simulate import simulation_period
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.time_route import Synthesis

_EMBEDDED_RANGE = 1e10  # of the mean of a PSD over its least value: within it, rounding spoils no frequency


@dataclass(frozen=True, eq=False)
class SeriesNoise:
    """Gaussian series of so many `samples`, whose PSD is `factor` times the model of `bound`."""

    bound: BoundModel
    samples: int
    factor: float = 1.0

    def _psd(self, period: int) -> np.ndarray:
        """The model at the Fourier frequencies of a period, for a rate of 1."""
        fs, detrend = self.bound.setup.fs, "none" if self.bound.setup.detrend == "none" else "constant"
        return self.factor * fs * sample_psd(self.bound.model, fs, self.samples / fs, period, detrend, slow=True)

    def synthesis(self) -> "tuple[Synthesis, float]":
        """The synthesis, and a factor on its series."""
        from mcengine.synthesis.time_route import Synthesis

        samples, period = self.samples, simulation_period(self.samples)
        check_memory("a statistic of whole series", 8 * (4 * LANES * samples + 6 * period))
        if self.bound.white:
            return Synthesis(samples, samples, None), math.sqrt(
                self.factor * self.bound.psd[0] * self.bound.setup.fs / 2
            )
        psd = self._psd(period)
        if (short := fast_length(2 * samples)) < period and psd.mean() < _EMBEDDED_RANGE * psd.min():
            # Davies and Harte (1987): where this is a spectrum, a short period has the same covariances.
            lags = np.arange(short)
            embedded = np.fft.rfft(np.fft.irfft(psd, period)[np.minimum(lags, short - lags)]).real
            if embedded.min() >= 0:
                psd, period = embedded, short
        return Synthesis.of(psd, period, samples), 1.0

    def probes(self, count: int) -> np.ndarray:
        """A few fixed series, on which functions show what they do. They need no compiled kernel."""
        period = fast_length(self.samples)
        white = np.random.RandomState(0).standard_normal((count, period))  # the one NumPy generator that is frozen
        return np.fft.irfft(np.fft.rfft(white) * np.sqrt(self._psd(period) / 2), period)[:, : self.samples]
