"""What a scan measures in each stretch: spectral bins, wavelet coefficients or the samples themselves.

Features are non-negative, and lie along axis 1 both of measured arrays (stretches, features) and of
simulated ones (groups, features, LANES), so that one piece of code compares either with a reference.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.bin_weights import BinWeights, ShareDistributions
from mcengine.distributions.chebyshev import BinDistribution, fit_distribution, gamma_distribution, share_distribution
from mcengine.distributions.points import PointDistributions, ratio_distributions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.models import Model
from mcengine.spectra.sampling import sample_psd

_FEWEST_COEFFICIENTS = 16
_SHIFT = 7.0  # standard deviations, which make a sample positive for the sorting kernels


@dataclass(frozen=True, eq=False)
class FeatureBand:
    """Features that are tested together, and their frequencies in Hz."""

    low: float
    high: float
    index: slice

    @property
    def size(self) -> int:
        return int(self.index.stop - self.index.start)


class Features(Protocol):
    @property
    def bands(self) -> tuple[FeatureBand, ...]: ...

    @property
    def size(self) -> int: ...

    def identity(self) -> dict[str, Any]: ...

    def of(self, stretches: np.ndarray) -> np.ndarray:
        """The features of each row of samples; their mean is 1 where the noise follows the model."""

    def rescaled(self, power: float) -> "Features":
        """The same features for a series whose power is divided by this."""

    def law(self, pooled: int) -> BinDistribution:
        """The nominal law of a value of `compare`, for a reference of `pooled` stretches (0: the model)."""

    def compare(self, features: np.ndarray, total: np.ndarray, pooled: int) -> np.ndarray:
        """The features against the `total` of those of `pooled` reference stretches."""

    def unit(self, pooled: int) -> float:
        """The nominal mean of a value of `compare`."""


@dataclass(frozen=True, eq=False)
class Bins:
    """The spectrum over the model. Against a reference, each bin's share of the sum of both.

    The points of a log spectrum have `laws` of their own.
    """

    setup: Estimator
    expected: np.ndarray
    bands: tuple[FeatureBand, ...]
    laws: PointDistributions | None = None

    @classmethod
    def make(cls, bound: BoundModel, ranges: list[tuple[int, int]]) -> "Bins":
        setup, f, bands = bound.setup, bound.setup.frequencies, []
        for first, last in [(setup.runs[0][0], setup.runs[-1][1]), *ranges]:
            start, stop = map(int, np.searchsorted(setup.bins, [first, last + 1]))
            if start == stop:
                raise InputError(f"the sub-band from {setup.hertz(first):g} Hz holds none of the bins of the band")
            bands.append(FeatureBand(float(f[start]), float(f[stop - 1]), slice(start, stop)))
        return cls(setup, bound.psd, tuple(bands))

    @property
    def size(self) -> int:
        return self.setup.n_bins

    def identity(self) -> dict[str, Any]:
        return {"setup": self.setup.identity(), "bands": [[band.index.start, band.index.stop] for band in self.bands]}

    def of(self, stretches: np.ndarray) -> np.ndarray:
        return self.setup.psd(stretches) / self.expected

    def rescaled(self, power: float) -> "Bins":
        return dataclasses.replace(self, expected=self.expected / power)

    def law(self, pooled: int) -> BinDistribution:
        averages = self.setup.averages
        return share_distribution(averages, averages * pooled) if pooled else gamma_distribution(averages)

    def compare(self, features: np.ndarray, total: np.ndarray, pooled: int) -> np.ndarray:
        return features / (features + total)

    def unit(self, pooled: int) -> float:
        return 1 / (1 + pooled)


def band_weights(features: Features, pooled: int) -> list[BinWeights]:
    """For each band, how KS and IR take the values of `compare`. Unlike points count by their averages."""
    if not isinstance(features, Bins) or features.laws is None:
        return [BinWeights(features.law(pooled))] * len(features.bands)
    laws, shapes, means = features.laws, features.laws.shape, features.laws.mean
    if pooled:
        odds = ratio_distributions(laws, laws, pooled).times(1 / pooled)
        laws, means = ShareDistributions(odds.logs), np.ones(shapes.size)
    parts = (band.index for band in features.bands)
    return [BinWeights.by_probability(type(laws)(laws.logs[i]), shapes[i] / shapes[i].mean() / means[i]) for i in parts]


def _details(stretches: np.ndarray, wavelet: str, levels: int) -> list[np.ndarray]:
    """The detail coefficients of each level that do not reach past the ends of the stretch."""
    import pywt

    skip, details = pywt.Wavelet(wavelet).dec_len // 2 - 1, []
    for _ in range(levels):
        whole = slice(skip, stretches.shape[1] // 2)
        stretches, detail = (part[:, whole] for part in pywt.dwt(stretches, wavelet, mode="zero"))
        details.append(detail)
    return details


def _variances(wavelet: Any, model: Model, fs: float, length: int, seconds: float, levels: int) -> list[float]:
    """The model through the squared response of each level."""
    period = fast_length(8 * length)
    psd, index = sample_psd(model, fs, seconds, period), np.arange(period)
    passed = psd[np.minimum(index, period - index)] * (fs / 2)
    low, high = (np.abs(np.fft.fft(taps, period)) ** 2 for taps in (wavelet.dec_lo, wavelet.dec_hi))
    variances = []
    for _ in range(levels):
        variances.append(float(np.mean(passed * high[index])))
        passed, index = passed * low[index], 2 * index % period
    return variances


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Squared coefficients of the discrete wavelet transform over their variance; one band to a scale."""

    wavelet: str
    length: int
    variances: dict[int, float]  # of the levels in use, from 0 for the finest
    bands: tuple[FeatureBand, ...]

    @classmethod
    def make(
        cls, name: str, length: int, fs: float, band: tuple[float, float], model: Model, run_seconds: float
    ) -> "Coefficients":
        import pywt

        if name not in pywt.wavelist(kind="discrete"):
            raise InputError(f"unknown wavelet {name!r}; use a discrete one of PyWavelets, such as db4, sym8 or haar")
        wavelet, counts = pywt.Wavelet(name), [length]
        while (count := counts[-1] // 2 - (wavelet.dec_len // 2 - 1)) >= _FEWEST_COEFFICIENTS:
            counts.append(count)
        used = [j for j in range(len(counts) - 1) if band[0] <= fs / 2 ** (j + 1.5) <= band[1]]
        if not used:
            raise InputError(
                f"no wavelet scale in the band has {_FEWEST_COEFFICIENTS} coefficients in a stretch; lengthen "
                f"{option('stretch')}"
            )
        variances, ends = (
            _variances(wavelet, model, fs, length, run_seconds, used[-1] + 1),
            np.cumsum([counts[j + 1] for j in used]).tolist(),
        )
        if not all(variances[j] > 0 for j in used):
            raise InputError(f"model {model.label} is zero over a whole wavelet scale")
        bands = (
            FeatureBand(fs / 2 ** (j + 2), fs / 2 ** (j + 1), slice(end - counts[j + 1], end))
            for j, end in zip(used, ends, strict=True)
        )
        return cls(name, length, {j: variances[j] for j in used}, tuple(bands))

    @property
    def size(self) -> int:
        return int(self.bands[-1].index.stop)

    def leakiest(self, model: Model, fs: float) -> tuple[float, FeatureBand]:
        """The scale whose variance most exceeds what the model's median within it would give, and by how much."""
        floors = [float(np.median(model(np.geomspace(band.low, band.high, 33)))) * fs / 2 for band in self.bands]
        factors = np.array(list(self.variances.values())) / floors
        return float(factors.max()), self.bands[int(factors.argmax())]

    def identity(self) -> dict[str, Any]:
        return {"wavelet": self.wavelet, "length": self.length, "levels": list(self.variances)}

    def of(self, stretches: np.ndarray) -> np.ndarray:
        centred = stretches[:, : self.length] - stretches[:, :1]  # exact for a large offset
        details = _details(centred, self.wavelet, max(self.variances) + 1)
        return np.concatenate(
            [(details[j] / math.sqrt(variance)) ** 2 for j, variance in self.variances.items()], axis=1
        )

    def rescaled(self, power: float) -> "Coefficients":
        return dataclasses.replace(self, variances={j: variance / power for j, variance in self.variances.items()})

    def law(self, pooled: int) -> BinDistribution:
        return gamma_distribution(0.5)

    def compare(self, features: np.ndarray, total: np.ndarray, pooled: int) -> np.ndarray:
        parts = [features[:, b.index] * (pooled / total[:, b.index].mean(axis=1, keepdims=True)) for b in self.bands]
        return np.concatenate(parts, axis=1)

    def unit(self, pooled: int) -> float:
        return 1.0


def _shifted_normal(x: np.ndarray) -> np.ndarray:
    return special.ndtr(x - _SHIFT)


@dataclass(frozen=True, eq=False)
class StandardisedSamples:
    """The samples in units of the stretch's own mean and standard deviation. They need no reference."""

    size: int
    bands: tuple[FeatureBand, ...]

    def identity(self) -> dict[str, Any]:
        return {"length": self.size}

    def of(self, stretches: np.ndarray) -> np.ndarray:
        centred = stretches[:, : self.size] - stretches[:, :1]
        centred -= centred.mean(axis=1, keepdims=True)
        return np.maximum(centred / centred.std(axis=1, ddof=1, keepdims=True) + _SHIFT, 0)

    def rescaled(self, power: float) -> "StandardisedSamples":
        return self

    def law(self, pooled: int) -> BinDistribution:
        return fit_distribution(_shifted_normal, _SHIFT - 5.7, _SHIFT + 5.7)

    def compare(self, features: np.ndarray, total: np.ndarray, pooled: int) -> np.ndarray:
        return features

    def unit(self, pooled: int) -> float:
        return _SHIFT
