"""Spectra of noise with heavy tails.

If white noise of excess kurtosis κ is filtered, any two bins of R gain the covariance κ Σ u², where u is the weight
of each sample in the average: the squared windows, summed over the segments and scaled to a total of 1. That is one
fluctuation of the level, common to all bins. It is drawn as a log-normal factor.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.windows import window_values
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

_LEVELS = 2**31  # added to a stream's number, for the stream of its levels


def level_variance(setup: AnySetup, kurtosis: float) -> float:
    if isinstance(setup, LogSetup):  # as for its shortest segments, which weigh the most
        length = int(setup.lengths[-1])
        squares = window_values(setup.window, length) ** 2
        return kurtosis / float(setup.counts[-1] * min(setup.spacing(length), squares.sum() ** 2 / (squares @ squares)))
    squares, weights = window_values(setup.window, setup.segment) ** 2, np.zeros(setup.samples)
    for start in setup.segments * setup.step:
        weights[start : start + setup.segment] += squares
    return kurtosis * float(weights @ weights / weights.sum() ** 2)


@dataclass(frozen=True, eq=False)
class TailedSource:
    """Another source's spectra times a level whose logarithm has this `spread`."""

    gaussian: "Source"
    spread: float

    @classmethod
    def of(cls, gaussian: "Source", setup: AnySetup, kurtosis: float) -> "TailedSource":
        return cls(gaussian, math.sqrt(math.log1p(level_variance(setup, kurtosis))))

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
