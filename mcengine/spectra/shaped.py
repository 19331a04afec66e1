"""A model as the null hypothesis has it: true within the band, and saying nothing of what lies outside."""

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator

_NEAR = 2  # bins beside the band, which its last bin still sees through the main lobe of any usual window


class Gain(Protocol):
    """A factor on the PSD."""

    @property
    def name(self) -> str: ...

    def gain(self, period: int) -> np.ndarray:
        """Its values at the Fourier frequencies of a period."""


@dataclass(frozen=True, eq=False)
class Levelling:
    """The factor that takes a model's smooth trend out, and leaves its lines."""

    bound: BoundModel
    name = "levelled"
    width = 33  # bins of the running median; what is narrower than half of that is a line

    @functools.cached_property
    def _trend(self) -> np.ndarray:
        from scipy.ndimage import median_filter

        return median_filter(np.log(self.bound.psd), self.width, mode="nearest")

    def gain(self, period: int) -> np.ndarray:
        setup = self.bound.setup
        return np.exp(-np.interp(np.arange(period // 2 + 1) * (setup.segment / period), setup.bins, self._trend))


@dataclass(frozen=True, eq=False, kw_only=True)
class WithinBand(BoundModel):
    """The `whole` model times a `factor`, but outside the bins of `band` no higher than at their edges.

    It then has no wall that could leak in. `band` differs from `whole` only for a part of the tested band.
    """

    whole: BoundModel
    band: BoundModel
    factor: Gain | None

    @classmethod
    def of(cls, whole: BoundModel, factor: Gain | None = None) -> "WithinBand":
        return cls(whole.setup, whole.model, whole.run_seconds, whole=whole, band=whole, factor=factor)

    def on(self, setup: Estimator) -> "WithinBand":
        return self if setup == self.setup else dataclasses.replace(self, setup=setup, whole=self.whole.on(setup))

    def _at_bins(self, bound: BoundModel) -> np.ndarray:
        setup = bound.setup
        return bound.psd if self.factor is None else bound.psd * self.factor.gain(setup.segment)[setup.bins]

    @functools.cached_property
    def psd(self) -> np.ndarray:
        return self._at_bins(self.whole)

    def _sample(self, period: int) -> np.ndarray:
        psd = self.whole.grid(period) * (1.0 if self.factor is None else self.factor.gain(period))
        setup, levels = self.band.setup, self._at_bins(self.band)
        points = period / setup.segment  # to a bin

        def ceiling(bins: np.ndarray, edge: int) -> np.ndarray:
            """The level at the edge; beside it, the slope within the band goes on."""
            level, mirrored = (
                np.interp(k, setup.bins, levels) for k in (edge, edge - np.clip(bins - edge, -_NEAR, _NEAR))
            )
            return level * np.maximum(1, level / mirrored)

        ends = [None, *(k for run in setup.runs for k in run), None]
        for below, above in zip(ends[::2], ends[1::2], strict=True):
            start = 0 if below is None else int(np.ceil((below + 0.5) * points))
            stop = psd.size if above is None else int((above - 0.5) * points) + 1
            bins = np.arange(start, max(start, min(stop, psd.size))) / points
            most = np.max([ceiling(bins, edge) for edge in (below, above) if edge is not None], axis=0)
            np.minimum(psd[start:stop], most, out=psd[start:stop])
        return psd

    @functools.cached_property
    def shape(self) -> str:
        if self.whole.white and self.factor is None:
            return "white"
        runs = hashlib.sha256(json.dumps(self.band.setup.runs).encode()).hexdigest()[:12]
        return f"{self.whole.shape} within {runs}" + (f" {self.factor.name}" if self.factor else "")

    def labels(self) -> dict[str, Any]:
        how = "within the band" if self.factor is None else "whitened"
        labels = super().labels()
        return {**labels, "model": f"{labels['model']}, {how}"}
