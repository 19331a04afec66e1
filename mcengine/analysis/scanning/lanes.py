"""The features of simulated stretches with one realization to a lane: the fast twins of `Features.of`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcengine.analysis.scanning.features import Bins, Coefficients, Features, StandardisedSamples
from mcengine.spectra.setup import Setup
from mcengine.synthesis.lanes import (
    LaneSeries,
    LaneWelch,
    OfSeries,
    SeriesBatch,
    lane_seconds,
    series_seconds,
    suits_lanes,
)
from mcengine.synthesis.time_route import Synthesis

_SAMPLE_SECONDS = 3e-10  # to standardise a sample, and for each four taps of a wavelet


class Measure(Protocol):
    def measure(self, series: np.ndarray, out: np.ndarray, start: int) -> None:
        """Fill `out`, (groups, features, LANES), for the stretch that begins at sample `start` of the series."""


@dataclass(frozen=True, eq=False)
class _Wavelets:
    features: Coefficients
    filters: np.ndarray  # the low pass and the high pass, in the order of the samples

    def measure(self, series: np.ndarray, out: np.ndarray, start: int) -> None:
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.stretches import wavelet_level

        count, variances = self.features.length, self.features.variances
        places = {level: int(band.index.start) for level, band in zip(variances, self.features.bands, strict=True)}
        for level in range(max(variances) + 1):
            count = count // 2 - (self.filters.shape[1] // 2 - 1)
            filters = (self.filters / [[1], [math.sqrt(variances.get(level, 1))]]).astype(np.float32)
            wavelet_level(series, start, filters, smooth := rows(len(series), count), out, places.get(level, -1))
            series, start = smooth, 0


@dataclass(frozen=True)
class _Standardised:
    shift: float

    def measure(self, series: np.ndarray, out: np.ndarray, start: int) -> None:
        from mcengine_kernels.stretches import standardise

        standardise(series, start, self.shift, out)


@dataclass(frozen=True, eq=False)
class LaneStretches(OfSeries):
    """A `Source` of the features of `count` stretches of one series, `hop` samples apart.

    It gives float32 (count, groups, features, LANES).
    """

    series: LaneSeries
    features: Measure
    size: int
    count: int
    hop: int
    seconds: float
    route = "time"

    @property
    def errors(self) -> dict[str, float]:
        return {}

    def _measured(self, groups: int, batches: Iterator[SeriesBatch]) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        out = rows(self.count, groups, self.size)
        for batch in batches:
            for i in range(self.count):
                self.features.measure(batch.series, out[i, batch.groups], i * self.hop)
        return out


def in_lanes(synthesis: Synthesis, features: Features, count: int, hop: int) -> LaneStretches | None:
    """The fast way to `features.of` the first `count` stretches of each series, if the kernels take both."""
    if (series := synthesis.in_lanes()) is None:
        return None
    measure: Measure
    if isinstance(features, Bins) and isinstance(setup := features.setup, Setup) and suits_lanes(setup, series.period):
        measure = LaneWelch.of(setup, 2 / (setup.fs * features.expected))
        each = lane_seconds(setup, 0, 0, setup.segment)
    elif isinstance(features, Coefficients):
        import pywt

        wavelet = pywt.Wavelet(features.wavelet)
        measure = _Wavelets(features, np.array([wavelet.dec_lo, wavelet.dec_hi])[:, ::-1].copy())
        each = _SAMPLE_SECONDS * features.length * wavelet.dec_len / 4
    elif isinstance(features, StandardisedSamples):
        measure, each = _Standardised(features.unit(0)), _SAMPLE_SECONDS * features.size
    else:
        return None
    seconds = series_seconds(series.dimension, series.period if series.colour else 0) + count * each
    return LaneStretches(series, measure, features.size, count, hop, seconds)
