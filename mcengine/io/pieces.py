"""One series from pieces that each know their start: records, frames, traces or files."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.io.columns import Column, kind_of
from mcengine.io.instants import Instant
from mcengine.io.piece_times import place_pieces
from mcengine.io.rates import Rate
from mcengine.io.series import AsFloats, Reader, Shifted, Slices

_BLOCK = 1 << 20  # samples that are compared or merged at a time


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
    """A reader of pieces that are in order and apart, with NaN between them."""

    pieces: Sequence[Piece]

    def __call__(self, start: int, stop: int) -> np.ndarray:
        first = bisect.bisect_right(self.pieces, start, key=lambda piece: piece.end)
        last = bisect.bisect_left(self.pieces, stop, key=lambda piece: piece.place)
        values = np.full(stop - start, np.nan)
        for piece in self.pieces[first:last]:
            low, high = max(start, piece.place), min(stop, piece.end)
            values[low - start : high - start] = piece.reader(low - piece.place, high - piece.place)
        return values


def without_overlaps(pieces: Sequence[Piece]) -> tuple[Joined, list[int]]:
    """Join pieces in the order of their places. Samples that two hold alike count once.

    Where two differ, neither is kept; the list gives the indices of the later ones.
    """
    kept: list[Piece] = []
    clashes, end = [], 0
    for index, piece in enumerate(pieces):
        shared = min(end, piece.end) - piece.place
        if shared > 0 and not _holds_same_samples(Joined(kept), piece, shared):
            clashes.append(index)
            parts = (
                part for old in kept for part in (_slice(old, 0, piece.place), _slice(old, piece.place + shared, end))
            )
            kept = [part for part in parts if part.length > 0]
        if piece.end > end:
            kept.append(_slice(piece, end, piece.end))
            end = piece.end
    return Joined(kept), clashes


def _slice(piece: Piece, low: int, high: int) -> Piece:
    low, high = max(low, piece.place), min(high, piece.end)
    return piece if high - low == piece.length else Piece(low, high - low, Shifted(piece.reader, low - piece.place))


def _holds_same_samples(earlier: Joined, piece: Piece, count: int) -> bool:
    spans = ((start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))
    return all(
        np.array_equal(earlier(piece.place + a, piece.place + b), piece.reader(a, b), equal_nan=True) for a, b in spans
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
    offsets, lengths = [t.start.seconds - first.start.seconds for t in traces], [t.values.size for t in traces]
    grid = place_pieces(title, first.start, offsets, lengths, [trace.rate for trace in traces])
    pieces, starts = _unbroken(title, traces, grid.places)
    joined, clashes = without_overlaps(pieces)
    if clashes:
        warn(
            f"{title} holds different samples for the same times, first at {starts[clashes[0]].time()}; "
            "they count as missing"
        )
    rows = max(piece.end for piece in pieces)
    return Column(name, kind, rows, joined, unit, (grid.rate,), origin=grid.start, is_signal=True, lags=grid.lags)


def _unbroken(title: str, traces: Sequence[Trace], places: Sequence[int]) -> tuple[list[Piece], list[Instant]]:
    """The pieces and their starts. Short traces of one type that follow on are merged, to be read faster."""
    groups: list[tuple[int, list[Trace]]] = []
    end = 0
    for trace, place in zip(traces, places, strict=True):
        is_short = end + trace.values.size - (groups[-1][0] if groups else 0) <= _BLOCK
        if groups and place == end and is_short and trace.values.dtype == groups[-1][1][0].values.dtype:
            groups[-1][1].append(trace)
        else:
            groups.append((place, [trace]))
        end = place + trace.values.size
    pieces = []
    for place, group in groups:
        arrays = [trace.values for trace in group]
        join = np.ma.concatenate if any(map(np.ma.isMaskedArray, arrays)) else np.concatenate
        values = join(arrays) if len(arrays) > 1 else arrays[0]
        pieces.append(Piece(place, values.size, AsFloats(Slices(values), title)))
    return pieces, [group[0].start for _, group in groups]
