"""Two channels on one clock, and their difference."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcengine.analysis.measurement.converting import unit_of
from mcengine.common.dimensions import constant_factor
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.unit_spelling import spelled_alike
from mcengine.io.instants import Instant
from mcengine.io.parts import samples_between
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.series import Reader, Series, Shifted, rescaled

_NEGLIGIBLE = 1e-3  # samples between two channels, which leave 50 dB less of a common signal at the Nyquist frequency


@dataclass(frozen=True)
class _Subtracted:
    """A reader that gives one reader's numbers less another's."""

    reader: Reader
    other: Reader

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.reader(start, stop) - self.other(start, stop)


def _since(data: Series, other: Series) -> Fraction | None:
    """The seconds from the other's start to the data's. Unix and GPS time are ten years apart, so one may fit."""
    if not (data.start and other.start):
        return None
    if (since := data.start.since(other.start)) is not None:
        return since
    for scale in ("unix", "gps"):
        own, theirs = (Instant(s.seconds, scale) if s.scale == "file" else s for s in (data.start, other.start))
        if (since := own.since(theirs)) is not None and -len(data) < since * Fraction(data.fs) < len(other):
            return since
    return None


def place_in(other: Series, name: str, data: Series, notes: Notes) -> float:
    """Where the first sample of the data lies among those of another series of their rate, which has this name."""
    if (since := _since(data, other)) is not None:
        return float(since) * other.fs
    timed = data.start or other.start
    if timed or other.skipped + len(other) != data.skipped + len(data):
        told = notes.append if (data.skipped or other.skipped) and not timed else notes.warn
        told(f"{name} and the data tell no common time, so their files are taken to start together")
    return data.skipped - other.skipped


def _in_unit_of(data: Series, other: Series, notes: Notes) -> Series:
    unit, theirs = unit_of(data), unit_of(other)
    if not (unit and theirs) or spelled_alike(unit, theirs):
        return other
    if (factor := constant_factor(theirs, unit)) is None:
        raise InputError(f"{data.name} is in {unit}, but {other.name} in {theirs}, so they cannot be subtracted")
    if factor != 1:
        notes.append(f"{other.name} is converted from {theirs} to {unit}: its values are multiplied by {factor:.6g}")
    return rescaled(other, factor, unit)


def difference(data: Series, other: Series, notes: Notes) -> Series:
    """The data less another channel, over the time that they share. A gap in either is a gap in the difference."""
    if data.files and (data.files, data.column) == (other.files, other.column):
        raise InputError(f"{option('minus')} names the data themselves, {data.name}; choose another channel")
    if abs(other.fs / data.fs - 1) > CLOCK_ERROR:
        raise InputError(
            f"{data.name} is sampled at {data.fs:.10g} Hz, but {other.name} at {other.fs:.10g} Hz, and "
            f"{option('minus')} goes sample by sample; coherence subtracts a witness of any rate"
        )
    other, place = _in_unit_of(data, other, notes), place_in(other, other.name, data, notes)
    shift = round(place)
    start, stop = max(0, -shift), min(len(data), len(other) - shift)
    if stop <= start:
        raise InputError(f"{other.name} shares no time with {data.name}, so they cannot be subtracted")
    if stop - start < len(data):
        notes.warn(
            f"{other.name} covers {(stop - start) / data.fs:.10g} s of the data, from {start / data.fs:.10g} s into "
            "them, and the rest is left out"
        )
    if (apart := max(abs(place - shift + n * (other.fs / data.fs - 1)) for n in (start, stop))) > _NEGLIGIBLE:
        notes.doubt(
            "delay",
            f"the samples of {other.name} lie up to {apart:.2g} of a step from the data's, so the difference keeps "
            f"{2 * np.pi * apart / data.fs:.2g} of a common signal's amplitude for each Hz; coherence allows for that",
        )
    subtracted = _Subtracted(data.read, Shifted(other.read, shift))
    name = other.column if other.column and other.label == data.label else other.name
    whole = dataclasses.replace(
        data, name=f"{data.name} minus {name}", unit=unit_of(data) or other.unit, minus=name, _reader=subtracted
    )
    return samples_between(whole, start, stop)
