"""Spectra of noise with heavy tails.

If white noise of excess kurtosis κ is filtered, any two bins of R gain the covariance κ Σ u², where u is the weight
of each sample in the average: the squared windows, summed over the segments and scaled to a total of 1. That is one
fluctuation of the level, common to all bins. It is drawn as a log-normal factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source
from mcengine_kernels import LANES

_LEVELS = 2**31  # added to a stream's number, for the stream of its levels


@dataclass(frozen=True, eq=False)
class TailedSource:
    """Another source's spectra times a level whose logarithm has this `spread`."""

    gaussian: Source
    spread: float

    @classmethod
    def of(cls, gaussian: Source, bound: BoundModel) -> Source:
        """The source with the model's kurtosis, if it has any."""
        if not bound.kurtosis:
            return gaussian
        return cls(gaussian, math.sqrt(math.log1p(bound.setup.level_variance(bound.kurtosis))))

    @property
    def route(self) -> str:
        return self.gaussian.route

    @property
    def seconds(self) -> float:
        return self.gaussian.seconds

    @property
    def errors(self) -> dict[str, float]:
        return self.gaussian.errors

    @property
    def dimension(self) -> int:
        return self.gaussian.dimension + 1

    def _scaled(self, spectra: np.ndarray, normals: np.ndarray) -> np.ndarray:
        spectra *= np.exp(self.spread * normals.astype(float) - self.spread**2 / 2).astype(np.float32)
        return spectra

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._scaled(self.gaussian.from_normals(np.ascontiguousarray(normals[:, :-1])), normals[:, -1:])

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        from mcengine_kernels.normals import fill_normals

        normals = np.empty((groups * LANES, 4 * LANES), np.float32)
        fill_normals(normals, seed, int(stream) + _LEVELS, first)
        return self._scaled(self.gaussian.spectra(seed, stream, first, groups), normals[:, 0].reshape(groups, 1, LANES))
