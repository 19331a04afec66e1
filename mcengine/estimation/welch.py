"""Welch's estimator: the mean or the median of the periodograms of overlapping segments."""

import bisect
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import cachetools
import numpy as np

from mcengine.common.checks import one_of
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.distributions.covariance import BinCovariance
from mcengine.distributions.points import PointDistributions
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.estimation.welch_covariance import bin_covariances, welch_covariance, white_variances
from mcengine.estimation.welch_options import covered_bins, dropping, welch_setup
from mcengine.options.shared import DETRENDS, LAWS
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Remainder, SegmentGroup
from mcengine.spectra.medians import median_efficiency
from mcengine.spectra.models import Model
from mcengine.spectra.moments import Moments
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import MAX_AVERAGES, Setup
from mcengine.spectra.single_bin import bin_distributions, exact_bin_distribution, segment_pairs
from mcengine.spectra.source import Plan
from mcengine.spectra.stationary import stationary_noise
from mcengine.spectra.windows import main_lobe, scales_freely, taper_count, window_options, window_values
from mcengine.spectra.wosa import segment_transforms, wosa
from mcengine.store.ensemble import table_key

_UNSEEN = 0.01  # a shift of IR by this share of its spread moves a 2.5% tail to 2.56%
_BIASED = 0.01  # a bin whose mean or variance is off by this share moves β visibly within some thousand bins


@dataclass(frozen=True)
class Welch(Setup):
    @classmethod
    def is_asked_for(cls, options: Mapping[str, Any]) -> bool:
        return True

    @classmethod
    def from_options(cls, options: Mapping[str, Any], *, has_data: bool = False, model: Model | None = None) -> Self:
        return welch_setup(cls, options, has_data, model)

    def options(self) -> dict[str, Any]:
        common = {"fs": self.fs, **window_options(self.window), "overlap": self.overlap, "detrend": self.detrend}
        counted = self.averages + len(self.dropped)
        return {**common, "segment": self.segment, "averages": counted, "average": self.average}

    def ends_with(self, span: tuple[float, float]) -> bool:
        low, high = covered_bins(span, self.fs, self.segment)
        return low == self.runs[0][0] or high == self.runs[-1][1]

    @property
    def near_ends(self) -> np.ndarray:
        return np.minimum(self.bins, self.segment / 2 - self.bins) < self.lobe

    @property
    def effective_averages(self) -> np.ndarray:
        correlations, pairs = segment_pairs(self)
        efficiency = median_efficiency(taper_count(self.window)) if self.identity()["average"] == "median" else 1
        return np.array([efficiency / (correlations**2 @ pairs)])

    @property
    def window_length(self) -> int:
        return self.segment

    @property
    def lobe(self) -> float:
        return main_lobe(self.window, self.segment)

    def segment_groups(self) -> list[SegmentGroup]:
        return [SegmentGroup(self.segments * self.step, self.segment, self.cycles)]

    def psd(self, series: np.ndarray, threads: int = 1) -> np.ndarray:
        return wosa(series, self)

    def transforms(self, series: np.ndarray) -> list[np.ndarray]:
        window, transforms = window_values(self.window, self.segment), segment_transforms(series, self)
        transforms *= math.sqrt(2 / (self.fs * (window @ window)))
        return [transforms]

    def gain(self, prefilter: Prefilter) -> np.ndarray:
        return prefilter.gain(self.segment)[self.bins]

    def moments(self, bound: BoundModel) -> "WelchMoments":
        return WelchMoments(self, bound)

    def level_variance(self, kurtosis: float) -> float:
        squares, shares = window_values(self.window, self.segment) ** 2, segment_pairs(self)[1]
        shifts = self.step * np.arange(shares.size)
        overlaps = [squares[shift:] @ squares[: self.segment - shift] for shift in shifts]
        return kurtosis * float(shares @ overlaps / squares.sum() ** 2)

    def sees_drift(self, power: float, seconds: float, psd: Callable[[], np.ndarray]) -> bool:
        if not power:
            return False
        phase = 2 * np.pi * np.arange(self.segment) / (seconds * self.fs)
        waves = np.array([np.cos(phase), np.sin(phase)])
        if (degree := DETRENDS.index(self.detrend) - 1) >= 0:
            waves -= np.polynomial.polynomial.polyval(phase, np.polynomial.polynomial.polyfit(phase, waves.T, degree))
        window = window_values(self.window, self.segment)
        seen = np.abs(np.fft.rfft(waves * window)[:, self.bins]) ** 2
        shift = abs(power) * 2 / (self.fs * (window @ window)) * np.sum(seen / psd())
        return bool(shift > _UNSEEN * math.sqrt(self.n_bins / self.averages))

    def without_gaps(self, missing: np.ndarray) -> Remainder:
        # A gap takes the segments from the first that reaches it to the last that starts within it.
        breaks = np.flatnonzero(np.diff(missing) > self.segment)
        starts, ends = np.append(missing[:1], missing[breaks + 1]), np.append(missing[breaks], missing[-1:])
        firsts, stops = np.maximum((starts - self.segment) // self.step + 1, 0), ends // self.step + 1
        lost = map(np.arange, firsts, np.minimum(stops, self.span))
        if (left := self.without(np.concatenate([np.empty(0, int), *lost]))) is None:
            return Remainder(None, 0, 0, f"try a shorter {option('segment')}")
        setup, first = left
        dropped = self.averages - setup.averages
        account = f"dropped {dropped} of {self.averages} segments, and calibrated for the other {setup.averages}"
        return Remainder(setup, first * self.step, dropped, account)

    def losses(self) -> dict[str, Any]:
        return {"drop": [i + 1 for i in self.dropped]}

    def with_losses(self, losses: Mapping[str, Any]) -> Self:
        return dropping(self, losses["drop"]) if losses.get("drop") else self

    def lengthened(self, samples: int) -> Self | None:
        if (averages := (samples - self.segment) // self.step + 1) > MAX_AVERAGES:
            raise InputError(f"{samples:,} samples hold {averages:,} segments; the limit is {MAX_AVERAGES:,}")
        return self.replace(averages=averages, dropped=()) if averages > 0 else None

    def reduced(self, lost: int, effective: float) -> Self:
        def effective_of(count: int) -> float:
            correlations, pairs = segment_pairs(self.first(count))
            return float(1 / (correlations**2 @ pairs))

        counts = range(1, self.averages + 1)
        above = bisect.bisect_left(counts, effective, key=effective_of)
        best = min(
            counts[max(0, above - 1) : above + 1], key=lambda count: abs(np.log(effective_of(count) / effective))
        )
        return self.first(best)

    def stand_in(self, bins: int, averages: int | None, segment: int | None) -> Self:
        setup = self if averages is None else self.replace(averages=averages, dropped=())
        if segment is None or not scales_freely(self.window):
            return setup.with_bins(self.bins[:bins])
        first, step = segment // 8, max(1, round(self.step * segment / self.segment))
        return setup.replace(segment=segment, step=step, runs=((first, first + bins - 1),))

    def as_welch(self) -> Self:
        return self

    def examined_by(self) -> Iterator[tuple[Self, int]]:
        yield self, 0


@cachetools.cached(cachetools.LRUCache(8), key=lambda bound: table_key(bound.identity()), lock=threading.Lock())
def _mean(bound: BoundModel) -> np.ndarray:
    return stationary_noise(bound)[0].mean


@cachetools.cached(
    cachetools.LRUCache(8), key=lambda setup: table_key({**setup.identity(), "bins": None}), lock=threading.Lock()
)
def _laws(setup: Setup) -> PointDistributions:
    return bin_distributions(setup)


@dataclass(frozen=True, eq=False)
class WelchMoments(Moments):
    """The one law of the bins is that for a smooth model."""

    setup: Welch
    bound: BoundModel
    alike = True

    @property
    def mean(self) -> np.ndarray:
        return _mean(self.bound)

    @property
    def laws(self) -> PointDistributions:
        return _laws(self.setup)

    @property
    def covariance(self) -> BinCovariance:
        return welch_covariance(self.bound)

    def run_averages(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        widths, places = np.unique(stops - starts, return_inverse=True)
        return 1 / white_variances(self.setup, widths)[places]

    def covariance_product(self, each: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        near, places = each(bin_covariances(self.setup)), self.setup.bins - self.setup.bins[0]
        kernel = np.append(near[:0:-1], near)
        return lambda values: np.convolve(np.bincount(places, values), kernel)[places + near.size - 1]

    def plan(self, route: str) -> Plan:
        from mcengine.synthesis.planner import plan_spectra

        return plan_spectra(self.bound, route)

    def quick_cost(self, route: str) -> tuple[str, float]:
        from mcengine.synthesis.planner import quick_cost

        return quick_cost(self.bound, route)

    def law_name(self, asked: str | None) -> str:
        return one_of("law", "gamma" if asked is None else asked, LAWS)

    def bin_weights(self, law: str = "gamma") -> BinWeights:
        return BinWeights(
            gamma_distribution(self.setup.averages) if law == "gamma" else exact_bin_distribution(self.setup)
        )

    @property
    def _is_median(self) -> bool:
        return self.setup.identity()["average"] == "median"

    def beta_caveat(self, plan: Plan, law: str) -> str | None:
        if np.mean(np.abs(plan.mean - 1)) > _BIASED:
            return "leakage or detrending moves the bins off the model"
        if law == "exact":
            return None
        if self._is_median:
            return "a median does not follow the gamma law"
        if plan.excess_variance > _BIASED:
            return "overlapping segments are correlated, so a bin does not follow the gamma law"
        return None

    @property
    def exact_ir_refusal(self) -> str | None:
        if self.bound.kurtosis:
            return "IR has an exact law in Gaussian noise only; use calibrate for heavy tails"
        if self._is_median:
            return "IR has an exact law under mean averaging only; use calibrate for the median"
        return None

    def exact_ir(self, seconds: float) -> QuadraticForm:
        from mcengine.spectra.exact_ir.solver import exact_ir_distribution

        return (
            super().exact_ir(seconds) if self.exact_ir_refusal else exact_ir_distribution(self.bound, seconds=seconds)
        )
