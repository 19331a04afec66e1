"""The self-noise of a sensor, as `coherence` gives it."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcengine.analysis.measurement.saved import save_spectrum
from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.sensors.intervals import Means
from mcengine.common.notes import Notes
from mcengine.common.results import NOT_IN_JSON
from mcengine.diagnostics.tail_policy import doubt_tails
from mcengine.diagnostics.tails import HeavyTails
from mcengine.io.series import Provenance


@dataclass(frozen=True, eq=False)
class SelfNoise:
    """The one-sided PSD of one sensor's own noise, in its own unit. `requirement` and `spectrum` take it as data.

    `psd` is free of bias, and so may be negative. The truth lies from `lo` to `hi` with confidence 1 - alpha, except at
    the points that are `biased`. Where `lo` is 0, `hi` is an upper limit. `total` is the sensor's PSD with the signal.
    """

    channel: str
    psd: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    biased: np.ndarray
    total: np.ndarray
    data: Provenance
    alpha: float = field(metadata=NOT_IN_JSON, repr=False)
    #: The measurement but for the sensor's tails, which take long to measure and matter only to a verdict.
    errors: SelfNoiseMeasurement = field(metadata=NOT_IN_JSON, repr=False)
    _tails: Callable[[], HeavyTails] | None = field(metadata=NOT_IN_JSON, repr=False)

    @classmethod
    def of(
        cls, channel: str, noise: SelfNoiseMeasurement, total: np.ndarray, alpha: float, tails: Callable[[], HeavyTails]
    ) -> "SelfNoise":
        """From a measurement and a `total` as they are recorded."""
        power = noise.provenance.conversion.power(noise.setup.frequencies)
        points, biased = Means(noise, power), noise.residual.found.biased
        ends = points.lower(alpha / 2), points.upper(alpha / 2)
        return cls(channel, points.value, *ends, biased, total * power, noise.provenance, alpha, noise, tails)

    @functools.cached_property
    def measurement(self) -> SelfNoiseMeasurement:
        assert self._tails is not None
        tails, found, notes = self._tails(), self.errors.residual.found, Notes(quiet=True)
        doubt_tails(tails, notes)
        found = replace(found, kurtosis=tails.rounded_kurtosis(), doubts=(*found.doubts, *notes.doubts))
        return replace(self.errors, findings=found)

    def __getstate__(self) -> dict[str, Any]:
        """A copy takes the tails along, and not the samples."""
        return {**vars(self), "measurement": self.measurement, "_tails": None}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a table that serves as data. The name ends in .csv, .tsv, .txt or .dat."""
        save_spectrum(path, self.measurement, {"psd": self.psd, "lo": self.lo, "hi": self.hi}, self.alpha)
