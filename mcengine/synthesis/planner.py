"""Pick the fastest route that is right for a set-up and a model."""

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.memory import check_memory
from mcengine.distributions.points import segment_pairs
from mcengine.spectra.bound import MAX_BAND_RANGE, BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.formulas import white
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.quotient import Quotient
from mcengine.spectra.sampling import reference_period
from mcengine.spectra.setup import Setup
from mcengine.synthesis.band_route import NoBandRoute, far_tolerance, plan_band
from mcengine.synthesis.log_route import log_points, log_source
from mcengine.synthesis.points import QuotientSource, quotient_mean
from mcengine.synthesis.tails import TailedSource
from mcengine.synthesis.time_route import plan_time, time_seconds
from mcengine.synthesis.zoom_route import plan_zoom, zoom_seconds

_SHORT = 4096  # samples in the segment on which the cost of a longer one is estimated
_FORCED_COST = 50  # a forced band route may cost this many times the time route
_UNUSUAL_COST = 2  # times its usual cost, from which the time route gives the band route a second try
_ZOOM_DOUBT = 1.15  # taps are kept up to this many times the least that a zoom could cost


class Source(Protocol):
    """Random normalised spectra R. It holds arrays alone, so it travels to workers without the model."""

    @property
    def route(self) -> str: ...

    @property
    def seconds(self) -> float:
        """The estimated cost of a realization."""

    @property
    def errors(self) -> dict[str, float]:
        """The planner's bounds on its approximations."""

    @property
    def dimension(self) -> int:
        """The number of independent standard normals behind one realization."""

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """The spectra, float32 (groups, bins, LANES), that these float32 (groups, dimension, LANES) give."""

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        """Float32 (groups, bins, LANES): the realizations from `first`, a multiple of LANES.

        Spectra of different streams are independent.
        """


@dataclass(frozen=True, eq=False)
class Plan:
    """A source, and what planning it has shown about the bins."""

    source: Source
    shape: np.ndarray  # the model at the bins, over its middle level
    mean: np.ndarray  # the mean of R in each bin
    excess_variance: float  # how much more a bin varies than with independent segments, as a fraction

    @property
    def facts(self) -> dict[str, Any]:
        return {"errors": self.source.errors, "mean_range": [float(self.mean.min()), float(self.mean.max())]}


def plan_spectra(bound: BoundModel, route: str = "auto") -> Plan:
    if isinstance(bound, LogBound):
        return _log_plan(bound, route)
    if isinstance(bound, Quotient):
        over, under = (plan_spectra(part, route) for part in bound.parts)
        gain, joint = (1 / quotient_mean(bound)).astype(np.float32)[:, None], joint_route(over.source, under.source)
        return Plan(QuotientSource(over.source, under.source, gain, joint), over.shape, np.ones(over.mean.size), 0.0)
    setup = bound.setup
    if setup.averages == 1:
        setup = dataclasses.replace(setup, step=setup.segment)
    check_memory("this set-up", _bytes_needed(bound))
    noise = Noise(bound.on(setup))
    if not np.all(noise.mean < MAX_BAND_RANGE):
        raise InputError(f"model {bound.model.label} leaks over {MAX_BAND_RANGE:g} times its own level into the band")
    source = _source(noise, route)
    if bound.kurtosis:
        source = TailedSource.of(source, setup, bound.kurtosis)
    return Plan(source, noise.shape, noise.mean, _excess_variance(setup))


def plan_transforms(bound: BoundModel, route: str = "auto") -> Plan:
    """A source that does not average: each bin has two rows for every segment, the real and imaginary part of its DFT.

    Those have a scale and a phase of the route's own, which are the same in every stream.
    """
    plan = plan_spectra(bound, route)
    return dataclasses.replace(plan, source=dataclasses.replace(plan.source, unaveraged=True))  # type: ignore[type-var]


def _log_plan(bound: LogBound, route: str) -> Plan:
    source: Source = log_source(bound, route)
    if bound.kurtosis:
        source = TailedSource.of(source, bound.setup, bound.kurtosis)
    return Plan(source, bound.psd / np.median(bound.psd), log_points(bound).noise.mean, 0.0)


def _bytes_needed(bound: BoundModel) -> float:
    """The peak of planning, or of one thread's run if that is more; fitted to measurements."""
    setup = bound.setup
    flat = bound.model.function is white  # `bound.white` would sample any other function first
    return 50 * setup.segment + 300 * setup.n_bins + (0 if flat else 200 * setup.segment + 40 * reference_period(setup))


def _band_source(noise: Noise, most_seconds: float) -> Source:
    """Taps or a zoom, whichever is cheaper. Taps that are far dearer than a zoom looks are planned only if it fails."""
    if noise.rounding > far_tolerance(noise.setup.n_bins) / 10:
        raise NoBandRoute("the model spans too many decades for its leakage to be bounded")
    zoom_guess, found = zoom_seconds(noise.setup), list[Source]()
    if most_seconds <= zoom_guess:
        return plan_band(noise, most_seconds)
    with contextlib.suppress(NoBandRoute):
        found.append(plan_band(noise, _ZOOM_DOUBT * zoom_guess))
    if not found or found[0].seconds > _ZOOM_DOUBT * zoom_guess:
        with contextlib.suppress(NoBandRoute):
            found.append(plan_zoom(noise))
    return min(found, key=lambda source: source.seconds) if found else plan_band(noise, most_seconds)


def _source(noise: Noise, route: str) -> Source:
    usual = time_seconds(noise.setup, noise.setup.samples, white=noise.white)
    if route == "band":
        try:
            return _band_source(noise, _FORCED_COST * usual)
        except NoBandRoute as reason:
            raise InputError(
                f"the band route cannot meet its error bound: {reason}; use --route auto or time"
            ) from None
    if route == "time":
        return plan_time(noise)
    band = None
    with contextlib.suppress(NoBandRoute):
        if (band := _band_source(noise, usual)).seconds <= usual:
            return band
    time = plan_time(noise)
    if band is None and time.seconds > _UNUSUAL_COST * usual:  # it needs a long period, or double precision
        with contextlib.suppress(NoBandRoute):
            band = _band_source(noise, min(time.seconds, _FORCED_COST * usual))
    return band if band and band.seconds <= time.seconds else time


def joint_route(*sources: Source) -> str:
    """The route of a job with several sources: "time" only if all of them take it."""
    return "time" if all(source.route == "time" for source in sources) else "band"


def quick_cost(bound: BoundModel, route: str) -> tuple[str, float]:
    """The likely route and the cost of a realization with its statistics, from planning a few bins."""
    if isinstance(bound, LogBound):
        source = plan_spectra(bound, route).source
        return source.route, source.seconds + statistics_seconds(bound.setup.n_bins)
    setup = bound.setup
    (first, last), statistics = (max(setup.runs, key=lambda run: run[1] - run[0]), statistics_seconds(setup.n_bins))
    few = dataclasses.replace(setup, runs=((first, min(last, first + 127)),))
    if bound.white and setup.segment > _SHORT and first >= setup.segment // 16:  # the same plan at any scale
        few = dataclasses.replace(
            few, segment=_SHORT, step=max(1, round(setup.step * _SHORT / setup.segment)), runs=((500, 627),)
        )
    source = plan_spectra(bound.on(few), route).source
    if source.route == "time":
        return "time", max(source.seconds, time_seconds(setup, setup.samples, white=bound.white)) + statistics
    band = source.seconds * setup.n_bins / few.n_bins
    time = time_seconds(setup, setup.samples, white=bound.white)
    return ("band", band + statistics) if route == "band" or band <= time else ("time", time + statistics)


def _excess_variance(setup: Setup) -> float:
    correlations, pairs = segment_pairs(setup)
    return float(setup.averages * (correlations**2 @ pairs) - 1)


def statistics_seconds(n_bins: int) -> float:
    """A rough cost of sorting and the table's statistics for one realization."""
    return 1e-9 * (100 + n_bins * (1.5 + 0.04 * float(np.log2(n_bins)) ** 2))
