"""The set-up of a spectrum on logarithmic frequency: Tröbs and Heinzel's LPSD, as LTPDA plans it."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypedDict

import numpy as np

from mcengine.common.checks import one_of, positive_number, whole_number
from mcengine.common.errors import InputError
from mcengine.common.units import sample_count
from mcengine.spectra.models import Model
from mcengine.spectra.setup import (
    DETRENDS,
    EDGE_SLACK,
    MAX_BINS,
    MAX_SAMPLES,
    PAPER_SAMPLES,
    Setup,
    SetupOptions,
    band_edges,
    band_note,
    covered_note,
    make_setup,
    overlap_share,
    runs_of,
    sample_rate,
)
from mcengine.spectra.windows import main_lobe, scales_freely, window_name

#: LTPDA's choice: side lobes 200 dB down, at the overlap that weighs all samples most evenly.
LOG_WINDOW, LOG_OVERLAP = "kaiser:25.4025660237", 0.7658465180619339
MAX_POINTS = 4096  # their correlation is one dense matrix
_MAX_OVERLAP = 0.99  # the work grows as 1 / (1 - overlap)
_SHORTEST, _FEWEST_SAMPLES = 4, 32  # in a segment, and in the series
_USUAL_AVERAGES = 100
_LOBE_LENGTH = 4096  # the main lobe is the same at any such length


class LogOptions(TypedDict, total=False):
    """The keywords of a spectrum on logarithmic frequency. The names in brackets are LTPDA's."""

    log: Annotated[
        bool | None,
        "Logarithmic frequency (LPSD): each point has segments of its own length. The window is then by default a "
        "Kaiser with side lobes at -200 dB, and the overlap 0.766.",
    ]
    points: Annotated[int | None, "With `log`: the number of points aimed at (Jdes), 500 by default."]
    min_averages: Annotated[int | None, "With `log`: the averages aimed at (Kdes), 100 by default."]
    min_bin: Annotated[float | None, "With `log`: the fewest cycles in a segment (bmin); by default the main lobe."]
    min_segment: Annotated[int | None, "With `log`: the fewest samples in a segment (Lmin)."]


class Words(SetupOptions, LogOptions, total=False):
    """The words of either kind of set-up."""


class Scheme(NamedTuple):
    """What decides the frequencies and the lengths of the segments."""

    samples: int
    overlap: float
    points: int
    min_averages: int
    min_bin: float
    min_segment: int


def _rounded(x: float) -> int:
    return math.floor(x + 0.5)


def _segment_count(samples: int, length: int, overlap: float) -> int:
    return min(_rounded((samples - length) / ((1 - overlap) * length) + 1), samples - length + 1)


@functools.lru_cache(maxsize=16)
def _plan(scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
    """The frequency of each point in cycles a sample, and the length of its segments."""
    samples, finest = scheme.samples, 1 / scheme.samples
    averaged = finest * (1 + (1 - scheme.overlap) * (scheme.min_averages - 1))
    growth, f = (samples / 2) ** (1 / scheme.points) - 1, scheme.min_bin * finest
    cycles, lengths = list[float](), list[int]()
    while f < 0.5:
        resolution = growth * f
        if resolution < averaged:
            resolution = math.sqrt(resolution * averaged)
        resolution = min(max(resolution, finest), f / scheme.min_bin)
        length = min(samples, max(_rounded(1 / resolution), scheme.min_segment, _SHORTEST))
        lengths.append(samples if _segment_count(samples, length, scheme.overlap) == 1 else length)
        cycles.append(f)
        f += 1 / lengths[-1]
        if len(cycles) > MAX_POINTS:
            raise InputError(f"this plan has over {MAX_POINTS:,} points; lower --points, --min-bin or --min-segment")
    return np.array(cycles), np.array(lengths, int)


@dataclass(frozen=True)
class LogSetup:
    """How a log spectrum is estimated, and which of its points count. It has a `Setup`'s names where they fit.

    `runs` are ranges of the plan's points, numbered from 0, first and last included. `gaps` are ranges of missing
    samples, without the last. `samples` exceeds the scheme's for the longer of two series that share their points.
    Each point goes without its last `spent` segments: so a spectrum scatters from which witnesses were subtracted.
    """

    scheme: Scheme
    samples: int
    window: str
    detrend: str
    runs: tuple[tuple[int, int], ...]
    fs: float
    gaps: tuple[tuple[int, int], ...] = ()
    spent: int = 0
    average = "mean"

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """The numbers of the points in use."""
        return np.concatenate([np.arange(first, last + 1) for first, last in self.runs])

    @property
    def n_bins(self) -> int:
        return self.bins.size

    @functools.cached_property
    def cycles(self) -> np.ndarray:
        """The frequencies of the points, over the rate."""
        return _plan(self.scheme)[0][self.bins]

    @property
    def frequencies(self) -> np.ndarray:
        return self.cycles * self.fs

    @property
    def band(self) -> tuple[float, float]:
        return float(self.frequencies[0]), float(self.frequencies[-1])

    @property
    def overlap(self) -> float:
        return self.scheme.overlap

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """The samples in a segment, for each point."""
        return _plan(self.scheme)[1][self.bins]

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """The number of segments that are averaged, for each point."""
        if self.gaps or self.spent:
            return np.array([self.starts(length).size for length in self.lengths.tolist()])
        return np.array([_segment_count(self.samples, length, self.overlap) for length in self.lengths.tolist()])

    @property
    def segment(self) -> int:
        """The longest segment."""
        return int(self.lengths.max())

    @property
    def averages(self) -> int:
        """The mean number of segments of a point."""
        return _rounded(float(self.counts.mean()))

    @functools.cached_property
    def _gap_edges(self) -> np.ndarray:
        return np.array(self.gaps, int).reshape(-1, 2).T.copy()

    def spacing(self, length: int) -> float:
        """The samples from one segment of this length to the next."""
        return max(1.0, (self.samples - length) / max(1, _segment_count(self.samples, length, self.overlap) - 1))

    def starts(self, length: int) -> np.ndarray:
        """Where the segments of this length start that no gap touches."""
        places = np.full(_segment_count(self.samples, length, self.overlap), self.spacing(length))
        places[0] = 0
        # LTPDA adds the spacing up, and its rounding decides the starts that fall on a half.
        starts = np.minimum((np.cumsum(places) + 0.5).astype(np.int64), self.samples - length)
        starts = starts[self.clear(starts, length)] if self.gaps else starts
        return starts[: max(0, starts.size - self.spent)]

    def clear(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Whether no gap touches each of these segments."""
        opening, closing = self._gap_edges
        return opening.searchsorted(starts + length) == closing.searchsorted(starts, side="right")

    def identity(self) -> dict[str, Any]:
        """All that bears on the statistics' law, as JSON; the rate does not."""
        gaps = hashlib.sha256(self._gap_edges.astype("<i8").tobytes()).hexdigest()[:24] if self.gaps else None
        spent = {"spent": self.spent} if self.spent else {}
        return {
            "log": {**self.scheme._asdict(), "length": self.samples, "gaps": gaps, **spent},
            "segment": self.segment,
            "averages": self.averages,
            "window": self.window,
            "detrend": self.detrend,
            "average": self.average,
            "bins": [list(run) for run in self.runs],
        }

    def with_bins(self, bins: np.ndarray) -> "LogSetup":
        """The same set-up on these points, which ascend."""
        return dataclasses.replace(self, runs=runs_of(bins))

    def hertz(self, bins: np.ndarray | float) -> Any:
        """The frequencies of points whose numbers need not be whole."""
        cycles, lengths = _plan(self.scheme)
        known = np.concatenate([[cycles[0] - 1 / lengths[0]], cycles, [cycles[-1] + 1 / lengths[-1]]])
        return np.minimum(np.interp(bins, np.arange(-1, cycles.size + 1), known), 0.5) * self.fs

    def as_welch(self) -> Setup:
        """A set-up whose bins see their neighbours, a bin apart, as the points do theirs."""
        step = max(1, round(_LOBE_LENGTH * (1 - self.overlap)))
        return Setup(_LOBE_LENGTH, step, _USUAL_AVERAGES, self.window, self.detrend, self.average, self.runs, self.fs)

    def between(self, name: str, band: Any, reach: float = 0.0) -> np.ndarray:
        """Which points lie in a band in Hz, edges included, or within `reach` of their own bins from it."""
        low, high = band_edges(name, band)
        margin = reach * self.fs / self.lengths + EDGE_SLACK * self.frequencies
        return (self.frequencies + margin >= low) & (self.frequencies - margin <= high)


AnySetup = Setup | LogSetup


def lobe_of(window: str) -> float:
    """The main lobe, in bins, of a window that may have any length."""
    return main_lobe(window, _LOBE_LENGTH)


def _scheme(given: Mapping[str, Any], window: str, fs: float) -> Scheme:
    samples = sample_count("samples", given.get("samples", PAPER_SAMPLES), fs)
    scheme = Scheme(
        whole_number("samples", samples, _FEWEST_SAMPLES, MAX_SAMPLES),
        overlap_share("overlap", given.get("overlap", LOG_OVERLAP), None, fs),
        whole_number("points", given.get("points", 500), 2, MAX_POINTS),
        whole_number("min_averages", given.get("min_averages", 100), 1, MAX_SAMPLES),
        positive_number("min_bin", given.get("min_bin", math.ceil(lobe_of(window)))),
        whole_number("min_segment", sample_count("min_segment", given.get("min_segment", 1), fs), 1, MAX_SAMPLES),
    )
    if scheme.overlap > _MAX_OVERLAP:
        raise InputError(f"with --log, overlap may be at most {_MAX_OVERLAP:g}")
    if not 1 <= scheme.min_bin < scheme.samples / 2:
        raise InputError(f"min_bin must be from 1 up to half of the {scheme.samples:,} samples, not {scheme.min_bin:g}")
    return scheme


def _chosen(whole: LogSetup, given: Mapping[str, Any], model: Model | None) -> np.ndarray:
    """Which points of the whole plan the words select. A point gets all but a thousandth from half its main lobe."""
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
            raise InputError(f"model {model.name} covers {low:g} to {high:g} Hz, but {where}; check --fs and --band")
    if "bins" in given:
        if (bins := whole_number("bins", given["bins"], 1, MAX_BINS)) > used.sum():
            raise InputError(f"the band holds {used.sum():,} points, fewer than the {bins:,} asked for")
        used &= np.cumsum(used) <= bins
    if not isinstance(exclude := given.get("exclude", ()), Iterable):
        raise InputError(f"exclude must be a list of frequency pairs, not {exclude!r}")
    for band in exclude:
        used &= ~whole.between("each excluded band", band, reach)
    if not used.any():
        raise InputError("every point is excluded")
    return used


def _make_log_setup(given: Mapping[str, Any], model: Model | None) -> LogSetup:
    for name in given.keys() & {"segment", "averages", "drop"}:
        raise InputError(f"with --log each point has its own segments, so --{name} does not apply; see --min-averages")
    if given.get("average", "mean") != "mean":
        raise InputError("--log averages by the mean")
    fs, window = sample_rate(given.get("fs", 1.0)), window_name(given.get("window", LOG_WINDOW))
    if not scales_freely(window):
        raise InputError("--log needs a window that has one shape at any length, such as hann or kaiser:20")
    detrend = one_of("detrend", given.get("detrend", "constant"), DETRENDS)
    scheme = _scheme(given, window, fs)
    whole = LogSetup(scheme, scheme.samples, window, detrend, ((0, _plan(scheme)[0].size - 1),), fs)
    return whole.with_bins(whole.bins[_chosen(whole, given, model)])


def wants_log(words: Mapping[str, Any]) -> bool:
    """Whether the words ask for a log spectrum. Those of its plan are refused without it."""
    for name in () if words.get("log") else LogOptions.__annotations__.keys() - {"log"}:
        if words.get(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} goes with --log")
    return bool(words.get("log"))


def any_setup(words: Words, *, has_data: bool = False, model: Model | None = None) -> AnySetup:
    """As `make_setup`, for either kind."""
    given: Any = {name: value for name, value in words.items() if value is not None and name != "log"}
    return _make_log_setup(given, model) if wants_log(words) else make_setup(given, has_data=has_data, model=model)


def any_band_note(setup: AnySetup, words: SetupOptions, model: Model | None) -> str | None:
    """As `band_note`, for either kind."""
    if not isinstance(setup, LogSetup):
        return band_note(setup, words, model)
    if model is None or model.span is None or words.get("band") is not None:
        return None
    return covered_note(model, setup.band)


def split_log(options: Mapping[str, Any]) -> tuple[LogOptions, dict[str, Any]]:
    """The words of a log spectrum that were given, and all other keywords."""
    rest = dict(options)
    log: Any = {name: value for name in LogOptions.__annotations__ if (value := rest.pop(name, None)) is not None}
    return log, rest
