"""Several files that follow one another, as one series."""

import dataclasses
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.dimensions import constant_factor
from mcengine.common.errors import InputError, warn
from mcengine.io.names import split_unit
from mcengine.io.piece_times import Lags, Placement, place_pieces
from mcengine.io.pieces import Joined, Piece, without_overlaps
from mcengine.io.rates import CLOCK_ERROR, Rate, is_users_rate
from mcengine.io.series import Series, rescaled


def join_series(parts: Sequence[Series]) -> Series:
    """Series of one channel and rate, each at the place of its start, with NaN in the gaps between them."""
    parts = [_like(part, parts[0]) for part in parts]
    if not any(part.start for part in parts):
        warn(f"{parts[0].label} and the others state no times; they are joined in the order given, with no gap")
        ends = itertools.accumulate(map(len, parts))
        pieces = [Piece(end - len(part), len(part), part.read) for end, part in zip(ends, parts, strict=True)]
        return _whole(parts, _length=pieces[-1].end, _reader=Joined(pieces))
    parts, grid = _by_time(parts)
    pieces = [Piece(place, len(part), part.read) for place, part in zip(grid.places, parts, strict=True)]
    reader, clashes = without_overlaps(pieces)
    _check_overlaps(parts, pieces, clashes)
    timing = {"fs": grid.rate.hertz, "fs_origin": grid.rate.origin, "start": grid.start, "_lags": _lags(parts, grid)}
    return _whole(parts, _length=pieces[-1].end, _reader=reader, **timing)


def _label(parts: Sequence[Series]) -> str:
    return f"{parts[0].label} and {len(parts) - 1} more"


def _whole(parts: Sequence[Series], **fields: Any) -> Series:
    """The first part under the name of them all, with the fields of the whole."""
    first, label = parts[0], _label(parts)
    return dataclasses.replace(first, name=first.name.replace(first.label, label, 1), label=label, **fields)


def _lags(parts: Sequence[Series], grid: Placement) -> Lags | None:
    """The lags of the pieces within the parts, added to those of the parts."""
    if not any(part._lags for part in parts):
        return grid.lags
    inner = [part._lags or Lags(np.array([0]), np.array([len(part)]), np.zeros(1)) for part in parts]
    outer = grid.lags.seconds if grid.lags else np.zeros(len(parts))
    moved = [
        (own.places + place, own.ends + place, own.seconds + lag)
        for own, place, lag in zip(inner, grid.places, outer, strict=True)
    ]
    return Lags(*map(np.concatenate, zip(*moved, strict=True)))


def _like(part: Series, first: Series) -> Series:
    """A part in the unit of the first, whose channel and rate it must have."""
    names = {split_unit(p.column)[0] if p.unit and p.unit in p.column else p.column for p in (first, part)}
    factor = 1.0 if part.unit == first.unit else constant_factor(part.unit, first.unit)
    if len(names) > 1 or factor is None:
        one, other = (f"{p.column!r}{f' in {p.unit}' * bool(p.unit)}" for p in (first, part))
        raise InputError(f"{first.label} holds {one}, but {part.label} holds {other}; give files of one channel")
    if abs(part.fs / first.fs - 1) > CLOCK_ERROR:
        raise InputError(f"{first.label} is sampled at {first.fs:.10g} Hz, but {part.label} at {part.fs:.10g} Hz")
    if factor != 1:
        warn(f"{part.label} is converted from {part.unit} to {first.unit}: its values are multiplied by {factor:.6g}")
    return dataclasses.replace(rescaled(part, factor, first.unit), column=first.column)


def _by_time(parts: Sequence[Series]) -> tuple[list[Series], Placement]:
    """The parts in the order of their starts, and their grid."""
    timed = next(part for part in parts if part.start)
    offsets: dict[Series, Fraction] = {}
    for part in parts:
        offset = part.start.since(timed.start) if part.start and timed.start else None
        if offset is None:
            raise InputError(f"{part.label} does not tell the time as {timed.label} does, so the two cannot be joined")
        offsets[part] = offset
    ordered = sorted(parts, key=offsets.__getitem__)
    first = ordered[0]
    assert first.start is not None
    times, lengths = [offsets[part] - offsets[first] for part in ordered], [len(part) for part in ordered]
    rates = [Rate(part.fs, 0.0, part.fs_origin, forced=is_users_rate(part.fs_origin)) for part in ordered]
    return ordered, place_pieces(_label(ordered), first.start, times, lengths, rates)


def _check_overlaps(parts: Sequence[Series], pieces: Sequence[Piece], clashes: Sequence[int]) -> None:
    """Refuse overlapping files, unless one only repeats the last samples of the one before, as day files do."""
    for index, (earlier, piece) in enumerate(itertools.pairwise(pieces), 1):
        if piece.place < earlier.end:
            shared = (min(earlier.end, piece.end) - piece.place) / parts[0].fs
            overlap = f"{parts[index - 1].label} and {parts[index].label} overlap by {shared:g} s"
            if index in clashes or piece.end <= earlier.end or piece.place == earlier.place:
                raise InputError(f"{overlap}; give files that follow one another")
            warn(f"{overlap}; the samples that they share count once")
