"""Random multitaper spectra: one series, of the zoom or of the time route, is measured through every taper."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.memory import check_memory
from mcengine.common.spelling import option
from mcengine.spectra.bound import MAX_BAND_RANGE, BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.medians import tapered_median_bias
from mcengine.spectra.sampling import reference_period
from mcengine.spectra.setup import MAX_SAMPLES, MAX_WINDOWED, Setup
from mcengine.spectra.source import Plan, Source
from mcengine.spectra.tapers import TaperNoise
from mcengine.synthesis.band_route import NoBandRoute, far_tolerance
from mcengine.synthesis.lanes import LaneSeries, LaneSource, OfSeries, SeriesBatch
from mcengine.synthesis.tails import TailedSource
from mcengine.synthesis.time_route import TimeSource, plan_times, time_seconds
from mcengine.synthesis.zoom_route import plan_zooms, zoom_seconds
from mcengine_kernels import LANES


def _joined(parts: Iterator[np.ndarray], count: int, n_bins: int, unaveraged: bool) -> np.ndarray:
    """The mean of the tapers' spectra; or for each bin, the DFTs of every segment through every taper."""
    total = next(parts)
    if unaveraged:
        each = [part.reshape(len(part), n_bins, -1, 2, LANES) for part in (total, *parts)]
        return np.stack(each, axis=3).reshape(len(total), -1, LANES) / np.float32(math.sqrt(count))
    for part in parts:
        total += part
    return np.multiply(total, np.float32(1 / count), out=total)


def _median(transforms: Iterator[np.ndarray], count: int, shape: tuple[int, ...]) -> np.ndarray:
    """The median over the segments of the tapers' mean power. `shape` ends in segments, 2 and realizations."""
    power = np.sum(np.square(next(transforms)).reshape(shape), axis=-2)
    for each in transforms:
        power += np.sum(np.square(each).reshape(shape), axis=-2)
    ordered, segments = np.ascontiguousarray(power.swapaxes(-1, -2)), power.shape[-2]
    ordered.sort()
    middle = ordered[..., (segments - 1) // 2] + ordered[..., segments // 2]
    return middle * (segments / (2 * count * tapered_median_bias(segments, count)))


def _errors(sources: Sequence[Source]) -> dict[str, float]:
    return {name: max(each.errors[name] for each in sources) for name in sources[0].errors}


@dataclass(frozen=True, eq=False)
class LaneTapers(OfSeries):
    """The sources of the tapers, which have one `series` and the same far factors."""

    each: Sequence[LaneSource]
    series: LaneSeries
    route: str
    seconds: float
    errors: dict[str, float]
    median: bool
    unaveraged: bool = False

    def _measured(self, groups: int, batches: Iterator[SeriesBatch]) -> np.ndarray:
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.sparse import Sparse, multiply

        first, factors = self.each[0], None
        by_segment, n_bins = self.unaveraged or self.median, first.welch.n_bins
        height = n_bins * (2 * len(first.welch.segments["starts"]) if by_segment else 1)
        out = rows(groups, height * len(self.each) if self.unaveraged else n_bins)

        def through(source: LaneSource, series: np.ndarray) -> np.ndarray:
            source.welch.measure(series, part := rows(len(series), height), factors=factors, unaveraged=by_segment)
            return part

        for some, normals, series in batches:
            if first.far:
                multiply(Sparse(*first.far), normals, factors := rows(len(normals), first.far[0].size))
            parts = (through(source, series) for source in self.each)
            if self.median and not self.unaveraged:
                out[some] = _median(parts, len(self.each), (len(series), n_bins, -1, 2, LANES))
            else:
                out[some] = _joined(parts, len(self.each), n_bins, self.unaveraged)
        return out


@dataclass(frozen=True, eq=False)
class RowTapers(TimeSource):
    """The same by SciPy's FFT, for double precision or a very long series."""

    each: Sequence[TimeSource] = ()
    median: bool = False

    @property
    def _rows(self) -> int:
        return super()._rows * (len(self.each) if self.unaveraged else 1)

    def _measured(self, series: np.ndarray) -> np.ndarray:
        if self.median and not self.unaveraged:
            transforms = (dataclasses.replace(x, unaveraged=True)._measured(series) for x in self.each)
            scale = 2 / (self.setup.fs * self.setup.averages)  # under which their squares add up to the mean
            return scale * _median(transforms, len(self.each), (self.setup.n_bins, -1, 2, len(series)))
        parts = [dataclasses.replace(x, unaveraged=self.unaveraged)._measured(series) for x in self.each]
        if not self.unaveraged:
            return np.mean(parts, axis=0)
        return np.stack([part.reshape(-1, 2, len(series)) for part in parts], axis=1).reshape(-1, len(series))


def _together(sources: Sequence[LaneSource | TimeSource], median: bool) -> Source:
    first, errors = sources[0], _errors(sources)
    # Each source counts the series too, which takes about as long as its segments do.
    seconds = first.seconds * (1 + len(sources)) / 2
    if isinstance(first, TimeSource):
        rows = [each for each in sources if isinstance(each, TimeSource)]
        return RowTapers(first.setup, first.synthesis, first.gain, seconds, errors, each=rows, median=median)
    lanes = [dataclasses.replace(x, series=first.series, far=first.far) for x in sources if isinstance(x, LaneSource)]
    return LaneTapers(lanes, first.series, first.route, seconds, errors, median)


def _zoom(noises: Sequence[Noise], median: bool) -> Source:
    setup = noises[0].setup
    if max(noise.rounding for noise in noises) > far_tolerance(setup.n_bins) / 10:
        raise NoBandRoute("the model spans too many decades for its leakage to be bounded")
    if math.isinf(zoom_seconds(setup)):
        raise NoBandRoute("its zoom would take too much memory")
    return _together(plan_zooms(noises), median)


def _source(noises: Sequence[Noise], route: str, median: bool) -> Source:
    setup = noises[0].setup
    if route == "band":
        try:
            return _zoom(noises, median)
        except NoBandRoute as reason:
            raise InputError(
                f"the band route cannot meet its error bound: {reason}; use {option('route', 'auto')}"
            ) from None
    usual = time_seconds(setup, setup.samples, white=noises[0].white)
    if route != "time" and zoom_seconds(setup) < usual / 2:  # tapers leak as a boxcar does, which doubles a zoom
        with contextlib.suppress(NoBandRoute):
            return _zoom(noises, median)
    return _together(plan_times(noises), median)


def plan_tapers(
    bound: BoundModel, each: Sequence[Setup], route: str, excess_variance: float, *, median: bool = False
) -> Plan:
    """The fastest source for the mean of the spectra of these set-ups, which differ in their windows alone.

    With `median`, it is the median over the segments of that mean.
    """
    setup, count = each[0], len(each)
    if route == "bins":
        raise InputError(f"{option('route', route)} takes a single window; use {option('route', 'auto')}")
    if setup.samples > MAX_SAMPLES or count * setup.averages * setup.segment > MAX_WINDOWED:
        raise InputError(
            f"{setup.averages:,} segments of {setup.segment:,} samples with {count} tapers are too many to simulate; "
            f"the limits are {MAX_SAMPLES:,} samples, and {MAX_WINDOWED:,} for the product of the three. "
            f"With {option('tapers', 1)}, dpss is a single window"
        )
    check_memory(
        "this set-up",
        median * 400 * setup.averages * setup.n_bins
        + count * (250 * setup.segment + (0 if bound.white else 50 * reference_period(setup))),
    )
    noises = [TaperNoise(bound, x if x.averages > 1 else dataclasses.replace(x, step=x.segment)) for x in each]
    mean = np.mean([noise.mean for noise in noises], axis=0)
    if not np.all(mean < MAX_BAND_RANGE / count):
        raise InputError(f"model {bound.model.label} leaks over {MAX_BAND_RANGE:g} times its own level into the band")
    return Plan(TailedSource.of(_source(noises, route, median), bound), noises[0].shape, mean, excess_variance)
