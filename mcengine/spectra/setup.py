"""The Welch set-up: one frozen value in samples and bins, and its making from a user's words."""

import bisect
import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

import numpy as np

from mcengine.common.checks import one_of, positive_number, whole_number
from mcengine.common.errors import InputError
from mcengine.common.units import Amount, convert, fraction, hertz, sample_count
from mcengine.spectra.models import Model
from mcengine.spectra.windows import SampledWindow, is_built_in, main_lobe, window_name, window_values

DETRENDS = ("none", "constant", "linear")  # the index is the number of polynomials taken off
AVERAGES = ("mean", "median")

MAX_SAMPLES = 2**26
MAX_SEGMENT = 2**24
MAX_AVERAGES = 100_000
MAX_BINS = 2**21
MAX_WINDOWED = 2**29  # averages times segment length

EDGE_SLACK = 5e-6  # an edge given to six digits still means the bin that it falls on

PAPER_SAMPLES, PAPER_BAND = 86_400, (1e-4, 9.97e-3)


class SetupOptions(TypedDict, total=False):
    """The set-up flags of the command line, as keywords. None stands for the default."""

    samples: Annotated[
        Amount | None, "The length of the series, in samples or as a time such as '1d': by default all data, or 86400."
    ]
    fs: Annotated[Amount | None, "The sample rate, in Hz unless it has a unit: by default that of the data, or 1."]
    averages: Annotated[int | None, "The number of segments, 4 by default. Their length follows from it."]
    segment: Annotated[
        Amount | None,
        "A segment's length, in samples or as a time such as '4s'. The number of segments follows from it.",
    ]
    window: Annotated[
        str | tuple[Any, ...] | np.ndarray | None,
        "A periodic SciPy window, such as 'hann' or ('kaiser', 9), or the samples of any; 'blackmanharris' by default.",
    ]
    overlap: Annotated[Amount | None, "By how much segments overlap: a fraction (0.5 by default), '50%', or a time."]
    detrend: Annotated[str | None, "What is taken off each segment: 'none', 'constant' (the default) or 'linear'."]
    average: Annotated[str | None, "How segments are averaged: 'mean' (the default) or 'median'."]
    band: Annotated[
        Sequence[Amount] | None,
        "(low, high), in Hz unless they have a unit, edges included. By default all bins that are clear of DC and "
        "Nyquist, and that a tabulated model covers.",
    ]
    bins: Annotated[int | None, "Use only the first so many bins of the band."]
    exclude: Annotated[Sequence[Sequence[Amount]] | None, "Pairs (low, high) of frequencies whose bins are left out."]
    drop: Annotated[Sequence[int] | None, "Without data: the segments lost to gaps, numbered from 1."]


@dataclass(frozen=True)
class Setup:
    """How a spectrum is estimated, and which of its bins count. `make_setup` builds one.

    `runs` are ranges of bin numbers, first and last included. `dropped` numbers the segments, from 0,
    that a gap takes out; the first and the last are never among them.
    """

    segment: int
    step: int
    averages: int
    window: str
    detrend: str
    average: str
    runs: tuple[tuple[int, int], ...]
    fs: float
    dropped: tuple[int, ...] = ()

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """The numbers of the bins in use."""
        return np.concatenate([np.arange(first, last + 1) for first, last in self.runs])

    @property
    def n_bins(self) -> int:
        return sum(last + 1 - first for first, last in self.runs)

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of the bins in use, in Hz."""
        return self.bins * (self.fs / self.segment)

    @functools.cached_property
    def segments(self) -> np.ndarray:
        """The numbers of the segments that are averaged; each starts at its number times `step`."""
        return np.delete(np.arange(self.averages + len(self.dropped)), self.dropped)

    @property
    def samples(self) -> int:
        """Samples from the start of the first segment to the end of the last."""
        return (self.averages + len(self.dropped) - 1) * self.step + self.segment

    @property
    def overlap(self) -> float:
        return 1 - self.step / self.segment

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies of the first and the last bin."""
        return self.runs[0][0] * self.fs / self.segment, self.runs[-1][1] * self.fs / self.segment

    def identity(self) -> dict[str, Any]:
        """All that bears on the statistics' law, as JSON; the rate does not."""
        return {
            "segment": self.segment,
            "step": self.step if self.averages > 1 else self.segment,
            "averages": self.averages,
            "window": self.window,
            "detrend": self.detrend,
            "average": self.average if self.averages > 2 else "mean",
            "bins": [list(run) for run in self.runs],
            "dropped": list(self.dropped),
        }

    def hertz(self, bins: np.ndarray | float) -> Any:
        """The frequencies of bins whose numbers need not be whole."""
        return bins * self.fs / self.segment

    def with_bins(self, bins: np.ndarray) -> "Setup":
        """The same set-up on these bins, which ascend."""
        return dataclasses.replace(self, runs=runs_of(bins))

    def keeping(self, segments: Iterable[int]) -> "Setup":
        """The same set-up on these segments alone, numbered anew from the first of them."""
        kept = np.unique(np.fromiter(segments, int))
        dropped = np.setdiff1d(np.arange(kept[0], kept[-1]), kept) - kept[0]
        return dataclasses.replace(self, averages=kept.size, dropped=tuple(dropped.tolist()))


def runs_of(numbers: np.ndarray) -> tuple[tuple[int, int], ...]:
    """Ascending whole numbers as ranges, first and last included."""
    return tuple((int(run[0]), int(run[-1])) for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1))


def make_setup(options: SetupOptions, *, has_data: bool = False, model: Model | None = None) -> Setup:
    """Validate a user's words and convert their units. With no word and no data, it is the paper's.

    With no band among the words, the band ends where a tabulated `model` does. One that falls short of the paper's
    band gives its own in that case too.
    """
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    covered = model if "band" not in given else None
    if not has_data and given.keys() <= {"exclude", "drop"}:
        paper = make_setup({**options, "band": PAPER_BAND})
        if covered is None or covered.span is None or _spans(covered.span, paper):
            return paper
    fs = sample_rate(given.get("fs", 1.0))
    given |= {name: sample_count(name, given[name], fs) for name in ("samples", "segment") if name in given}
    window = window_name(given.get("window", "blackmanharris"))
    if isinstance(window, SampledWindow) and given.setdefault("segment", window.values.size) != window.values.size:
        raise InputError(f"the window has {window.values.size:,} samples, but a segment has {given['segment']}")
    overlap = overlap_share("overlap", given.get("overlap", 0.5), given.get("segment"), fs)
    if "bins" in given:
        given["bins"] = whole_number("bins", given["bins"], 1, MAX_BINS)
        if not given.keys() & {"samples", "segment"}:
            given |= _sized_for_bins(given, fs, covered.span if covered else None)
    segment, averages = _segments(given, overlap)
    if "band" in given:
        first, last = bin_range("band", given["band"], fs, segment)
    else:
        lobe = main_lobe(window, segment)
        first, last = max(1, math.ceil(lobe)), min(math.floor(segment / 2 - lobe), (segment - 1) // 2)
        if first > last:
            raise InputError(
                f"segments of {segment} samples leave no bin clear of DC and Nyquist; lengthen them (a bare number "
                "counts samples, and 4s is a time), or give --band"
            )
    if covered is not None and covered.span is not None:
        first, last = _within(covered.name, covered.span, first, last, fs, segment)
    if "bins" in given:
        if first + given["bins"] - 1 > last:
            raise InputError(f"the band holds {last + 1 - first:,} bins, fewer than the {given['bins']:,} asked for")
        last = first + given["bins"] - 1
    setup = Setup(
        segment=segment,
        step=_step(segment, overlap),
        averages=averages,
        window=window,
        detrend=one_of("detrend", given.get("detrend", "constant"), DETRENDS),
        average=one_of("average", given.get("average", "mean"), AVERAGES),
        runs=_without([(first, last)], given.get("exclude", ()), fs, segment),
        fs=fs,
    )
    if setup.n_bins > MAX_BINS:
        raise InputError(f"the band holds {setup.n_bins:,} bins; the limit is {MAX_BINS:,}")
    return _dropping(setup, given["drop"]) if "drop" in given else setup


def sample_rate(fs: Amount) -> float:
    """A rate in Hz."""
    return positive_number("fs", hertz("fs", fs))


def _covered(span: tuple[float, float], fs: float, segment: int) -> tuple[int, int]:
    """The first and last bin within a model's span."""
    return _edges("the model's range", span, fs, segment)[:2]


def _spans(span: tuple[float, float], setup: Setup) -> bool:
    low, high = _covered(span, setup.fs, setup.segment)
    return low <= setup.runs[0][0] and setup.runs[-1][1] <= high


def _within(name: str, span: tuple[float, float], first: int, last: int, fs: float, segment: int) -> tuple[int, int]:
    low, high = _covered(span, fs, segment)
    if max(first, low) > min(last, high):
        raise InputError(
            f"model {name} covers {span[0]:g} to {span[1]:g} Hz, and none of the bins from "
            f"{first * fs / segment:g} to {last * fs / segment:g} Hz; check the units, --fs and --band"
        )
    return max(first, low), min(last, high)


def band_note(setup: Setup, options: SetupOptions, model: Model | None) -> str | None:
    """Says so, if the band of `make_setup` ends where the model does."""
    if model is None or model.span is None or options.get("band") is not None:
        return None
    low, high = _covered(model.span, setup.fs, setup.segment)
    if low != setup.runs[0][0] and high != setup.runs[-1][1]:
        return None
    return covered_note(model, setup.band)


def covered_note(model: Model, band: tuple[float, float]) -> str:
    return f"with no --band, the band is what model {model.name} covers: {band[0]:g} to {band[1]:g} Hz"


def _dropping(setup: Setup, drop: Any) -> Setup:
    if not isinstance(drop, Iterable):
        raise InputError(f"drop must be a list of segment numbers, not {drop!r}")
    kept = set(range(setup.averages)) - {whole_number("a dropped segment", i, 1, setup.averages) - 1 for i in drop}
    if not kept:
        raise InputError("every segment is dropped")
    return setup.keeping(kept)


def _middle_band(fs: float, span: tuple[float, float] | None) -> tuple[float, float]:
    """The middle half of the spectrum, as far as a model's `span` covers it; if not at all, that span."""
    middle = fs / 8, 3 * fs / 8
    for low, high in (middle, (0, fs / 2)):
        if span is not None and max(low, span[0]) < min(high, span[1]):
            return max(low, span[0]), min(high, span[1])
    return middle


def _sized_for_bins(given: dict[str, Any], fs: float, span: tuple[float, float] | None) -> dict[str, Any]:
    """The least power of two, as a segment, that puts the wanted number of bins into the band."""
    band = given.get("band", _middle_band(fs, span))
    low, high = _edges("band", band, fs, 1)[2:]
    if high - low < fs / MAX_SEGMENT:
        raise InputError(f"band {low:g} to {high:g} Hz is too narrow for {given['bins']:,} bins")
    segment = 1 << max(8, math.ceil(math.log2((given["bins"] + 1) * fs / (high - low))))
    return {"band": band, "segment": segment, "averages": given.get("averages", 4)}


def check_window(setup: Setup) -> None:
    """Refuse a window that SciPy does not know. Finding a stored table needs no such check."""
    if not is_built_in(setup.window):
        window_values(setup.window, setup.segment)


def _step(segment: int, overlap: float) -> int:
    return max(1, segment - math.floor(overlap * segment + 1e-9))  # 0.29 * 100 is 28.999...


def overlap_share(name: str, overlap: Amount, length: Any, fs: float) -> float:
    """An overlap as a fraction. A time is taken as part of the `length` in samples."""
    if convert(overlap, "s") is not None:
        if length is None:
            raise InputError(f"an {name} that is a time needs --segment; or give a fraction, such as 50%")
        overlap = sample_count(name, overlap, fs) / positive_number("segment", length)
    if not 0 <= (share := fraction(name, overlap)) < 1:
        raise InputError(
            f"{name} must be a fraction from 0 up to but not including 1, such as 0.5 or 50%, not {share:g}"
        )
    return share


def overlap_step(name: str, overlap: Amount, length: int, fs: float) -> int:
    """The distance between the starts of pieces that overlap by this fraction or time."""
    return _step(length, overlap_share(name, overlap, length, fs))


def samples_for(segment: int, averages: int, overlap: float) -> int:
    """The length that holds exactly this many segments."""
    return segment + (averages - 1) * _step(segment, overlap)


def _segments(given: dict[str, Any], overlap: float) -> tuple[int, int]:
    samples = whole_number("samples", given.get("samples", PAPER_SAMPLES), 4, MAX_SAMPLES)
    averages = whole_number("averages", given.get("averages", 4), 1, MAX_AVERAGES)
    longest = bisect.bisect_right(range(1, samples + 1), samples, key=lambda n: samples_for(n, averages, overlap))
    if "segment" not in given:
        if longest < 4:
            raise InputError(f"{samples:,} samples are too few for {averages:,} averages")
        segment = whole_number("segment", longest, 4, MAX_SEGMENT)
    else:
        segment = whole_number("segment", given["segment"], 4, MAX_SEGMENT)
        if "averages" in given and "samples" not in given:
            whole_number("samples", samples_for(segment, averages, overlap), 4, MAX_SAMPLES)
        elif segment > samples:
            raise InputError(f"a segment of {segment:,} samples is longer than the series of {samples:,}")
        else:
            fitting = (samples - segment) // _step(segment, overlap) + 1
            if "averages" not in given:
                averages = whole_number("averages", fitting, 1, MAX_AVERAGES)
            elif averages != fitting and segment != longest:
                raise InputError(
                    f"{samples:,} samples hold {fitting:,} segments of {segment:,}, not {averages:,}; "
                    "give --averages or --segment, not both"
                )
    if segment * averages > MAX_WINDOWED:
        raise InputError(f"averages times segment is {segment * averages:,}; the limit is {MAX_WINDOWED:,}")
    return segment, averages


def band_edges(name: str, band: Any) -> tuple[float, float]:
    """Two ascending frequencies in Hz."""
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two frequencies, not {band!r}") from None
    low, high = hertz(name, low), hertz(name, high)
    if not 0 <= low <= high:
        raise InputError(f"{name} {low:g} to {high:g} Hz is empty: the edges must be 0 or more, and ascend")
    return low, high


def _edges(name: str, band: Any, fs: float, segment: int) -> tuple[int, int, float, float]:
    low, high = band_edges(name, band)
    a, b = min(low / fs, 1) * segment, min(high / fs, 1) * segment
    return math.ceil(a - min(EDGE_SLACK * a, 1e-3)), math.floor(b + min(EDGE_SLACK * b, 1e-3)), low, high


def bin_range(name: str, band: Any, fs: float, segment: int) -> tuple[int, int]:
    """The first and last bin of a band in Hz, edges included; never DC or Nyquist."""
    first, last, low, high = _edges(name, band, fs, segment)
    if high > fs / 2 * (1 + EDGE_SLACK):
        raise InputError(f"{name} reaches {high:g} Hz, past the Nyquist frequency of {fs / 2:g} Hz")
    first, last = max(first, 1), min(last, (segment - 1) // 2)
    if first > last:
        raise InputError(
            f"{name} {low:g} to {high:g} Hz is empty: bins are {fs / segment:g} Hz apart, "
            "and DC and Nyquist never count"
        )
    return first, last


def _without(runs: list[tuple[int, int]], exclude: Any, fs: float, segment: int) -> tuple[tuple[int, int], ...]:
    if not isinstance(exclude, Iterable):
        raise InputError(f"exclude must be a list of frequency pairs, not {exclude!r}")
    for band in exclude:
        first, last, low, high = _edges("each excluded band", band, fs, segment)
        if low > fs / 2:
            raise InputError(f"excluded band {low:g} to {high:g} Hz lies past the Nyquist frequency of {fs / 2:g} Hz")
        if first > last:
            raise InputError(f"excluded band {low:g} to {high:g} Hz holds no bin: bins are {fs / segment:g} Hz apart")
        pieces = [piece for a, b in runs for piece in ((a, min(b, first - 1)), (max(a, last + 1), b))]
        runs = [(a, b) for a, b in pieces if a <= b]
    if not runs:
        raise InputError("the band is empty: the excluded bands cover all of it")
    return tuple(runs)
