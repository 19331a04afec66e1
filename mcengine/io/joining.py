"""Several files that follow one another, as one series."""

import dataclasses
import itertools
from collections.abc import Sequence
from fractions import Fraction

from mcengine.common.errors import InputError, warn
from mcengine.io.pieces import Joined, Piece, places, without_overlaps
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.series import Series


def join_series(parts: Sequence[Series]) -> Series:
    """Series of one channel and rate, each at the place of its start, with NaN in the gaps between them."""
    _require_alike(parts)
    if any(part.start for part in parts):
        parts, runs = _by_time(parts)
        reader, clashes = without_overlaps(runs)
        _check_overlaps(parts, runs, clashes)
    else:
        warn(f"{parts[0].label} and the others state no times; they are joined in the order given, with no gap")
        ends = itertools.accumulate(map(len, parts))
        runs = [Piece(end - len(part), len(part), part.read) for end, part in zip(ends, parts, strict=True)]
        reader = Joined(runs)
    first = parts[0]
    label = f"{first.label} and {len(parts) - 1} more"
    name = first.name.replace(first.label, label, 1)
    return dataclasses.replace(first, name=name, label=label, _length=runs[-1].end, _reader=reader)


def _require_alike(parts: Sequence[Series]) -> None:
    first = parts[0]
    for part in parts:
        if (part.column, part.unit) != (first.column, first.unit):
            one, other = (f"{p.column!r}{f' in {p.unit}' * bool(p.unit)}" for p in (first, part))
            raise InputError(f"{first.label} holds {one}, but {part.label} holds {other}; give files of one channel")
        if abs(part.fs / first.fs - 1) > CLOCK_ERROR:
            raise InputError(f"{first.label} is sampled at {first.fs:.10g} Hz, but {part.label} at {part.fs:.10g} Hz")


def _by_time(parts: Sequence[Series]) -> tuple[list[Series], list[Piece]]:
    """The parts in the order of their starts, and their runs."""
    timed = next(part for part in parts if part.start)
    offsets: dict[Series, Fraction] = {}
    for part in parts:
        offset = part.start.since(timed.start) if part.start and timed.start else None
        if offset is None:
            raise InputError(f"{part.label} does not tell the time as {timed.label} does, so the two cannot be joined")
        offsets[part] = offset
    ordered = sorted(parts, key=offsets.__getitem__)
    found = places([offsets[part] for part in ordered], timed.fs)
    return ordered, [Piece(place, len(part), part.read) for place, part in zip(found, ordered, strict=True)]


def _check_overlaps(parts: Sequence[Series], runs: Sequence[Piece], clashes: Sequence[int]) -> None:
    """Refuse overlapping files, unless one only repeats the last samples of the one before, as day files do."""
    for index, (earlier, run) in enumerate(itertools.pairwise(runs), 1):
        if run.place < earlier.end:
            shared = (min(earlier.end, run.end) - run.place) / parts[0].fs
            overlap = f"{parts[index - 1].label} and {parts[index].label} overlap by {shared:g} s"
            if index in clashes or run.end <= earlier.end or run.place == earlier.place:
                raise InputError(f"{overlap}; give files that follow one another")
            warn(f"{overlap}; the samples that they share count once")
