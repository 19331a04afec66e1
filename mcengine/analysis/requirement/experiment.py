"""The experiment behind a requirement: noise that lies exactly on the curve, the hardest case for either verdict.

The mean of R over some bins is nearly a gamma variable, whose shape `k` is its mean squared over its variance. Its
signed root deviance is then nearly standard normal for any k, so wide and narrow bands can share one threshold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

_REACH = 16  # bins, beyond which no usual window correlates two
_MEDIAN_VARIANCE = np.log(2) ** -2  # of the median of many exponential values, over that of their mean


def score(mean: Any, k: Any) -> Any:
    mean = np.maximum(mean, 1e-300)
    return np.sign(mean - 1) * np.sqrt(2 * k * np.maximum(mean - 1 - np.log(mean), 0)) + 1 / (3 * np.sqrt(k))


def mean_at(z: float, k: np.ndarray) -> np.ndarray:
    """The inverse of `score`."""
    root = z - 1 / (3 * np.sqrt(k))
    argument = -np.exp(-1 - np.clip(root**2 / (2 * k), 1e-12, 700))
    return -np.where(root > 0, special.lambertw(argument, -1), special.lambertw(argument)).real


def gamma_shapes(setup: Setup, counts: np.ndarray) -> np.ndarray:
    """k for the mean of so many neighbouring bins of white noise."""
    window, kept, length = window_values(setup.window, setup.segment), setup.segments, setup.segment
    covariances = np.zeros(min(_REACH, length // 2))
    for lag in range(min(int(kept[-1]) + 1, -(-length // setup.step))):
        shift, pairs = lag * setup.step, np.isin(kept + lag, kept).sum() * (2 if lag else 1)
        shared = np.fft.rfft(window[shift:] * window[: length - shift], length)[: covariances.size]
        covariances += pairs * np.abs(shared / (window @ window) / setup.averages) ** 2
    apart = np.arange(covariances.size)
    variance = (np.maximum(counts[:, None] - apart, 0) * np.where(apart, 2, 1)) @ covariances / counts**2
    return 1 / variance / (_MEDIAN_VARIANCE if setup.identity()["average"] == "median" else 1)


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
    source: "Source"
    gain: np.ndarray  # that takes out what the window smears into each bin, as a column
    places: tuple[tuple[int, int], ...]
    band_shapes: np.ndarray
    run_shapes: np.ndarray

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        ratio = draws.spectra(self.source, Stream.FIRST) * self.gain
        means = np.array([ratio[:, start:stop].mean(axis=1, dtype=float) for start, stop in self.places])
        bands = score(means, self.band_shapes[:, None, None])
        found = {"lowest": bands.min(axis=0)}
        if "highest" in names:
            loudest = np.array([runs.max(axis=1) for _, _, runs in run_means(ratio)], float)
            runs = score(loudest, self.run_shapes[: len(loudest), None, None])
            found["highest"] = np.maximum(bands.max(axis=0), runs.max(axis=0))
        return np.array([found[name] for name in names])


@dataclass(frozen=True, eq=False)
class Limit:
    """The `highest` score of any sub-band or run of bins, and the `lowest` of any sub-band."""

    bound: BoundModel
    places: tuple[tuple[int, int], ...]
    statistics = ("highest", "lowest")

    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """k of each sub-band, and of the runs of each width."""
        setup = self.bound.setup
        counts = [*(stop - start for start, stop in self.places), *2 ** np.arange(setup.n_bins.bit_length())]
        shapes = gamma_shapes(setup, np.array(counts))
        return shapes[: len(self.places)], shapes[len(self.places) :]

    def identity(self) -> dict[str, Any]:
        return {"kind": "requirement", **self.bound.identity(), "bands": [list(place) for place in self.places]}

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def plan(self, route: str) -> LimitJob:
        from mcengine.synthesis.planner import plan_spectra, statistics_seconds

        plan, n = plan_spectra(self.bound, route), self.bound.setup.n_bins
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
