"""The Welch set-up: one frozen value in samples and bins, and the conversion of a user's units to those."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcengine.common.checks import positive_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import named, option
from mcengine.common.units import Amount, convert, fraction, hertz, sample_count
from mcengine.spectra.estimator import Estimator, Remainder
from mcengine.spectra.windows import is_built_in, taper_values

MAX_RECORD = 10**11  # samples of a Welch spectrum
MAX_SAMPLES = 2**26  # of a series that is held whole
MAX_SEGMENT = 2**24
MAX_AVERAGES = 10**9  # single precision still resolves the scatter of a bin
MAX_BINS = 2**21
MAX_SEGMENTS, MAX_WINDOWED = 100_000, 2**29  # that are simulated one by one, and their samples together

EDGE_SLACK = 5e-6  # an edge given to six digits still means the bin that it falls on

PAPER_SAMPLES, PAPER_BAND = 86_400, (1e-4, 9.97e-3)


@dataclass(frozen=True)
class Setup(Estimator):
    """The segments and bins of a Welch spectrum; `estimation.welch.Welch` completes it.

    `dropped` numbers the segments, from 0, that a gap takes out; the first and the last are never among them.
    """

    uniform = True

    segment: int
    step: int
    averages: int
    window: str
    detrend: str
    average: str
    runs: tuple[tuple[int, int], ...]
    fs: float
    dropped: tuple[int, ...] = ()

    @property
    def frequencies(self) -> np.ndarray:
        return self.bins * (self.fs / self.segment)

    @property
    def cycles(self) -> np.ndarray:
        return self.bins / self.segment

    @property
    def positions(self) -> np.ndarray:
        return self.bins

    @property
    def lengths(self) -> np.ndarray:
        return np.full(self.n_bins, self.segment)

    @property
    def counts(self) -> np.ndarray:
        return np.full(self.n_bins, self.averages)

    @property
    def span(self) -> int:
        """The number of segments, with those that are dropped."""
        return self.averages + len(self.dropped)

    @functools.cached_property
    def segments(self) -> np.ndarray:
        """The numbers of the segments that are averaged; each starts at its number times `step`."""
        return np.delete(np.arange(self.span), self.dropped)

    @property
    def samples(self) -> int:
        """Samples from the start of the first segment to the end of the last."""
        return (self.span - 1) * self.step + self.segment

    @property
    def overlap(self) -> float:
        return 1 - self.step / self.segment

    def identity(self) -> dict[str, Any]:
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
        return bins * self.fs / self.segment

    def between(self, name: str, band: Any) -> np.ndarray:
        first, last = bin_range(name, band, self.fs, self.segment)
        return (self.bins >= first) & (self.bins <= last)

    def keeping(self, segments: Iterable[int]) -> Self:
        """The same set-up on these segments alone, numbered anew from the first of them."""
        kept = np.unique(np.fromiter(segments, int))
        dropped = np.setdiff1d(np.arange(kept[0], kept[-1]), kept) - kept[0]
        return dataclasses.replace(self, averages=kept.size, dropped=tuple(dropped.tolist()))

    def without(self, lost: np.ndarray) -> tuple[Self, int] | None:
        """The same set-up less the segments of these numbers, and the number of its first; None if none is left."""
        lost = np.union1d(lost, self.dropped).astype(int)
        if lost.size == self.span:
            return None
        first = int(np.count_nonzero(lost == np.arange(lost.size)))
        trailing = np.count_nonzero(lost == np.arange(self.span - lost.size, self.span))
        dropped = tuple((lost[first : lost.size - trailing] - first).tolist())
        return dataclasses.replace(self, averages=self.span - lost.size, dropped=dropped), first

    def without_spans(self, gaps: np.ndarray) -> Remainder:
        return self.without_gaps(gap_marks(gaps, self.segment))

    def numbers(self, places: np.ndarray) -> np.ndarray:
        """`segments[places]`, without making them all."""
        return places + np.searchsorted(np.array(self.dropped) - np.arange(len(self.dropped)), places, side="right")

    def first(self, count: int) -> Self:
        """The same set-up on so many of its first segments."""
        lost = int(self.numbers(np.array(count - 1))) + 1 - count
        return dataclasses.replace(self, averages=count, dropped=self.dropped[:lost])


def gap_marks(gaps: Iterable[Iterable[int]], stride: int) -> np.ndarray:
    """Enough of the samples of gaps (start, stop) to hit every segment of `stride` or more that they touch."""
    marks = (np.append(np.arange(start, stop - 1, stride), stop - 1) for start, stop in gaps)
    return np.unique(np.concatenate([np.empty(0, int), *marks]))


def merged_gaps(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Rows (start, stop) whose starts ascend, with those that touch or overlap as one."""
    gaps = np.concatenate([np.empty((0, 2), int), *parts])
    stops = np.maximum.accumulate(gaps[:, 1])
    apart = np.flatnonzero(gaps[1:, 0] > stops[:-1])
    return np.column_stack([np.append(gaps[:1, 0], gaps[apart + 1, 0]), np.append(stops[apart], stops[-1:])])


def sample_rate(fs: Amount) -> float:
    """A rate in Hz."""
    return positive_number("fs", hertz("fs", fs))


def check_window(setup: Estimator) -> None:
    """Refuse a window that SciPy does not know. Finding a stored table needs no such check."""
    if not is_built_in(setup.window):
        taper_values(setup.window, setup.window_length)


def segment_step(segment: int, overlap: float) -> int:
    return max(1, segment - math.floor(overlap * segment + 1e-9))  # 0.29 * 100 is 28.999...


def overlap_share(name: str, overlap: Amount, length: Any, fs: float) -> float:
    """An overlap as a fraction. A time is taken as part of the `length` in samples."""
    if convert(overlap, "s") is not None:
        if length is None:
            raise InputError(f"{named(name)} as a time needs {option('segment')}; or give a fraction, such as 50%")
        overlap = sample_count(name, overlap, fs) / positive_number("segment", length)
    if not 0 <= (share := fraction(name, overlap)) < 1:
        raise InputError(
            f"{named(name)} must be a fraction from 0 up to but not including 1, such as 0.5 or 50%, not {share:g}"
        )
    return share


def overlap_step(name: str, overlap: Amount, length: int, fs: float) -> int:
    """The distance between the starts of pieces that overlap by this fraction or time."""
    return segment_step(length, overlap_share(name, overlap, length, fs))


def samples_for(segment: int, averages: int, overlap: float) -> int:
    """The length that holds exactly this many segments."""
    return segment + (averages - 1) * segment_step(segment, overlap)


def band_edges(name: str, band: Any) -> tuple[float, float]:
    """Two ascending frequencies in Hz."""
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"{named(name)} must be two frequencies, not {band!r}") from None
    low, high = hertz(name, low), hertz(name, high)
    if not 0 <= low <= high:
        raise InputError(f"{named(name)} {low:g} to {high:g} Hz is empty: the edges must be 0 or more, and ascend")
    return low, high


def edge_bins(name: str, band: Any, fs: float, segment: int) -> tuple[int, int, float, float]:
    low, high = band_edges(name, band)
    a, b = min(low / fs, 1) * segment, min(high / fs, 1) * segment
    return math.ceil(a - min(EDGE_SLACK * a, 1e-3)), math.floor(b + min(EDGE_SLACK * b, 1e-3)), low, high


def bin_range(name: str, band: Any, fs: float, segment: int) -> tuple[int, int]:
    """The first and last bin of a band in Hz, edges included; never DC or Nyquist."""
    first, last, low, high = edge_bins(name, band, fs, segment)
    if high > fs / 2 * (1 + EDGE_SLACK):
        raise InputError(f"{named(name)} reaches {high:g} Hz, past the Nyquist frequency of {fs / 2:g} Hz")
    first, last = max(first, 1), min(last, (segment - 1) // 2)
    if first > last:
        raise InputError(
            f"{named(name)} {low:g} to {high:g} Hz is empty: bins are {fs / segment:g} Hz apart, "
            "and DC and Nyquist never count"
        )
    return first, last
