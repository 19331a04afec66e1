"""The null distribution of coherence: the experiment behind a verdict, and its thresholds.

The *excess* of a point is -ln(1 - coherence) over its null mean. Its distribution hardly depends on the number of
averages, so a set-up that is too large to simulate, or a log spectrum, has a smaller Welch set-up stand in for it.
"""

import dataclasses
import functools
import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.analysis.coherence.blocks import Overlap, SegmentBlock
from mcengine.analysis.coherence.segments import Segments, segments_of
from mcengine.analysis.coherence.tapers import has_tapers
from mcengine.calibration.coherence import ChannelsDrawing
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.nulls import SMALLEST_ALPHA, NullSimulation
from mcengine.calibration.search import SEARCH_IDENTITY, Search, SearchKernel, search_seconds
from mcengine.calibration.statistic import Setting, Statistic, of_batch
from mcengine.distributions.covariance import BinCovariance
from mcengine.distributions.textbook import sidak
from mcengine.engine.draws import Seeded
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND
from mcengine.estimation.welch import Welch
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model
from mcengine.spectra.windows import overlap_correlations
from mcengine.synthesis.streams import MAX_SEED
from mcengine_kernels import LANES

_WHOLE_VALUES, _BLOCK_VALUES = 2**16, 2**14  # DFT values of a set-up that is simulated whole, and else of a block
_FEWEST_BINS, _SHORTEST_SEGMENT = 64, 512  # of a block
_FEWEST_LOBES = 32  # half widths of the main lobe of tapers, in a block
# Independent averages, times the factor by which overlap raises the variance: with more, the law of the excess moves
# by under 1% as far out as a band's threshold lies. Several witnesses need so many each.
_ENOUGH, _ENOUGH_EACH = 24, 4
_PILOT_POINTS, _PILOT_SECONDS = 2**19, 0.5  # that fix the mean excess, to 0.2% if there is time for them all


def _white(setup: Estimator) -> BoundModel:
    return BoundModel(setup, make_model("white"))


def _stand_in(setup: Estimator, bins: int, segments: int) -> Estimator:
    return setup.replace(fs=1.0).stand_in(bins, segments, max(_SHORTEST_SEGMENT, 1 << (4 * bins - 1).bit_length()))


def _simulated_tapers(setup: Estimator, witnesses: int) -> Estimator:
    """A block has many of the tapers' wide lobes, and enough segments for twice the usual independent averages."""
    if setup.averages * (witnesses + 1) * setup.n_bins <= _WHOLE_VALUES:
        return setup
    segments, effective = setup.as_welch().averages, float(setup.effective_averages[0])
    enough = math.ceil(segments / effective * max(2 * _ENOUGH, _ENOUGH_EACH * witnesses))
    return _stand_in(setup, min(setup.n_bins, math.ceil(_FEWEST_LOBES * setup.lobe)), min(segments, enough))


def _simulated(setup: Estimator, witnesses: int) -> tuple[Estimator, tuple[int, ...] | None]:
    """The set-up to simulate; and for points that differ, the number of its segments that each bin averages."""
    if has_tapers(setup):
        return _simulated_tapers(setup, witnesses), None
    welch: Welch = setup.as_welch()
    inflation = 2 * np.sum(overlap_correlations(welch.window, welch.segment, welch.step, welch.segment) ** 2) - 1
    enough = math.ceil(inflation * max(_ENOUGH * min(inflation, 2), _ENOUGH_EACH * witnesses))
    averages, n, counts = min(int(setup.counts.max()), enough), setup.n_bins, None
    if not setup.uniform:
        counts = tuple(np.minimum(setup.counts, averages).tolist())
    elif setup.averages * (witnesses + 1) * n <= _WHOLE_VALUES:
        return welch, None
    else:
        n = min(n, max(_FEWEST_BINS, _BLOCK_VALUES // (averages * (witnesses + 1))))
    return _stand_in(welch, n, averages), counts


def _null_mean(effective: np.ndarray, witnesses: int, bias: float = 0.0) -> np.ndarray:
    """The null mean of -ln(1 - coherence). Overlap adds a relative `bias` over the effective averages."""
    return (special.digamma(effective) - special.digamma(np.maximum(effective - witnesses, 1e-9))) * (
        1 + bias / effective
    )


def _search(simulated: Estimator, effective: np.ndarray, witnesses: int) -> Search:
    """The search over points of these effective averages. Coherences correlate as the square of what powers do."""
    bins = max(_FEWEST_BINS, math.ceil(3 * simulated.lobe))
    some = simulated.replace(runs=((1, min(bins, (simulated.segment - 1) // 2)),))
    powers = _white(some).moments.covariance.covariance[:, 0]
    shapes, back = np.unique(effective, return_inverse=True)
    variances = special.polygamma(1, np.maximum(shapes - witnesses, 1e-9)) - special.polygamma(1, shapes)
    covariance = np.outer((powers / powers[0]) ** 2, (variances / _null_mean(shapes, witnesses) ** 2)[back])
    return Search.over(
        BinCovariance(np.ones(effective.size), np.ones(effective.size), covariance), np.arange(1.0, effective.size + 1)
    )


@functools.lru_cache(maxsize=4)
def _search_of(simulated: Estimator, segments: Segments, witnesses: int) -> Search:
    return _search(simulated, segments.effective_averages(witnesses), witnesses)


def _highest_run(search: SearchKernel, excess: np.ndarray) -> np.ndarray:
    return search.sub_bands(excess).excess


def _largest(excess: np.ndarray) -> np.ndarray:
    return excess.max(axis=1)


def _middle(excess: np.ndarray) -> np.ndarray:
    return excess[:, excess.shape[1] // 2]


@dataclass(frozen=True)
class Excesses(SpectralExperiment):
    """The highest score of any run of points, the largest excess, and that of the middle point."""

    setup: Estimator
    witnesses: int
    counts: tuple[int, ...] | None
    kind = "coherence-search"

    @property
    def bound(self) -> BoundModel:
        return _white(self.setup)

    @property
    def measured(self) -> tuple[Statistic, ...]:
        runs = of_batch(_highest_run, "runs", version=SEARCH_IDENTITY, prepare=self._search, seconds=search_seconds)
        return (
            runs,
            of_batch(_largest, "largest", seconds=search_seconds),
            of_batch(_middle, "one", seconds=search_seconds),
        )

    def details(self) -> dict[str, Any]:
        counts = self.counts and hashlib.sha256(np.array(self.counts, "<i8").tobytes()).hexdigest()[:24]
        return {"witnesses": self.witnesses, "counts": counts}

    def _search(self, setting: Setting) -> SearchKernel:
        return _search(self.setup, self._effective_averages(), self.witnesses).kernel

    def _bias(self, setting: Setting) -> float:
        """The bias in `_null_mean`, from a pilot run."""
        channels, effective = ChannelsDrawing.of(setting, self.witnesses, self.counts), self._effective_averages()
        groups = max(1, math.ceil(min(_PILOT_POINTS / effective.size, _PILOT_SECONDS / channels.seconds) / LANES))
        batch = max(1, min(groups, _WHOLE_VALUES // channels.rows))
        pilots = (channels(Seeded(MAX_SEED, i * LANES, batch)) for i in range(0, groups, batch))
        means = np.mean([-np.log(left).mean(axis=(0, 2), dtype=float) for left in pilots], axis=0)
        return float((means / _null_mean(effective, self.witnesses) - 1) @ (1 / effective) / np.sum(effective**-2.0))

    def drawing(self, setting: Setting) -> ChannelsDrawing:
        gains = -1 / _null_mean(self._effective_averages(), self.witnesses, setting.prepared(self._bias))
        channels = ChannelsDrawing.of(setting, self.witnesses, self.counts)
        return dataclasses.replace(channels, gains=gains.astype(np.float32)[:, None])

    def facts(self, setting: Setting) -> dict[str, Any]:
        return {**super().facts(setting), "bend": setting.prepared(self._bias)}

    def _effective_averages(self) -> np.ndarray:
        setup = self.setup
        if self.counts is None:
            return segments_of(setup).effective_averages(self.witnesses)
        blocks = {
            k: Overlap.of(SegmentBlock.of(setup, np.arange(k) * setup.segment_step, setup.segment, np.empty(0)))
            for k in set(self.counts)
        }
        effective = {count: block.effective_averages(self.witnesses) for count, block in blocks.items()}
        return np.array([effective[count] for count in self.counts])


class CoherenceNull:
    """The null distribution for so many `witnesses` together, in any of so many `trials` with other channels.

    Blocks of bins are independent but for their ends, and so are trials, so each gets its share of alpha.
    """

    def __init__(self, segments: Segments, witnesses: int, trials: int, alpha: float, run: Run) -> None:
        simulated, counts = _simulated(segments.setup, witnesses)
        self.alpha, self._blocks = alpha, trials * segments.setup.n_bins / simulated.n_bins
        self._share = share = float(sidak(alpha, 1 / self._blocks))
        if self._blocks > 1 and (run.realizations or 0) < WANTED_BEYOND / share:  # the user's number is for alpha
            run = dataclasses.replace(run, realizations=None)
        self._simulation = NullSimulation.at(Excesses(simulated, witnesses, counts), run, max(share, SMALLEST_ALPHA))
        self._simulation.least = share / 2  # it has one side, and may lie beyond the least alpha
        self.realizations, self.effective_averages = (
            self._simulation.realizations,
            segments.effective_averages(witnesses),
        )
        #: The mean of -ln(1 - coherence) at each point.
        self.null_mean = _null_mean(
            self.effective_averages, witnesses, self._simulation.ensemble.attributes["facts"]["bend"]
        )
        self.search = _search_of(simulated, segments, witnesses)
        self._runs = self._simulation.distribution("runs")
        self._critical = self._bound("runs", share)

    def _bound(self, name: str, tail: float) -> float:
        return self._simulation.calibrated(name).bound(tail, upper=True)

    def critical(self, searched: float) -> float:
        """The score that a run must pass, if this share of the points is searched."""
        if searched == 1:
            return self._critical
        return self._bound("runs", float(sidak(self.alpha, 1 / (self._blocks * searched))))

    def thresholds(self) -> tuple[float, float]:
        """The pointwise and the simultaneous thresholds of the excess."""
        one = self._bound("one", self.alpha)
        return one, max(one, self._bound("largest", self._share))

    def p_value(self, score: float, searched: float) -> tuple[float, bool]:
        """The p-value of a run's score, allowing for the whole search; and whether it is only an upper bound."""
        own = min(float(self._runs.p_above(score)), 1 - 1e-16)
        return float(sidak(own, self._blocks * searched)), bool(self._runs.out_of_reach(score, upper=True))
