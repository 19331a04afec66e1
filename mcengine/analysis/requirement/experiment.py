"""The experiment behind a requirement: noise that lies exactly on the curve, the hardest case for either verdict.

The mean of R over some bins is nearly a gamma variable, whose shape `k` is its mean squared over its variance. Its
signed root deviance is then nearly standard normal for any k, so wide and narrow bands can share one threshold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.search import scores_of, statistics_seconds
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source
from mcengine.synthesis.streams import Stream


def score(mean: Any, k: Any) -> Any:
    return scores_of(np.maximum(mean, 1e-300)[None], 1 / np.asarray(k), None)


def mean_at(z: float, k: np.ndarray) -> np.ndarray:
    """The inverse of `score`."""
    root = z - 1 / (3 * np.sqrt(k))
    argument = -np.exp(-1 - np.clip(root**2 / (2 * k), 1e-12, 700))
    return -np.where(root > 0, special.lambertw(argument, -1), special.lambertw(argument)).real


def run_means(ratio: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """The width, the step and the means of half-overlapping runs of 1, 2, 4, ... bins, which lie along axis 1."""
    yield 1, 1, ratio
    blocks, width = ratio, 2
    while blocks.shape[1] > 1:
        runs = (blocks[:, :-1] + blocks[:, 1:]) / 2
        yield width, width // 2, runs
        blocks, width = runs[:, ::2], 2 * width


@dataclass(frozen=True, eq=False)
class LimitJob(DrawnJob):
    source: Source
    gain: np.ndarray  # that takes out what the window smears into each bin, as a column
    places: tuple[tuple[int, int], ...]
    band_shapes: np.ndarray
    run_shapes: list[np.ndarray]

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        ratio = draws.spectra(self.source, Stream.FIRST) * self.gain
        means = np.array([ratio[:, start:stop].mean(axis=1, dtype=float) for start, stop in self.places])
        bands = score(means, self.band_shapes[:, None, None])
        found = {"lowest": bands.min(axis=0)}
        if "highest" in names:
            highest = [bands.max(axis=0)]
            for (_, _, runs), k in zip(run_means(ratio), self.run_shapes, strict=True):
                loudest = runs if k.size > 1 else runs.max(axis=1, keepdims=True)
                highest.append(score(loudest.astype(float), k[:, None]).max(axis=1))
            found["highest"] = np.max(highest, axis=0)
        return np.array([found[name] for name in names])


@dataclass(frozen=True, eq=False)
class Limit:
    """The `highest` score of any sub-band or run of bins, and the `lowest` of any sub-band."""

    bound: BoundModel
    places: tuple[tuple[int, int], ...]
    statistics = ("highest", "lowest")

    def shapes(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """k of each sub-band, and for each width of the runs: one for all if the points are Welch bins."""
        alike, ranges = self.bound.setup.uniform, [np.array(self.places)]
        for width, step, runs in run_means(np.zeros((1, self.bound.setup.n_bins))):
            ranges.append(np.arange(1 if alike else runs.size)[:, None] * step + [0, width])
        shapes = self.bound.moments.run_averages(*np.concatenate(ranges).T)
        bands, *by_width = np.split(shapes, np.cumsum([len(each) for each in ranges[:-1]]))
        return bands, by_width

    def identity(self) -> dict[str, Any]:
        return {"kind": "requirement", **self.bound.identity(), "bands": [list(place) for place in self.places]}

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def plan(self, route: str) -> LimitJob:
        plan, n = self.bound.moments.plan(route), self.bound.setup.n_bins
        return LimitJob(
            plan.source,
            (1 / np.maximum(plan.mean, 1)).astype(np.float32)[:, None],
            self.places,
            *self.shapes(),
            statistics=self.statistics,
            rows=n,
            route=plan.source.route,
            seconds=plan.source.seconds + statistics_seconds(n),
            facts=plan.facts,
        )
