"""One series from pieces that each know their start: records, frames, traces or files."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.io.columns import Column, kind_of
from mcengine.io.instants import Instant
from mcengine.io.rates import Rate
from mcengine.io.series import AsFloats, Reader, Shifted, Slices

_COMPARED = 1 << 20  # samples at a time


@dataclass(frozen=True)
class Piece:
    """`length` samples of a reader, which belong at `place` in the whole."""

    place: int
    length: int
    reader: Reader

    @property
    def end(self) -> int:
        return self.place + self.length


@dataclass(frozen=True, eq=False)
class Joined:
    """A reader of runs that are in order and apart, with NaN between them."""

    runs: Sequence[Piece]

    def __call__(self, start: int, stop: int) -> np.ndarray:
        first = bisect.bisect_right(self.runs, start, key=lambda run: run.end)
        last = bisect.bisect_left(self.runs, stop, key=lambda run: run.place)
        values = np.full(stop - start, np.nan)
        for run in self.runs[first:last]:
            low, high = max(start, run.place), min(stop, run.end)
            values[low - start : high - start] = run.reader(low - run.place, high - run.place)
        return values


def places(offsets: Sequence[Fraction], fs: float) -> list[int]:
    """The nearest samples to ascending offsets in seconds. Each counts from the last, so drift adds no gap."""
    found = [0]
    for earlier, later in itertools.pairwise(offsets):
        found.append(found[-1] + round((later - earlier) * Fraction(fs)))
    return found


def without_overlaps(runs: Sequence[Piece]) -> tuple[Joined, list[int]]:
    """Join runs in the order of their places. Samples that two hold alike count once.

    Where two differ, neither is kept; the list gives the indices of the later ones.
    """
    kept: list[Piece] = []
    clashes, end = [], 0
    for index, run in enumerate(runs):
        shared = min(end, run.end) - run.place
        if shared > 0 and not _holds_same_samples(Joined(kept), run, shared):
            clashes.append(index)
            parts = (part for old in kept for part in (_slice(old, 0, run.place), _slice(old, run.place + shared, end)))
            kept = [part for part in parts if part.length > 0]
        if run.end > end:
            kept.append(_slice(run, end, run.end))
            end = run.end
    return Joined(kept), clashes


def _slice(run: Piece, low: int, high: int) -> Piece:
    low, high = max(low, run.place), min(high, run.end)
    return run if high - low == run.length else Piece(low, high - low, Shifted(run.reader, low - run.place))


def _holds_same_samples(earlier: Joined, run: Piece, count: int) -> bool:
    spans = ((start, min(start + _COMPARED, count)) for start in range(0, count, _COMPARED))
    return all(
        np.array_equal(earlier(run.place + a, run.place + b), run.reader(a, b), equal_nan=True) for a, b in spans
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of one channel without a break."""

    start: Instant
    rate: Rate
    values: np.ndarray


def listed_channel(name: str, load: Callable[[], Column], *aliases: str) -> Column:
    """A channel by its name alone, until it is chosen. `BHZ` finds `IU.ANMO.00.BHZ`."""
    parts = name.split(".")
    aliases += (parts[1], parts[3], ".".join(parts[2:])) if len(parts) == 4 else ()
    return Column(name, "number", 0, Slices(()), is_signal=True, aliases=aliases, load=load)


def channel(label: str, name: str, traces: Sequence[Trace], unit: str = "") -> Column:
    """The column of a channel's traces, with NaN in the gaps between them."""
    traces = sorted((trace for trace in traces if trace.values.size), key=lambda trace: trace.start.seconds)
    if not traces:
        raise InputError(f"{label}: {name} holds no samples")
    first, title = traces[0], f"{label}: {name}"
    if (kind := kind_of(first.values.dtype)) != "number":
        return Column(name, kind, first.values.size, Slices(first.values))
    if other := next((trace for trace in traces if not trace.rate.agrees(first.rate)), None):
        raise InputError(
            f"{title} changes from {first.rate.hertz:.10g} to {other.rate.hertz:.10g} Hz at {other.start.time()}; "
            "split it there"
        )
    found = places([trace.start.seconds for trace in traces], first.rate.hertz)
    runs = [
        Piece(place, t.values.size, AsFloats(Slices(t.values), title)) for place, t in zip(found, traces, strict=True)
    ]
    joined, clashes = without_overlaps(runs)
    if clashes:
        warn(
            f"{title} holds different samples for the same times, first at {traces[clashes[0]].start.time()}; "
            "they count as missing"
        )
    rows = max(run.end for run in runs)
    return Column(name, kind, rows, joined, unit, (first.rate,), origin=first.start, is_signal=True)
