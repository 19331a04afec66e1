"""The log spectrum of a record, in one pass and in memory that does not grow with it.

Each piece is halved up to eight times, and gives the points of those octaves. What is left of the pieces is a record
at a lower rate, which is cut into pieces in its turn as it arrives, and so on down to the lowest point.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcengine.spectra.log_octaves import FILTER_REACH, DecimatedTaper, halved, halvings, mirrored_into_gaps
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.setup import merged_gaps
from mcengine.streaming.pieces import Inspection, Sums, Totals, gaps_in
from mcengine.streaming.record import Record
from mcengine.streaming.summing import partial_sums
from mcengine_kernels import LANES

#: From the number of a point, the starts of some of its segments in a row, and their DFTs (records, segments), to
#: anything that can be added. The mean of the squared DFTs is the PSD. It must be picklable.
Reduction = Callable[[int, np.ndarray, np.ndarray], Any]

_MOST_OCTAVES = 8  # of one stage
_PIECE = 255 * (LANES << _MOST_OCTAVES)  # about a million samples
_LONGEST = 2**16  # samples in a segment, up to which a stage goes on to the next octave
_INSPECTED = 64  # samples of the next piece, so that no filled gap hides at the seam


@dataclass(frozen=True, eq=False)
class PointSums:
    """The `totals` of a reduction by the number of the point, for those whose `counts` of segments are not 0.

    `seen` has the gaps of all the records, and what the samples of the first have shown.
    """

    totals: Totals
    counts: np.ndarray
    seen: Sums = Sums()  # noqa: RUF009 (it is frozen)
    lowered: tuple[np.ndarray, ...] = ()  # what is left for the next stage

    def __add__(self, later: "PointSums") -> "PointSums":
        totals, counts = self.totals + later.totals, self.counts + later.counts
        return PointSums(totals, counts, self.seen + later.seen, self.lowered + later.lowered)


@dataclass(frozen=True, eq=False)
class _Stage:
    """The points of some octaves, from a record that has been halved `level` times. It counts samples at that rate."""

    setup: LogSetup
    reduce: Reduction
    level: int = 0

    @functools.cached_property
    def octaves(self) -> list[list[int]]:
        """The points of each."""
        found, levels = list[list[int]](), halvings(self.setup)
        for level in range(self.level, min(self.level + _MOST_OCTAVES, levels.max() + 1)):
            if found and self.setup.lengths[levels == level].max(initial=0) >> self.level > _LONGEST:
                break
            found.append(np.flatnonzero(levels == level).tolist())
        return found

    @property
    def following(self) -> "_Stage | None":
        stage = replace(self, level=self.level + len(self.octaves))
        return stage if stage.octaves else None

    @property
    def size(self) -> int:
        return -(-self.setup.samples >> self.level)

    @property
    def before(self) -> int:
        """The samples that a piece needs before its own."""
        return FILTER_REACH * ((1 << len(self.octaves)) - 1)

    def width(self, first: int) -> int:
        """The samples that the piece from `first` on needs in all. They are whole rows at every rate."""
        row, own = LANES << len(self.octaves), min(_PIECE, self.size - first)
        longest = self.setup.lengths[list(itertools.chain(*self.octaves))].max(initial=0) >> self.level
        return 2 * self.before + row * ((own + int(longest)) // row + 2)

    @functools.cached_property
    def _taper(self) -> Callable[[int], DecimatedTaper]:
        """Only the first stage has enough pieces for its tapers to be worth keeping."""
        make = functools.partial(DecimatedTaper.of, self.setup)
        return make if self.level else functools.cache(make)

    def sums(self, rows: Sequence[np.ndarray], first: int, gaps: np.ndarray) -> PointSums:
        """Of the segments that start in one piece. `rows` are its samples with their margins, and NaN past the ends."""
        setup, totals, counts = self.setup, Totals(), np.zeros(self.setup.n_bins, int)
        low, high, origin = first << self.level, (first + _PIECE) << self.level, (first - self.before) << self.level
        stop = origin + (rows[0].size << self.level)
        gaps = np.vstack([each[(each[:, 1] > low) & (each[:, 0] < stop)] for each in (gaps, setup.gap_spans)])
        gaps = merged_gaps([gaps[gaps[:, 0].argsort()]])
        for level, points in enumerate(self.octaves, self.level):
            rows, missing = zip(*(mirrored_into_gaps(row, again=level > 0) for row in rows), strict=True)
            for point in points:
                if (starts := setup.starts_within(int(setup.lengths[point]), low, high, gaps)).size:
                    transforms, taper = np.empty((len(rows), starts.size), complex), self._taper(point)
                    for row, out in zip(rows, transforms, strict=True):
                        taper.transforms(row, starts - origin, out)
                    totals[point], counts[point] = self.reduce(point, starts, transforms), starts.size
            rows, origin = list(map(halved, rows, missing)), origin + (FILTER_REACH << level)
        return PointSums(totals, counts, lowered=(np.array(rows)[:, : _PIECE >> len(self.octaves)],))


@dataclass(frozen=True, eq=False)
class _FirstPass:
    records: Sequence[Record]
    stage: _Stage
    inspect: Inspection | None

    def __len__(self) -> int:
        return -(-self.stage.size // _PIECE)

    def start(self, number: int) -> int:
        return min(number * _PIECE, self.stage.size)

    def sums(self, number: int) -> PointSums:
        first, before, size = self.start(number), self.stage.before, self.stage.size
        low, high = first - before, first - before + self.stage.width(first)
        rows = [record[max(0, low) : min(high, size)] for record in self.records]
        if low < 0 or high > size:
            rows = [np.pad(row, (max(0, -low), max(0, high - size)), constant_values=np.nan) for row in rows]
        ahead = [row[before : size - low] for row in rows]
        gaps = np.vstack([gaps_in(row) for row in ahead]) + first
        gaps, values = merged_gaps([gaps[gaps[:, 0].argsort()]]), ahead[0][: _PIECE + _INSPECTED]
        extremes = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        own = np.minimum(gaps[gaps[:, 0] < first + _PIECE], first + _PIECE)
        seen = Sums(0.0, 0, (own,) if own.size else (), *extremes, self.inspect and self.inspect(values, first))
        return replace(self.stage.sums(rows, first, gaps), seen=seen)


def _with_lower_stages(parts: Iterable[PointSums], above: _Stage, records: int) -> Iterator[PointSums]:
    """The `parts` of the stage above, and among them those of the next, as soon as its samples have come."""
    if (stage := above.following) is None:
        yield from (replace(part, lowered=()) for part in parts)
        return

    def own() -> Iterator[PointSums]:
        held, first, seen = [np.full((records, stage.before), np.nan)], 0, Sums()
        for part in itertools.chain(parts, [None]):
            if part is not None:
                held, seen = [*held, *part.lowered], seen + part.seen
                yield replace(part, lowered=())
            # Where a gap is too short to take a sample at this rate, only the list of gaps tells of it.
            while first < stage.size and (part is None or sum(each.shape[1] for each in held) >= stage.width(first)):
                rows, width = np.hstack(held), stage.width(first)
                piece = np.pad(rows[:, :width], ((0, 0), (0, max(0, width - rows.shape[1]))), constant_values=np.nan)
                yield stage.sums(list(piece), first, merged_gaps(seen.gaps))
                held, first = [rows[:, _PIECE:]], first + _PIECE

    yield from _with_lower_stages(own(), stage, records)


def log_sums(
    records: Sequence[Record], setup: LogSetup, reduce: Reduction, inspect: Inspection | None = None
) -> PointSums:
    """A reduction of the DFTs of every point, summed over the segments that no gap of any record touches."""
    stage = _Stage(setup, reduce)
    parts = _with_lower_stages(partial_sums(_FirstPass(records, stage, inspect)), stage, len(records))
    return functools.reduce(PointSums.__add__, parts)


def total_power(point: int, starts: np.ndarray, transforms: np.ndarray) -> float:
    parts = transforms[0].view(float)
    return float(np.einsum("n,n", parts, parts))
