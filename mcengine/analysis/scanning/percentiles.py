"""Percentiles of the spectra of a scan's stretches, as seismologists give a station's noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.measurement.converting import shown
from mcengine.analysis.scanning.results import Percentiles
from mcengine.common.checks import finite_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import named
from mcengine.io.series import Provenance
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter

_MOST_LEVELS = 101
_BLOCK = 2**22  # values that are sorted at once


def percentile_levels(levels: Any) -> tuple[float, ...]:
    given = list(levels) if isinstance(levels, list | tuple | np.ndarray) else [levels]
    numbers = tuple(finite_number("percentiles", level) for level in given)
    if not 0 < len(numbers) <= _MOST_LEVELS or not all(0 <= level <= 100 for level in numbers):
        raise InputError(f"{named('percentiles')} takes up to {_MOST_LEVELS} numbers from 0 to 100, such as 10 50 90")
    return numbers


@dataclass(frozen=True, eq=False)
class StretchSpectra:
    """The PSD of a stretch at every point. The filter's gain is divided out at the `tested` ones.

    The others lie under steady lines, which no leakage outweighs and which the filter may have taken out.
    """

    setup: Estimator
    prefilter: Prefilter
    tested: np.ndarray

    @property
    def size(self) -> int:
        return self.setup.n_bins

    def of(self, stretches: np.ndarray) -> np.ndarray:
        if not self.prefilter.order:
            return self.setup.psd(stretches)
        psd = self.setup.psd(self.prefilter.apply(stretches)) / np.where(
            self.tested, self.setup.gain(self.prefilter), 1
        )
        return psd if self.tested.all() else np.where(self.tested, psd, self.setup.psd(stretches))

    def percentiles(self, values: np.ndarray, unit: float, levels: tuple[float, ...], read: Provenance) -> Percentiles:
        """Those of spectra that are `values` times a unit, in the unit of the results."""
        step, f = max(1, _BLOCK // len(values)), self.setup.frequencies
        parts = [np.percentile(values[:, i : i + step].astype(float), levels, axis=0) for i in range(0, f.size, step)]
        return shown(Percentiles(f, levels, np.hstack(parts) * unit), f, read, "psd")
