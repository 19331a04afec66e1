"""A measured spectrum in the place of a model."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.distributions.covariance import Scatter
from mcengine.distributions.points import PointLaws, ratio_laws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.moments import Moments
from mcengine.spectra.source import Plan, Source, joint_route

_UNDER = 2**30  # added to a stream's number, for the stream of the spectrum that divides


@dataclass(frozen=True, eq=False)
class QuotientSource:
    over: Source
    under: Source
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


@dataclass(frozen=True, eq=False)
class Quotient(BoundModel):
    """R is a spectrum over an independent one of the same noise and the set-up `under`, scaled to a mean of 1."""

    under: Estimator = field(kw_only=True)

    @property
    def parts(self) -> tuple[BoundModel, BoundModel]:
        return BoundModel(self.setup, self.model, kurtosis=self.kurtosis), BoundModel(
            self.under, self.model, kurtosis=self.kurtosis
        )

    @functools.cached_property
    def shape(self) -> str:
        digest = hashlib.sha256(json.dumps(self.under.identity()).encode()).hexdigest()[:24]
        return f"{BoundModel(self.setup, self.model).shape} over {digest}"

    @property
    def moments(self) -> "QuotientMoments":
        return QuotientMoments(self.parts[0].moments, self.parts[1].moments, self.setup.n_bins)

    def labels(self) -> dict[str, Any]:
        return {**super().labels(), "model": "a measured spectrum"}


@dataclass(frozen=True, eq=False)
class QuotientMoments(Moments):
    """Its points go together nearly as those of the upper spectrum do, and scatter more."""

    over: Moments
    under: Moments
    n_bins: int

    @property
    def raw_mean(self) -> np.ndarray:
        """The mean of one spectrum over the other, which exceeds 1."""
        return self.over.laws.mean * self.under.laws.inverse_mean

    @property
    def mean(self) -> np.ndarray:
        return np.ones(self.n_bins)

    @property
    def laws(self) -> PointLaws:
        return ratio_laws(self.over.laws, self.under.laws).times(1 / self.raw_mean)

    @property
    def _inflation(self) -> np.ndarray:
        """The variance of each point, over that of the upper spectrum's."""
        return np.broadcast_to(self.over.laws.shape / self.laws.shape, self.n_bins)

    @property
    def covariance(self) -> Scatter:
        own = self.over.covariance
        return dataclasses.replace(own, mean=self.mean, covariance=own.covariance * self._inflation)

    def run_averages(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(self._inflation))
        return self.over.run_averages(starts, stops) * (stops - starts) / (sums[stops] - sums[starts])

    def covariance_product(self, each: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        return self.over.covariance_product(lambda covariance: each(covariance * self._inflation.mean()))

    def plan(self, route: str) -> Plan:
        over, under = self.over.plan(route), self.under.plan(route)
        gain, joint = (1 / self.raw_mean).astype(np.float32)[:, None], joint_route(over.source, under.source)
        return Plan(QuotientSource(over.source, under.source, gain, joint), over.shape, self.mean, 0.0)
