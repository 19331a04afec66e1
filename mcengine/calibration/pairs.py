"""The experiment behind a comparison of two series: the statistics of two spectra of one noise."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mcengine.calibration.thresholds import setup_labels
from mcengine.engine.experiment import Job, in_groups
from mcengine.laws.chebyshev import Law, share_law
from mcengine.spectra.models import Model
from mcengine.spectra.sampling import model_shape
from mcengine.spectra.setup import Setup
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

COMPARISONS = ("ratio", "normalised", "raw")
_STREAMS = Stream.FIRST, Stream.SECOND
SIDED_STATISTICS = ("ks", "ks_excess", "ks_deficit", "ir")


def share(first: np.ndarray, second: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The first spectrum's part in the power of all the segments of both, bin by bin; see `share_law`."""
    return first / (first + second * (second_averages / first_averages))


def share_scale(first_averages: int, second_averages: int) -> float:
    """What brings the mean of a share to 1. IR of two spectra is the sum of the shares times this."""
    return 1 + second_averages / first_averages


def share_factor(level: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The ratio of two noise levels at which the scaled share has this mean."""
    first, second = first_averages, second_averages
    typical = special.betaincinv(first, second, (np.arange(200) + 0.5) / 200)
    factors = np.geomspace(1e-6, 1e6, 1201)
    odds = factors[:, None] * typical / (1 - typical)
    means = np.mean(odds / (1 + odds), axis=1) / typical.mean()
    return np.exp(np.interp(level, means, np.log(factors)))


@dataclass(frozen=True, eq=False)
class PairJob(Job):
    sources: tuple["Source", "Source"]
    averages: tuple[int, int]
    law: Law
    comparison: str
    shape: np.ndarray

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        from mcengine.calibration.statistics import Batch

        def measure(first: int, groups: int) -> np.ndarray:
            one, two = (
                source.spectra(seed, stream, first, groups)
                for stream, source in zip(_STREAMS, self.sources, strict=True)
            )
            shares = Batch(share(one, two, *self.averages), self.law)
            if self.comparison == "ratio":
                ks = shares.ks()
            else:
                ks = Batch(one, self.law, self.shape).ks_between(
                    Batch(two, self.law, self.shape), raw=self.comparison == "raw"
                )
            return np.array([ks.both, *ks, shares.ir() * share_scale(*self.averages)])

        return in_groups(start, stop, 2 * self.shape.size, measure)


@dataclass(frozen=True)
class Pair:
    """Two set-ups that differ in their segments alone."""

    first: Setup
    second: Setup
    model: Model
    comparison: str
    statistics = SIDED_STATISTICS

    def identity(self) -> dict[str, Any]:
        shapes = [model_shape(self.model, setup) for setup in (self.first, self.second)]
        flat = self.comparison == "raw" and shapes[0] == "white"
        return {
            "kind": "pair",
            "setup": self.first.identity(),
            "second": self.second.identity(),
            "shape": shapes,
            "comparison": "normalised" if flat else self.comparison,
        }

    def labels(self) -> dict[str, Any]:
        return setup_labels(self.first, self.model)

    def plan(self, route: str) -> PairJob:
        from mcengine.synthesis.planner import joint_route, plan_spectra, statistics_seconds

        one = plan_spectra(self.first, self.model, route)
        two = one if self.second == self.first else plan_spectra(self.second, self.model, route)
        averages = self.first.averages, self.second.averages
        return PairJob(
            sources=(one.source, two.source),
            averages=averages,
            law=share_law(*averages),
            comparison=self.comparison,
            shape=one.shape.astype(np.float32),
            route=joint_route(one.source, two.source),
            seconds=one.source.seconds + two.source.seconds + statistics_seconds(self.first.n_bins),
            facts=one.facts,
        )
