"""What `coherence` returns."""

import os
from dataclasses import dataclass, field

import numpy as np

from mcengine.analysis.locating.results import Region
from mcengine.analysis.measurement.saved import save_spectrum
from mcengine.analysis.sensors.cleaning import Subtraction
from mcengine.analysis.sensors.self_noise import SelfNoise
from mcengine.common.errors import InputError
from mcengine.common.notes import Doubt
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.diagnostics.measurement import Measurement
from mcengine.io.series import Provenance, Series
from mcengine.store.distribution import Quantity


@dataclass(frozen=True)
class CoherentRegion(Region):
    """Bins that are coherent. `coherence` is their typical one, less the null mean; `highest` is their largest.

    `size` is 1 / (1 - coherence): the factor by which the witnesses raise the PSD there.
    """

    direction: str = field(repr=False)
    size: Quantity = field(repr=False)
    p_is_bound: bool = field(repr=False)
    coherence: float
    highest: float


@dataclass(frozen=True, eq=False)
class Transfer:
    """The transfer function from one witness to the data, the others held fixed. Intervals have confidence 1 - alpha.

    Phases are in degrees, with the sign of `scipy.signal.csd(witness, data)`. The ends of their intervals may pass 180.
    `unit` is that of the gain, if either channel states one.
    """

    witness: str
    gain: np.ndarray
    gain_lo: np.ndarray
    gain_hi: np.ndarray
    phase: np.ndarray
    phase_lo: np.ndarray
    phase_hi: np.ndarray
    data: Provenance
    unit: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class Residual:
    """The one-sided PSD that is left without the witnesses. `test`, `requirement` and `fit` take it as data."""

    psd: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    measurement: Measurement = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class Ranked:
    """One witness by itself. Its `p_value`, and those of its regions, allow for all witnesses and bins together.

    `score` is that of its strongest run of bins, in standard deviations had one looked there alone.
    """

    witness: str
    reject: bool
    p_value: float
    p_is_bound: bool
    score: float
    regions: tuple[CoherentRegion, ...]
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]


@dataclass(frozen=True, eq=False)
class Coherence(Result):
    """The result of `coherence`, where `reject` means coherent. Arrays have an entry for each frequency.

    Unrelated channels pass `threshold` in a share alpha of the bins, and `simultaneous_threshold` anywhere with the
    probability alpha. `psd` is that of the data before the subtraction. No interval holds at the points that are
    `biased`. With a `ranking`, all else is of its first witness, and allows for the choice among them. `self_noise` has
    the data's first, and then that of each witness.
    """

    _shown = ("reject", "p_value", "alpha", "regions", "ranking", "data", "notes", "doubts")

    frequencies: np.ndarray
    coherence: np.ndarray
    threshold: np.ndarray
    simultaneous_threshold: np.ndarray
    p_value: float
    p_is_bound: bool
    sigma: float
    reject: bool
    regions: tuple[CoherentRegion, ...]
    transfer: tuple[Transfer, ...]
    psd: np.ndarray
    residual: Residual
    biased: np.ndarray
    ranking: tuple[Ranked, ...] | None
    segments: np.ndarray
    averages: np.ndarray
    alpha: float
    log: bool
    window: str
    overlap: float
    fs: float
    realizations: int
    data: Provenance
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    self_noise: tuple[SelfNoise, ...] | None = field(default=None, kw_only=True)
    _subtraction: Subtraction | None = field(default=None, kw_only=True, metadata=NOT_IN_JSON, repr=False)

    @property
    def measurement(self) -> Measurement:
        """As data for another function, the result stands for the data's self-noise if it has one, or its residual."""
        return (self.self_noise[0] if self.self_noise else self.residual).measurement

    def cleaned(self) -> Series:
        """The data less what the witnesses explain within the band, with the data's rate, start and unit.

        Its `read` makes the samples as they are asked for, with NaN where the data or a witness has none.
        """
        if self._subtraction is None:
            raise InputError("a copy of a result does not hold the series; call cleaned() on the original")
        return self._subtraction.series()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write that `measurement` as a spectrum that serves as data. The name ends in .csv, .tsv, .txt or .dat."""
        left = self.self_noise[0] if self.self_noise else self.residual
        save_spectrum(path, self.measurement, {"psd": left.psd, "lo": left.lo, "hi": left.hi}, self.alpha)
