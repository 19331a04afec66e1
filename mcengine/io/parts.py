"""A part of a series, chosen by its start and duration."""

import dataclasses
import math
from fractions import Fraction
from typing import Any

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.units import Amount, seconds
from mcengine.io.dates import date_kind
from mcengine.io.instants import EPOCH_SECONDS, Instant, Scale, as_instant, exact
from mcengine.io.series import Series, Shifted

_SCALES: tuple[Scale, ...] = ("gps", "unix", "file")


def select_part(series: Series, start: Any, duration: Amount | None) -> Series:
    """The samples with start <= t < start + duration."""
    if start is None and duration is None:
        return series
    offset = 0.0 if start is None else seconds_into(series, "start", start)
    length = None if duration is None else seconds(option("duration"), duration)
    for name, value in (("start", offset), ("duration", length)):
        if value is not None and value < 0:
            raise InputError(f"{option(name)} must be a number of seconds, 0 or more, not {value:g}")
    first = _samples_before(offset, series.fs)
    stop = len(series) if length is None else _samples_before(offset + length, series.fs)
    extent = f"{series.name} lasts {len(series) / series.fs:.10g} s"
    if first >= len(series):
        raise InputError(f"{option('start', _brief(offset))} is past the end: {extent}, counted from its first sample")
    if length is not None and stop > len(series):
        raise InputError(f"{option('duration', _brief(length))} from {offset:g} s runs past the end: {extent}")
    if length is not None and stop <= first:
        raise InputError(f"{option('duration', _brief(length))} holds no sample at {series.fs:g} Hz")
    return samples_between(series, first, stop)


def samples_between(series: Series, first: int, stop: int) -> Series:
    """The part from the sample `first` up to `stop`."""
    if (first, stop) == (0, len(series)):
        return series
    lag, lags = series._lags.within(first, stop).centred() if series._lags else (0.0, None)
    return dataclasses.replace(
        series,
        _length=stop - first,
        _reader=Shifted(series._reader, first),
        start=series.start and series.start.after(first / exact(series.fs) + round(Fraction(lag), 9)),
        _lags=lags,
        skipped=series.skipped + first,
    )


def seconds_into(series: Series, name: str, when: Any) -> float:
    """The seconds from the first sample to a date or a GPS time. A length of time is returned as it is.

    `name` is the keyword that gave `when`.
    """
    if instant := as_instant(when):
        return _locate(series, name, when, [instant])
    if isinstance(when, str) and date_kind(when.strip()):
        raise InputError(f"{option(name, when)} is not a clear date; write it as 2024-01-31T12:00:00")
    number = seconds(option(name), when)
    if series.start is None or number < max(EPOCH_SECONDS[0], len(series) / series.fs):
        return number
    return _locate(series, name, _brief(number), [Instant(exact(number), scale) for scale in _SCALES])


def _locate(series: Series, name: str, when: Any, readings: list[Instant]) -> float:
    """The offset of the reading that falls within the series. Unix and GPS time are ten years apart, so one does."""
    start = series.start
    if start is None or not start.is_absolute:
        raise InputError(
            f"{series.name} has no dates or GPS times; give {option(name)} in seconds from its first sample"
        )
    starts = [Instant(start.seconds, scale) for scale in _SCALES] if start.scale == "file" else [start]
    length = len(series) / series.fs
    for offset in (reading.since(zero) for reading in readings for zero in starts):
        if offset is not None and -0.5 / series.fs < offset < length:
            return max(0.0, float(offset))
    raise InputError(
        f"{option(name, when)} lies outside {series.name}, "
        f"which runs from {start.time()} to {start.after(length).time()}"
    )


def _brief(number: float) -> float:
    """A whole number without its decimal point, for a message."""
    return int(number) if number.is_integer() and abs(number) < 1e16 else number


def _samples_before(seconds: float, fs: float) -> int:
    """The number of samples earlier than a time; one that falls on it, despite rounding, is not."""
    return math.ceil(min(seconds * fs, 2.0**62) * (1 - 1e-14) - 1e-6)
