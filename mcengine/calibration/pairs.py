"""The experiment behind a comparison of two series: the statistics of two spectra of one noise."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.search import (
    SEARCH_IDENTITY,
    SEARCH_STATISTICS,
    SearchKernel,
    search_of,
    search_seconds,
    searches,
    statistics_seconds,
)
from mcengine.distributions.chebyshev import share_law
from mcengine.distributions.points import ratio_laws
from mcengine.distributions.weighing import ShareLaws, Weighing
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source, joint_route
from mcengine.synthesis.streams import Stream

COMPARISONS = ("ratio", "normalised", "raw")
_STREAMS = Stream.FIRST, Stream.SECOND
_FACTORS = np.geomspace(1e-6, 1e6, 1201)  # 2% apart, so that interpolation gives four digits
_QUANTILES = 200  # of the share, over which its mean is taken
SIDED_STATISTICS = ("ks", "ks_excess", "ks_deficit", "ir")


def share(first: np.ndarray, second: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The first spectrum's part in the power of all the segments of both, bin by bin; see `share_law`."""
    return first / (first + second * (second_averages / first_averages))


def share_scale(first_averages: int, second_averages: int) -> float:
    """What brings the mean of a share to 1. IR of two spectra is the sum of the shares times this."""
    return 1 + second_averages / first_averages


@functools.lru_cache(maxsize=32)
def _mean_shares(first_averages: int, second_averages: int) -> np.ndarray:
    """The mean of the scaled share when the noise levels differ by each of `_FACTORS`."""
    typical = special.betaincinv(first_averages, second_averages, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    odds = _FACTORS[:, None] * typical / (1 - typical)
    return np.mean(odds / (1 + odds), axis=1) / typical.mean()


def share_factor(level: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The ratio of two noise levels at which the scaled share has this mean."""
    return np.exp(np.interp(level, _mean_shares(first_averages, second_averages), np.log(_FACTORS)))


def share_weighing(first: BoundModel, second: BoundModel) -> Weighing:
    """For the `share` of one spectrum in the sum of two."""
    averages = first.setup.averages, second.setup.averages
    if first.moments.alike:
        return Weighing(share_law(*averages))
    one, two = first.moments.laws, second.moments.laws
    effective = 1 / (1 / one.shape + 1 / two.shape)
    odds = ratio_laws(one, two).times(averages[0] / averages[1])
    return Weighing.by_probability(ShareLaws(odds.logs), effective / effective.mean())


@dataclass(frozen=True, eq=False)
class PairJob(DrawnJob):
    sources: tuple[Source, Source]
    averages: tuple[int, int]
    weighing: Weighing
    comparison: str
    shape: np.ndarray
    search: SearchKernel | None = None

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        from mcengine.calibration.statistics import Batch, batch_of

        one, two = map(draws.spectra, self.sources, _STREAMS)
        shares = batch_of(share(one, two, *self.averages), self.weighing)
        values = {"ir": shares.ir() * share_scale(*self.averages)}
        if any(name.startswith("ks") for name in names):
            first, second = (Batch(spectra, self.weighing.law, self.shape) for spectra in (one, two))
            ks = shares.ks() if self.comparison == "ratio" else first.ks_between(second, raw=self.comparison == "raw")
            values |= {"ks": ks.both, "ks_excess": ks.excess, "ks_deficit": ks.deficit}
        if self.search is not None and searches(names):
            parts = self.search.shares(one, two)
            bands = self.search.sub_bands(*parts)
            values |= dict(zip(SEARCH_STATISTICS, (bands.both, *bands, self.search.tilt(parts[0])), strict=True))
        return np.array([values[name] for name in names])


@dataclass(frozen=True)
class Pair:
    """One noise under two set-ups that differ in their segments alone."""

    first: BoundModel
    second: BoundModel
    comparison: str
    locate: bool = False

    @property
    def statistics(self) -> tuple[str, ...]:
        return SIDED_STATISTICS + (SEARCH_STATISTICS if self.locate else ())

    def identity(self) -> dict[str, Any]:
        shapes = [self.first.key, self.second.key]
        flat = self.comparison == "raw" and shapes[0] == "white"
        return {
            "kind": "pair",
            "setup": self.first.setup.identity(),
            "second": self.second.setup.identity(),
            "shape": shapes,
            "comparison": "normalised" if flat else self.comparison,
            **(SEARCH_IDENTITY if self.locate else {}),
        }

    def labels(self) -> dict[str, Any]:
        return self.first.labels()

    def plan(self, route: str) -> PairJob:
        one = self.first.moments.plan(route)
        two = one if self.second is self.first else self.second.moments.plan(route)
        averages = self.first.setup.averages, self.second.setup.averages
        n = self.first.setup.n_bins
        return PairJob(
            sources=(one.source, two.source),
            averages=averages,
            weighing=share_weighing(self.first, self.second),
            comparison=self.comparison,
            shape=one.shape.astype(np.float32),
            search=search_of(self.first, self.second).kernel if self.locate else None,
            statistics=self.statistics,
            rows=2 * one.shape.size,
            route=joint_route(one.source, two.source),
            seconds=one.source.seconds
            + two.source.seconds
            + statistics_seconds(n)
            + self.locate * 2 * search_seconds(n),
            facts=one.facts,
        )
