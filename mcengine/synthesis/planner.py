"""The choice of the fastest route that is right for a Welch set-up and a model."""

import contextlib
import dataclasses
from typing import cast

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.memory import check_memory
from mcengine.common.spelling import option
from mcengine.spectra.bound import MAX_BAND_RANGE, BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.formulas import white
from mcengine.spectra.many_averages import NotManyAverages
from mcengine.spectra.sampling import reference_period
from mcengine.spectra.setup import MAX_SAMPLES, MAX_SEGMENTS, MAX_WINDOWED, Setup
from mcengine.spectra.single_bin import segment_pairs
from mcengine.spectra.source import SEGMENTS, Plan, Source, by_segments
from mcengine.spectra.stationary import resolve
from mcengine.synthesis.band_route import NoBandRoute, far_tolerance, plan_band
from mcengine.synthesis.bin_route import BinSource, plan_bins
from mcengine.synthesis.tails import TailedSource
from mcengine.synthesis.time_route import plan_time, time_seconds
from mcengine.synthesis.zoom_route import plan_zoom, zoom_seconds

_SHORT = 4096  # samples in the segment on which the cost of a longer one is estimated
_FORCED_COST = 50  # a forced band route may cost this many times the time route
_UNUSUAL_COST = 2  # times its usual cost, from which the time route gives the band route a second try
_ZOOM_DOUBT = 1.15  # taps are kept up to this many times the least that a zoom could cost


def plan_spectra(bound: BoundModel, route: str = "auto") -> Plan:
    setup = cast(Setup, bound.setup)
    if setup.averages == 1:
        setup = dataclasses.replace(setup, step=setup.segment)
    bound = bound.on(setup)
    source: Source | None = _bin_source(bound, route)
    if source is None:
        check_memory("this set-up", _bytes_needed(bound))
    noise = Noise(bound) if source is None else resolve(bound).noise
    if not np.all(noise.mean < MAX_BAND_RANGE):
        raise InputError(f"model {bound.model.label} leaks over {MAX_BAND_RANGE:g} times its own level into the band")
    return Plan(
        TailedSource.of(source or _source(noise, route), bound), noise.shape, noise.mean, _excess_variance(setup)
    )


def _bin_source(bound: BoundModel, route: str) -> BinSource | None:
    """The bins route wherever it may be taken and meets its bounds; None if the segments are to be simulated."""
    setup, reason = cast(Setup, bound.setup), None
    if route in ("auto", "bins"):
        try:
            return plan_bins(bound)
        except NotManyAverages as failure:
            reason = f"the bins route cannot meet its error bound: {failure}"
    if route == "bins":
        raise InputError(f"{reason}; use {option('route', 'auto')}")
    if setup.samples > MAX_SAMPLES or setup.averages > MAX_SEGMENTS or setup.averages * setup.segment > MAX_WINDOWED:
        size = (
            f"{setup.averages:,} segments of {setup.segment:,} samples are too many to simulate one by one (the limits "
            f"are {MAX_SAMPLES:,} samples, {MAX_SEGMENTS:,} averages, and {MAX_WINDOWED:,} for averages times segment)"
        )
        if reason:
            raise InputError(
                f"{size}, and {reason}; leave such bins out with {option('band')} or {option('exclude')}, take a "
                f"{option('window')} that leaks less, or a shorter record"
            )
        raise InputError(size if route == SEGMENTS else f"{size}; use {option('route', 'auto')}")
    return None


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
                f"the band route cannot meet its error bound: {reason}; use {option('route', 'auto')} or "
                f"{option('route', 'time')}"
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


def quick_cost(bound: BoundModel, route: str) -> tuple[str, float]:
    """The likely route and the cost of a realization, from planning a few bins."""
    setup = cast(Setup, bound.setup)
    if source := _bin_source(bound, route):
        return source.route, source.seconds
    first, last = max(setup.runs, key=lambda run: run[1] - run[0])
    few = dataclasses.replace(setup, runs=((first, min(last, first + 127)),))
    if bound.white and setup.segment > _SHORT and first >= setup.segment // 16:  # the same plan at any scale
        few = dataclasses.replace(
            few, segment=_SHORT, step=max(1, round(setup.step * _SHORT / setup.segment)), runs=((500, 627),)
        )
    plan = plan_spectra(bound.on(few), by_segments(route))
    if plan.source.route == "time":
        return "time", max(plan.source.seconds, time_seconds(setup, setup.samples, white=bound.white))
    band = plan.source.seconds * setup.n_bins / few.n_bins
    time = time_seconds(setup, setup.samples, white=bound.white)
    return ("band", band) if route == "band" or band <= time else ("time", time)


def _excess_variance(setup: Setup) -> float:
    correlations, pairs = segment_pairs(setup)
    return float(setup.averages * (correlations**2 @ pairs) - 1)
