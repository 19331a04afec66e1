"""The estimator on logarithmic frequency: each point has segments of its own length."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mcengine.common.checks import one_of, positive_number, whole_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.spelling import named, option
from mcengine.common.units import sample_count
from mcengine.distributions.covariance import BinCovariance
from mcengine.distributions.points import PointDistributions
from mcengine.estimation.welch import Welch
from mcengine.options.shared import DETRENDS, LogOptions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Remainder, SegmentGroup, runs_of
from mcengine.spectra.log_setup import (
    LOBE_LENGTH,
    LOG_OVERLAP,
    LOG_WINDOW,
    LONGEST_HELD,
    MAX_POINTS,
    LogSetup,
    Scheme,
    lobe_of,
    plan_points,
)
from mcengine.spectra.lpsd import lpsd, point_transforms
from mcengine.spectra.models import Model
from mcengine.spectra.moments import Moments
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import (
    EDGE_SLACK,
    MAX_BINS,
    MAX_RECORD,
    MAX_SAMPLES,
    PAPER_SAMPLES,
    band_edges,
    merged_gaps,
    overlap_share,
    sample_rate,
)
from mcengine.spectra.source import Plan
from mcengine.spectra.windows import overlap_correlations, scales_freely, window_name, window_values

if TYPE_CHECKING:
    from mcengine.spectra.log_covariance import LogNoise
    from mcengine.synthesis.log_route import LogPoints

_MAX_OVERLAP = 0.99  # the work grows as 1 / (1 - overlap)
_USUAL_AVERAGES = 100
_FEWEST_SAMPLES = 32
_WINDOW_LENGTH = 1024  # that stands for the windows of all lengths
_ONE_THREAD = 50_000  # samples, whose spectrum is done before threads would pay
_EXAMINED_SEGMENTS = tuple(2**power for power in range(14, 3, -1))  # the longest of which enough lie between the gaps
_FEWEST_EXAMINED = 4
_NEGLIGIBLE = 0.002  # a correlation of two points


def _scheme(given: Mapping[str, Any], window: str, fs: float) -> Scheme:
    samples = sample_count("samples", given.get("samples", PAPER_SAMPLES), fs)
    scheme = Scheme(
        whole_number("samples", samples, _FEWEST_SAMPLES, MAX_RECORD),
        overlap_share("overlap", given.get("overlap", LOG_OVERLAP), None, fs),
        whole_number("points", given.get("points", 500), 2, MAX_POINTS),
        whole_number("min_averages", given.get("min_averages", 100), 1, MAX_RECORD),
        positive_number("min_bin", given.get("min_bin", math.ceil(lobe_of(window)))),
        whole_number("min_segment", sample_count("min_segment", given.get("min_segment", 1), fs), 1, MAX_SAMPLES),
    )
    if scheme.overlap > _MAX_OVERLAP:
        raise InputError(f"with {option('log', True)}, {option('overlap')} may be at most {_MAX_OVERLAP:g}")
    if not 1 <= scheme.min_bin < scheme.samples / 2:
        raise InputError(
            f"{named('min_bin')} must be from 1 up to half of the {scheme.samples:,} samples, not {scheme.min_bin:g}"
        )
    return scheme


def _chosen(whole: LogSetup, given: Mapping[str, Any], model: Model | None) -> np.ndarray:
    """The points of the whole plan that the options select. Each gets all but a thousandth from half its main lobe."""
    used, reach = np.ones(whole.n_bins, bool), lobe_of(whole.window) / 2
    where = "the points lie from {:g} to {:g} Hz".format(*whole.band)
    if "band" in given:
        if (high := band_edges("band", given["band"])[1]) > whole.fs / 2 * (1 + EDGE_SLACK):
            raise InputError(f"band reaches {high:g} Hz, past the Nyquist frequency of {whole.fs / 2:g} Hz")
        if not (used := whole.between("band", given["band"])).any():
            raise InputError(f"the band holds no point: {where}")
    elif model is not None and model.span is not None:
        low, high = model.span
        beyond = high >= whole.fs / 2 * (1 - EDGE_SLACK)
        if not (used := whole.between("the model's range", (low, 2 * high if beyond else high), -reach)).any():
            raise InputError(
                f"model {model.name} covers {low:g} to {high:g} Hz, but {where}; check {option('fs')} and "
                f"{option('band')}"
            )
    if "bins" in given:
        if (bins := whole_number("bins", given["bins"], 1, MAX_BINS)) > used.sum():
            raise InputError(f"the band holds {used.sum():,} points, fewer than the {bins:,} asked for")
        used &= np.cumsum(used) <= bins
    if not isinstance(exclude := given.get("exclude", ()), Iterable):
        raise InputError(f"{named('exclude')} must be a list of frequency pairs, not {exclude!r}")
    for band in exclude:
        used &= ~whole.between("each excluded band", band, reach)
    if not used.any():
        raise InputError("every point is excluded")
    return used


@dataclass(frozen=True)
class Lpsd(LogSetup):
    @classmethod
    def is_asked_for(cls, options: Mapping[str, Any]) -> bool:
        for name in () if options.get("log") else LogOptions.__annotations__.keys() - {"log"}:
            if options.get(name) is not None:
                raise InputError(f"{option(name)} goes with {option('log', True)}")
        return bool(options.get("log"))

    @classmethod
    def from_options(cls, options: Mapping[str, Any], *, has_data: bool = False, model: Model | None = None) -> Self:
        for name in options.keys() & {"segment", "averages", "drop"}:
            instead = option("gap") if name == "drop" else option("min_averages")
            raise InputError(
                f"with {option('log', True)} each point has its own segments, so {option(name)} does not apply; see "
                f"{instead}"
            )
        if options.get("average", "mean") != "mean":
            raise InputError(f"{option('log', True)} averages by the mean")
        fs, window = sample_rate(options.get("fs", 1.0)), window_name(options.get("window", LOG_WINDOW))
        if not scales_freely(window):
            raise InputError(
                f"{option('log', True)} needs a window that has one shape at any length, such as hann or kaiser:20"
            )
        detrend = one_of("detrend", options.get("detrend", "constant"), DETRENDS)
        scheme = _scheme(options, window, fs)
        whole = cls(scheme, scheme.samples, window, detrend, ((0, plan_points(scheme)[0].size - 1),), fs)
        return whole.with_bins(whole.bins[_chosen(whole, options, model)])

    def options(self) -> dict[str, Any]:
        common = {"fs": self.fs, "window": self.window, "overlap": self.overlap, "detrend": self.detrend}
        return {"log": True, **common, **self.scheme._asdict()}

    def ends_with(self, span: tuple[float, float]) -> bool:
        return True

    @property
    def near_ends(self) -> np.ndarray:
        """A point's law allows for Nyquist. Its length is rounded, which must not take it into DC's lobe."""
        return self.cycles * (self.lengths + 0.5) < self.lobe

    @property
    def effective_averages(self) -> np.ndarray:
        step = max(1, round(_WINDOW_LENGTH * (1 - self.overlap)))
        inflation = 2 * np.sum(overlap_correlations(self.window, _WINDOW_LENGTH, step, _WINDOW_LENGTH) ** 2) - 1
        return 1 + (self.counts - 1) / inflation

    @property
    def window_length(self) -> int:
        return _WINDOW_LENGTH

    @property
    def lobe(self) -> float:
        return lobe_of(self.window)

    def segment_groups(self) -> list[SegmentGroup]:
        lengths = enumerate(self.lengths.tolist())
        return [SegmentGroup(self.starts(length), length, self.cycles[i : i + 1]) for i, length in lengths]

    def psd(self, series: np.ndarray, threads: int = 1) -> np.ndarray:
        return lpsd(series, self, threads if self.samples > _ONE_THREAD else 1)

    def transforms(self, series: np.ndarray) -> list[np.ndarray]:
        return [column[:, None] for column in point_transforms(series, self)]

    def gain(self, prefilter: Prefilter) -> np.ndarray:
        return prefilter.gain_at(self.cycles)

    def moments(self, bound: BoundModel) -> "LpsdMoments":
        return LpsdMoments(bound)

    def level_variance(self, kurtosis: float) -> float:
        """The level's variance for the shortest segments, which weigh the most."""
        length = int(self.lengths[-1])
        squares = window_values(self.window, min(length, LONGEST_HELD)) ** 2
        weighed = squares.sum() ** 2 / (squares @ squares) * (length / squares.size)
        return kurtosis / float(self.counts[-1] * min(self.spacing(length), weighed))

    def sees_drift(self, power: float, seconds: float, psd: Callable[[], np.ndarray]) -> bool:
        """The lowest points may well do."""
        return True

    def _with_gaps(self, gaps: Iterable[tuple[int, int]], lost_segments: int = 0) -> Self | None:
        gapped = self.replace(gaps=tuple(gaps), lost_segments=lost_segments)
        return gapped.with_bins(gapped.bins[kept]) if (kept := gapped.counts > 0).any() else None

    def without_gaps(self, missing: np.ndarray) -> Remainder:
        return self.without_spans(np.array(runs_of(missing)) + np.array([0, 1]))

    def without_spans(self, gaps: np.ndarray) -> Remainder:
        """Drop segments point by point. A point with no segment left is left out."""
        if (clear := self._with_gaps(map(tuple, merged_gaps([gaps[gaps[:, 0].argsort()]]).tolist()))) is None:
            return Remainder(None, 0, 0, f"try fewer {option('points')}")
        dropped, lost = int(self.counts.sum() - clear.counts.sum()), self.n_bins - clear.n_bins
        account = "at each frequency, dropped the segments that a gap touches"
        account += f", which leaves none for {counted(lost, 'point')}" if lost else ""
        return Remainder(clear, 0, dropped, account)

    def losses(self) -> dict[str, Any]:
        return {"gaps": self.gaps, "spent": self.lost_segments}

    def with_losses(self, losses: Mapping[str, Any]) -> Self:
        edges = [
            whole_number("the edge of a gap", edge, 0, self.samples)
            for start, stop in losses["gaps"]
            for edge in (start, stop)
        ]
        if not np.all(np.diff(edges) > 0):
            raise InputError("the gaps must ascend")
        lost_segments = whole_number("the degrees of freedom lost", losses.get("spent", 0), 0, self.samples)
        if (clear := self._with_gaps(zip(edges[::2], edges[1::2], strict=True), lost_segments)) is None:
            raise InputError("the gaps touch every segment")
        return clear

    def lengthened(self, samples: int) -> Self | None:
        whole = self.replace(samples=samples, gaps=(), lost_segments=0)
        return whole.with_bins(whole.bins[fitting]) if (fitting := whole.lengths <= samples).any() else None

    def reduced(self, lost: int, effective: float) -> Self:
        return self.replace(lost_segments=min(lost, int(self.counts.min()) - 1))

    def as_welch(self) -> Welch:
        step = max(1, round(LOBE_LENGTH * (1 - self.overlap)))
        return Welch(LOBE_LENGTH, step, _USUAL_AVERAGES, self.window, self.detrend, self.average, self.runs, self.fs)

    def examined_by(self) -> Iterator[tuple[Welch, int] | None]:
        for segment in _EXAMINED_SEGMENTS:
            step = segment // 2
            first, last = np.clip(np.rint(self.cycles[[0, -1]] * segment), 1, step - 1).astype(int).tolist()
            count = (self.samples - segment) // step + 1
            welch = Welch(segment, step, count, "blackmanharris", "constant", "mean", ((first, last),), self.fs)
            clear, start, *_ = welch.without_spans(self.gap_spans) if count >= _FEWEST_EXAMINED else (None, 0)
            yield (clear, start) if clear and clear.averages >= _FEWEST_EXAMINED else None


@dataclass(frozen=True, eq=False)
class LpsdMoments(Moments):
    bound: BoundModel

    @property
    def _points(self) -> "LogPoints":
        from mcengine.synthesis.log_route import log_points

        return log_points(self.bound)

    @property
    def _noise(self) -> "LogNoise":
        return self._points.noise

    @property
    def mean(self) -> np.ndarray:
        return self._noise.mean

    @property
    def laws(self) -> PointDistributions:
        return self._points.laws

    @property
    def covariance(self) -> BinCovariance:
        """A point weighs what it adds to the independent averages of its neighbours."""
        noise, bound = self._noise, self.bound
        matrix, (first, second) = noise.relative_covariance, np.nonzero(noise.correlation > _NEGLIGIBLE)
        covariance = np.array([np.pad(np.diagonal(matrix, d), (0, d)) for d in range(np.max(second - first) + 1)])
        weights = 1 / (noise.correlation.sum(axis=0) * covariance[0])
        common = bound.setup.level_variance(bound.kurtosis) if bound.kurtosis else 0.0
        return BinCovariance(noise.mean, weights / weights.max(), covariance, common)

    def run_averages(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        sums = np.pad(self._noise.relative_covariance.cumsum(axis=0).cumsum(axis=1), (1, 0))
        return (stops - starts) ** 2 / (sums[stops, stops] - 2 * sums[starts, stops] + sums[starts, starts])

    def covariance_product(self, each: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        return each(self._noise.relative_covariance).dot

    def plan(self, route: str) -> Plan:
        from mcengine.synthesis.log_route import log_source
        from mcengine.synthesis.tails import TailedSource

        bound = self.bound
        return Plan(TailedSource.of(log_source(bound, route), bound), bound.psd / np.median(bound.psd), self.mean, 0.0)
