"""The true law of each point of R, for any bound model; and random spectra over a measured one."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cachetools
import numpy as np

from mcengine.distributions.points import PointLaws, bin_laws, ratio_laws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.quotient import Quotient
from mcengine.spectra.setup import Setup
from mcengine.store.ensemble import table_key
from mcengine.synthesis.log_route import log_points

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

_UNDER = 2**30  # added to a stream's number, for the stream of the spectrum that divides


@cachetools.cached(
    cachetools.LRUCache(8), key=lambda setup: table_key({**setup.identity(), "bins": None}), lock=threading.Lock()
)
def _bin_laws(setup: Setup) -> PointLaws:
    return bin_laws(setup)


def quotient_mean(bound: Quotient) -> np.ndarray:
    """The mean of one spectrum over the other, which exceeds 1."""
    over, under = map(point_laws, bound.parts)
    return over.mean * under.inverse_mean


def point_laws(bound: BoundModel) -> PointLaws:
    """For Gaussian noise. That of Welch bins is the one for a smooth model."""
    if isinstance(bound, Quotient):
        return ratio_laws(*map(point_laws, bound.parts)).times(1 / quotient_mean(bound))
    return log_points(bound).laws if isinstance(bound, LogBound) else _bin_laws(bound.setup)


@dataclass(frozen=True, eq=False)
class QuotientSource:
    over: "Source"
    under: "Source"
    gain: np.ndarray  # float32, as a column
    route: str

    @property
    def seconds(self) -> float:
        return self.over.seconds + self.under.seconds

    @property
    def errors(self) -> dict[str, float]:
        return self.over.errors

    @property
    def dimension(self) -> int:
        return self.over.dimension + self.under.dimension

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        first, second = (np.ascontiguousarray(part) for part in np.split(normals, [self.over.dimension], axis=1))
        return self.over.from_normals(first) * self.gain / self.under.from_normals(second)

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        under = self.under.spectra(seed, int(stream) + _UNDER, first, groups)
        return self.over.spectra(seed, stream, first, groups) * self.gain / under
