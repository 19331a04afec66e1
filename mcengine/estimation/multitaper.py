"""Thomson's multitaper estimator with equal weights: the mean of the Welch spectra through each of several tapers."""

import functools
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import cachetools
import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.distributions.covariance import BinCovariance, by_offset
from mcengine.distributions.points import PointDistributions, form_distributions
from mcengine.distributions.quadratic import QuadraticForm, matched
from mcengine.estimation.framed import Framed
from mcengine.estimation.welch import Welch, WelchMoments
from mcengine.estimation.welch_covariance import bin_covariances, median_mean
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import SegmentGroup
from mcengine.spectra.medians import tapered_median_bias
from mcengine.spectra.models import Model
from mcengine.spectra.single_bin import bin_distributions, form_distribution, mean_form, periodogram_count
from mcengine.spectra.source import Plan
from mcengine.spectra.tapers import TaperNoise, separate_tapers
from mcengine.spectra.windows import OneTaper, SampledWindow, Tapers, sample_weights, window_name
from mcengine.store.ensemble import table_key

_MOST_SOLVED = 512  # periodograms, up to which their eigenvalues are computed one by one
MAX_TAPERS = 127

Options = TypeVar("Options", bound=Mapping[str, Any])


def _sampled_tapers(window: Any) -> Tapers | None:
    if not (isinstance(window, np.ndarray | list | tuple) and np.ndim(window[0] if len(np.shape(window)) else 0) == 1):
        return None
    values = np.asarray(window)
    if values.dtype.kind not in "biuf" or values.shape[1] < 4 or not np.isfinite(values).all():
        raise InputError("tapers must be rows of four or more finite, real samples")
    if len(values) > min(MAX_TAPERS, values.shape[1]):
        raise InputError(f"the window has {len(values):,} rows; give one row for each taper, {MAX_TAPERS} at most")
    if not values.any(axis=1).all():
        raise InputError("a taper is all zero")
    return Tapers.sampled(values.astype(float))


def _is_slepian(window: Any) -> bool:
    name = window[0] if isinstance(window, tuple | list) and window else window
    return isinstance(name, str) and name.strip().lower().partition(":")[0] == "dpss"


def _slepian(name: str, count: int | None) -> str:
    """So many of the tapers dpss:NW; by default those that keep well within its band."""
    shape = name.partition(":")[2]
    if not _is_slepian(name) or not shape or "," in shape or not float(shape) > 0:
        raise InputError(f"Slepian tapers need {option('window', 'dpss:NW')}, as in dpss:4")
    count = count or min(max(1, math.floor(2 * float(shape) - 1)), MAX_TAPERS)
    if count > max(1, 2 * float(shape)):
        raise InputError(
            f"{name} has {math.floor(2 * float(shape))} tapers that keep to its band, not {count}; raise NW, "
            f"or lower {option('tapers')}"
        )
    return Tapers(name, count) if count > 1 else OneTaper(name)


def _asked_window(options: Mapping[str, Any], *, single: bool) -> Any:
    """The window as `Tapers` if the options mean a set. With `single`, dpss:NW does so only beside their number."""
    window, count = options.get("window"), options.get("tapers")
    count = None if count is None else whole_number("tapers", count, 1, MAX_TAPERS)
    try:
        tapers = window if isinstance(window, Tapers) else _sampled_tapers(window)
    except ValueError as error:  # NumPy's, for ragged rows or SciPy's tuple form, which `window_name` then judges
        if isinstance(error, InputError):
            raise
        tapers = None
    if tapers is not None:
        if count not in (None, tapers.number):
            raise InputError(f"the window has {tapers.number} tapers, not {count}; leave out {option('tapers')}")
        return tapers
    if count == 1 or (count is None and (single or isinstance(window, OneTaper) or not _is_slepian(window))):
        return OneTaper(window_name(window)) if _is_slepian(window) else window
    return _slepian("" if window is None else str(window_name(window)), count)


def with_one_window(options: Options, purpose: str) -> Options:
    """The options for a `purpose` that takes no tapers: dpss:NW is then SciPy's single window of that name."""
    if isinstance(window := _asked_window(options, single=True), Tapers):
        raise InputError(f"{purpose} takes a single window; give {option('tapers', 1)} or another window")
    return cast(Options, {**options, "window": window}) if window is not None else options


@dataclass(frozen=True)
class Multitaper(Framed):
    """The segments and bins are those of the `frame`, whose window is a set of `Tapers`.

    Each taper of each segment counts as one of the `averages`. A median is taken of the segments' means.
    """

    @classmethod
    def settled(cls, options: Mapping[str, Any], *, saved: bool = False) -> Mapping[str, Any]:
        if options.get("log"):
            return with_one_window(options, f"{option('log', True)}, whose many decades tapers would leak across,")
        return {**options, "window": _asked_window(options, single=saved)}

    @classmethod
    def idle_options(cls, options: Mapping[str, Any]) -> tuple[str, ...]:
        return () if _is_slepian(options.get("window")) and not options.get("log") else ("tapers",)

    @classmethod
    def is_asked_for(cls, options: Mapping[str, Any]) -> bool:
        return isinstance(options.get("window"), Tapers) and not options.get("log")

    @classmethod
    def from_options(cls, options: Mapping[str, Any], *, has_data: bool = False, model: Model | None = None) -> Self:
        tapers: Tapers = options["window"]
        length = {} if tapers.values is None else {"segment": tapers.values.shape[1]}
        frame = Welch.from_options({**length, **options}, has_data=has_data, model=model)
        tapers.check_length(frame.segment)
        return cls(frame)

    def identity(self) -> dict[str, Any]:
        return {**self.frame.identity(), "averages": self.averages, "tapers": self.window.number}

    @property
    def window(self) -> Tapers:
        assert isinstance(self.frame.window, Tapers)
        return self.frame.window

    @property
    def averages(self) -> int:
        return self.frame.averages * self.window.number

    @property
    def effective_averages(self) -> np.ndarray:
        return self.frame.effective_averages

    @functools.cached_property
    def each(self) -> list[Welch]:
        """The Welch estimator through each taper, by the mean."""
        return [self.frame.replace(window=x, average="mean") for x in separate_tapers(self.window, self.segment)]

    @property
    def is_median(self) -> bool:
        return self.frame.identity()["average"] == "median"

    def segment_groups(self) -> list[SegmentGroup]:
        return [x._replace(starts=np.repeat(x.starts, self.window.number)) for x in self.frame.segment_groups()]

    def psd(self, series: np.ndarray, threads: int = 1) -> np.ndarray:
        if not self.is_median:
            return np.mean([welch.psd(series, threads) for welch in self.each], axis=0)
        medians = [
            np.median(sum(np.abs(welch.transforms(row)[0]) ** 2 for welch in self.each), axis=0) for row in series
        ]
        return np.array(medians) / (self.window.number * tapered_median_bias(self.frame.averages, self.window.number))

    def transforms(self, series: np.ndarray) -> list[np.ndarray]:
        return [np.stack([welch.transforms(series)[0] for welch in self.each], axis=1).reshape(self.averages, -1)]

    def moments(self, bound: BoundModel) -> "MultitaperMoments":
        return MultitaperMoments(self.frame, bound, self)

    def level_variance(self, kurtosis: float) -> float:
        window = SampledWindow(np.sqrt(sample_weights(self.window, self.segment)))
        return self.frame.replace(window=window).level_variance(kurtosis)

    def sees_drift(self, power: float, seconds: float, psd: Callable[[], np.ndarray]) -> bool:
        return bool(power) and any(welch.sees_drift(power, seconds, psd) for welch in self.each)


@cachetools.cached(cachetools.LRUCache(8), key=lambda bound, _: table_key(bound.identity()), lock=threading.Lock())
def _mean(bound: BoundModel, each: list[Welch]) -> np.ndarray:
    return np.mean([TaperNoise(bound, welch).mean for welch in each], axis=0)


@functools.lru_cache(maxsize=8)
def _form(setup: Multitaper) -> tuple[np.ndarray, np.ndarray]:
    """A bin as a weighted sum of exponentials. The weights are the eigenvalues of the periodograms' correlation."""
    frame, tapers = setup.frame, setup.window.number
    scales, degrees = mean_form(some := frame.first(min(frame.averages, max(1, _MOST_SOLVED // tapers))))
    if some.averages < frame.averages:
        return matched(np.maximum(scales, 0) * 2 * periodogram_count(some), 1.0, 1 / float(setup.effective_averages[0]))
    return np.maximum(scales, 0), degrees


@functools.lru_cache(maxsize=8)
def _laws(setup: Multitaper) -> PointDistributions:
    return bin_distributions(setup.frame) if setup.is_median else form_distributions([_form(setup)])


@dataclass(frozen=True, eq=False)
class MultitaperMoments(WelchMoments):
    """The means are exact. The one law of the bins, and their covariance, are those for a smooth model."""

    tapered: Multitaper

    @property
    def mean(self) -> np.ndarray:
        return _mean(self.bound, self.tapered.each)

    @property
    def laws(self) -> PointDistributions:
        return _laws(self.tapered)

    @property
    def covariance(self) -> BinCovariance:
        setup, white, kurtosis = self.tapered, bin_covariances(self.setup), self.bound.kurtosis
        covariance = by_offset(np.broadcast_to(white[:, None], (white.size, setup.n_bins)), setup.bins)
        mean = self.mean * (median_mean(self.setup) if setup.is_median else 1)
        return BinCovariance(mean, np.ones(setup.n_bins), covariance, kurtosis and setup.level_variance(kurtosis))

    def plan(self, route: str) -> Plan:
        from mcengine.synthesis.taper_route import plan_tapers

        excess = self.tapered.averages / float(self.tapered.effective_averages[0]) - 1
        return plan_tapers(self.bound, self.tapered.each, route, excess, median=self.tapered.is_median)

    def exact_ir(self, seconds: float) -> QuadraticForm:
        from mcengine.spectra.exact_ir.solver import solve_tapered_ir

        if self.exact_ir_refusal:
            raise InputError(self.exact_ir_refusal)
        return solve_tapered_ir(self.bound, self.tapered.each, seconds=seconds)

    def quick_cost(self, route: str) -> tuple[str, float]:
        source = self.plan(route).source
        return source.route, source.seconds

    def bin_weights(self, law: str = "gamma") -> BinWeights:
        if law == "gamma":
            return BinWeights(gamma_distribution(self.tapered.averages))
        if self.tapered.is_median:
            return super().bin_weights(law)
        return BinWeights(form_distribution(*_form(self.tapered)))
