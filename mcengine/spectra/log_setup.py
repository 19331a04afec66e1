"""The set-up of a spectrum on logarithmic frequency: Tröbs and Heinzel's LPSD, as LTPDA plans it."""

import dataclasses
import functools
import hashlib
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import EDGE_SLACK, band_edges
from mcengine.spectra.windows import main_lobe

#: LTPDA's choice: side lobes 200 dB down, at the overlap that weighs all samples most evenly.
LOG_WINDOW, LOG_OVERLAP = "kaiser:25.4025660237", 0.7658465180619339
MAX_POINTS = 4096  # their correlation is one dense matrix
_SHORTEST = 4  # samples in a segment
LONGEST_HELD = 2**22  # samples; a longer record is decimated by octaves
LOBE_LENGTH = 4096  # the main lobe is the same at any such length


class Scheme(NamedTuple):
    """The parameters that fix the frequencies and the lengths of the segments."""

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
def plan_points(scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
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
            raise InputError(
                f"this plan has over {MAX_POINTS:,} points; lower {option('points')}, {option('min_bin')} or "
                f"{option('min_segment')}"
            )
    return np.array(cycles), np.array(lengths, int)


@dataclass(frozen=True, eq=False)
class EvenStarts:
    """The starts of a long record's segments, plus an `offset`, as a sorted array that is never made.

    Of all segments, a `spacing` apart, it has those with numbers from each of `firsts` up to each of `stops`.
    """

    spacing: float
    firsts: np.ndarray
    stops: np.ndarray
    offset: float = 0.0

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.stops - self.firsts))

    @property
    def size(self) -> int:
        return int(self._places[-1])

    def __add__(self, offset: float) -> "EvenStarts":
        return dataclasses.replace(self, offset=self.offset + offset)

    def take(self, places: np.ndarray, mode: Literal["clip"] = "clip") -> np.ndarray:
        places = places.clip(0, self.size - 1)
        run = self._places.searchsorted(places, side="right") - 1
        return _start_of(self.firsts[run] + places - self._places[run], self.spacing) + self.offset

    def searchsorted(self, times: np.ndarray, side: Literal["left", "right"] = "left") -> np.ndarray:
        times = np.ceil(times - self.offset) if side == "left" else np.floor(times - self.offset) + 1
        numbers = _first_from(times, self.spacing)
        run = np.maximum(self.firsts.searchsorted(numbers) - 1, 0)
        return self._places[run] + np.clip(numbers, self.firsts[run], self.stops[run]) - self.firsts[run]


def _start_of(numbers: np.ndarray, spacing: float) -> np.ndarray:
    starts = numbers * spacing
    starts += 0.5
    return starts.astype(np.int64)


def _first_from(samples: np.ndarray, spacing: float) -> np.ndarray:
    """The number of the first segment that starts at each of these samples, or later."""
    numbers = np.maximum(np.ceil((samples - 0.5) / spacing).astype(np.int64) - 1, 0)
    for _ in range(2):  # that guess is up to two short, by rounding
        numbers += _start_of(numbers, spacing) < samples
    return numbers


def _clear(starts: np.ndarray, length: int, gaps: np.ndarray) -> np.ndarray:
    return gaps[:, 0].searchsorted(starts + length) == gaps[:, 1].searchsorted(starts, side="right")


@dataclass(frozen=True)
class LogSetup(Estimator):
    """The segments and points of a log spectrum; `estimation.lpsd.Lpsd` completes it.

    The plan's points are numbered from 0. `gaps` are ranges of missing samples, without the last.
    `samples` exceeds the scheme's for the longer of two series that share their points.
    Each point drops its last `lost_segments`, and then scatters as a spectrum does after witnesses are subtracted.
    """

    scheme: Scheme
    samples: int
    window: str
    detrend: str
    runs: tuple[tuple[int, int], ...]
    fs: float
    gaps: tuple[tuple[int, int], ...] = ()
    lost_segments: int = 0
    average = "mean"
    uniform = False

    @functools.cached_property
    def cycles(self) -> np.ndarray:
        return plan_points(self.scheme)[0][self.bins]

    @property
    def frequencies(self) -> np.ndarray:
        return self.cycles * self.fs

    @property
    def overlap(self) -> float:
        return self.scheme.overlap

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        return plan_points(self.scheme)[1][self.bins]

    @functools.cached_property
    def counts(self) -> np.ndarray:
        if self.gaps or self.lost_segments:
            return np.array([self.segments(length).size for length in self.lengths.tolist()])
        return np.array([_segment_count(self.samples, length, self.overlap) for length in self.lengths.tolist()])

    @property
    def segment(self) -> int:
        return int(self.lengths.max())

    @property
    def averages(self) -> int:
        return _rounded(float(self.counts.mean()))

    @functools.cached_property
    def gap_spans(self) -> np.ndarray:
        return np.array(self.gaps, int).reshape(-1, 2)

    @property
    def is_long(self) -> bool:
        return self.samples > LONGEST_HELD

    def spacing(self, length: int) -> float:
        """The samples from one segment of this length to the next."""
        return max(1.0, (self.samples - length) / max(1, _segment_count(self.samples, length, self.overlap) - 1))

    def starts(self, length: int) -> np.ndarray:
        """Where the segments of this length start that no gap touches."""
        if self.is_long:
            starts = self.starts_within(length, 0, self.samples, self.gap_spans)
        else:
            places = np.full(_segment_count(self.samples, length, self.overlap), self.spacing(length))
            places[0] = 0
            # LTPDA adds the spacing up, and its rounding decides the starts that fall on a half.
            starts = np.minimum((np.cumsum(places) + 0.5).astype(np.int64), self.samples - length)
            starts = starts[_clear(starts, length, self.gap_spans)] if self.gaps else starts
        return starts[: max(0, starts.size - self.lost_segments)]

    def starts_within(self, length: int, low: int, high: int, gaps: np.ndarray) -> np.ndarray:
        """The starts from `low` up to `high` of a long record's segments that none of these `gaps` touches.

        They are rounded multiples of the spacing, since a running sum would drift.
        """
        spacing, count = self.spacing(length), _segment_count(self.samples, length, self.overlap)
        first, stop = np.minimum(_first_from(np.array([low, high]), spacing), count)
        starts = _start_of(np.arange(first, stop, dtype=float), spacing)
        return starts[_clear(starts, length, gaps)] if gaps.size else starts

    def segments(self, length: int) -> np.ndarray | EvenStarts:
        """The `starts`, in memory that does not grow with a long record."""
        if not self.is_long:
            return self.starts(length)
        spacing, count = self.spacing(length), _segment_count(self.samples, length, self.overlap)
        opening, closing = np.concatenate([[0], self.gap_spans.ravel(), [self.samples]]).reshape(-1, 2).T
        firsts, stops = _first_from(opening, spacing), np.minimum(_first_from(closing - length + 1, spacing), count)
        sizes = np.maximum(stops - firsts, 0)
        sizes = np.diff(np.minimum(np.cumsum(sizes), max(0, sizes.sum() - self.lost_segments)), prepend=0)
        return EvenStarts(spacing, firsts[sizes > 0], (firsts + sizes)[sizes > 0])

    def identity(self) -> dict[str, Any]:
        gaps = hashlib.sha256(self.gap_spans.T.astype("<i8").tobytes()).hexdigest()[:24] if self.gaps else None
        lost_segments = {"spent": self.lost_segments} if self.lost_segments else {}
        return {
            "log": {**self.scheme._asdict(), "length": self.samples, "gaps": gaps, **lost_segments},
            "segment": self.segment,
            "averages": self.averages,
            "window": self.window,
            "detrend": self.detrend,
            "average": self.average,
            "bins": [list(run) for run in self.runs],
        }

    def hertz(self, bins: np.ndarray | float) -> Any:
        cycles, lengths = plan_points(self.scheme)
        known = np.concatenate([[cycles[0] - 1 / lengths[0]], cycles, [cycles[-1] + 1 / lengths[-1]]])
        return np.minimum(np.interp(bins, np.arange(-1, cycles.size + 1), known), 0.5) * self.fs

    def between(self, name: str, band: Any, reach: float = 0.0) -> np.ndarray:
        """Which points lie in a band in Hz, edges included, or within `reach` of their own bins from it."""
        low, high = band_edges(name, band)
        margin = reach * self.fs / self.lengths + EDGE_SLACK * self.frequencies
        return (self.frequencies + margin >= low) & (self.frequencies - margin <= high)


def lobe_of(window: str) -> float:
    """The main lobe, in bins, of a window that may have any length."""
    return main_lobe(window, LOBE_LENGTH)
