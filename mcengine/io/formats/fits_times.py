"""The keywords of time in a FITS header: the reference date, its time scale, the offset, and good time intervals."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from astropy.time import Time, TimeDelta

from mcengine.common.errors import warn
from mcengine.common.units import seconds_per
from mcengine.io.instants import JD_ZERO, MJD_ZERO, Instant, as_instant, exact
from mcengine.io.metadata import as_scalar

Header = Mapping[str, Any]

_DAY = 86400
_SCALES = {name: name.lower() for name in ("TAI", "TT", "TDB", "TCG", "TCB")}
_SCALES |= {"TDT": "tt", "ET": "tt", "IAT": "tai", "GPS": "tai"}
_GPS_BEHIND_TAI = 19
_FIRST_LEAP_SECONDS = 63_072_000  # 1972, in Unix time
_FIRST_DATE = 15_020 * _DAY  # 1900, in seconds from the zero of Modified Julian Dates


def is_time_axis(name: str) -> bool:
    """Whether a `CTYPE` names time or one of its scales."""
    return name.upper() in ("TIME", "UTC", *_SCALES)


def _number(header: Header, whole: str, integer: str, fraction: str) -> Fraction | None:
    """A number that may be stated in two parts, which then take precedence."""
    one, first, second = (as_scalar(header.get(key)) for key in (whole, integer, fraction))
    if first is None or (second is None and one is not None):
        return None if one is None else exact(one)
    return exact(first) + exact(second or 0)


def _reference(header: Header) -> Fraction | None:
    """The reference date in seconds from 1970, as the clock of its own scale shows it."""
    for key, zero in (("MJDREF", MJD_ZERO), ("JDREF", JD_ZERO), ("BJDREF", JD_ZERO)):
        if days := _number(header, key, f"{key}I", f"{key}F"):
            return zero.seconds + days * _DAY
    date = as_instant(header.get("DATEREF"))
    return date.seconds if date else None


def _time_unit(header: Header) -> Fraction:
    """The seconds in the unit of the header's own times."""
    return seconds_per(str(header.get("TIMEUNIT", "s"))) or Fraction(1)


def _offset(header: Header) -> Fraction:
    """The seconds that are to be added to every time."""
    stated = _number(header, "TIMEZERO", "TIMEZERI", "TIMEZERF") or exact(as_scalar(header.get("TIMEOFFS")) or 0)
    return stated * _time_unit(header)


def _scale(header: Header, axis_type: str = "") -> str:
    own = axis_type.upper()
    return own if own != "TIME" and is_time_axis(own) else str(header.get("TIMESYS", "UTC")).partition("(")[0].upper()


def _instant(scale: str, reading: Fraction) -> Instant:
    """The instant at which a clock of this scale shows so many seconds from 1970."""
    if scale not in _SCALES:
        return Instant(reading, "file" if scale == "LOCAL" else "unix")
    days, seconds = divmod(reading - MJD_ZERO.seconds + _GPS_BEHIND_TAI * (scale == "GPS"), _DAY)
    time = Time(days, format="mjd", scale=_SCALES[scale]) + TimeDelta(float(seconds), format="sec")
    return Instant(round(Fraction(time.to_value("gps", "decimal")), 9), "gps")


def time_zero(header: Header, unit: str, first: Any, axis_type: str = "") -> Instant | None:
    """The instant that times in this unit count from, exact for the `first` of them; None if nothing tells it."""
    scale, reference, size = _scale(header, axis_type), _reference(header), seconds_per(unit or "s")
    stamp, offset = exact(first) * (size or 0), _offset(header)
    if reference is None:
        if size != _DAY or stamp + offset < _FIRST_DATE:
            return _zero_without_reference(header, stamp, offset)
        reference = (JD_ZERO if stamp + offset > 2e6 * _DAY else MJD_ZERO).seconds
    if scale == "UTC" and size != _DAY and reference >= _FIRST_LEAP_SECONDS:  # elapsed seconds include leap seconds
        return Instant(Instant(reference, "unix").gps_seconds() + offset, "gps")
    return _instant(scale, reference + offset + stamp).after(-stamp)


def _zero_without_reference(header: Header, stamp: Fraction, offset: Fraction) -> Instant | None:
    """The zero that `DATE-OBS` and `TSTART` imply; else that of the file's own clock, if the times are far from 0."""
    date, begin = _observed(header), _number(header, "TSTART", "TSTARTI", "TSTARTF")
    if date and begin:
        return date.after(offset - begin * _time_unit(header))
    return Instant(offset, "file") if offset or stamp > _DAY else None


def _observed(header: Header) -> Instant | None:
    """`DATE-OBS`, if it has a time of day."""
    text, scale = str(header.get("DATE-OBS", "")), _scale(header)
    date = as_instant(text) if "T" in text else None
    return _instant(scale, date.seconds) if date and "TIMESYS" in header else date


def stated_start(header: Header) -> Instant | None:
    """The start of samples that have no times of their own."""
    if _offset(header) and (zero := time_zero(header, str(header.get("TIMEUNIT", "s")), 0)):
        return zero
    return _observed(header)


def is_good_times(unit: Any) -> bool:
    """Whether a unit is a table of good time intervals."""
    names = set() if unit.is_image else {name.upper() for name in unit.columns.names}
    return {"START", "STOP"} <= names and "GTI" in f"{unit.name} {unit.header.get('HDUCLAS1', '')}".upper()


def outside_good_times(label: str, times: np.ndarray, unit: str, header: Header, tables: Sequence[Any]) -> np.ndarray:
    """A mask of the times that lie in no interval of these tables."""
    seconds = np.asarray(times, float) * float(seconds_per(unit or "s") or 1)
    inside = []
    for table in tables:
        own = {**header, **table.header}
        shift = float(
            _offset(own) + (_reference(own) or 0) - _offset(header) - (_reference(header) or _reference(own) or 0)
        )
        size = float(seconds_per(table.columns["START"].unit or "") or seconds_per(unit or "s") or 1)
        starts, stops = (np.sort(np.asarray(table.data[name], float)) * size + shift for name in ("START", "STOP"))
        inside.append(starts.searchsorted(seconds, "right") > stops.searchsorted(seconds, "left"))
    good = np.any(inside, axis=0)
    if not good.any():
        warn(f"{label}: no row lies within the good time intervals, so they are ignored")
        return np.zeros_like(good)
    if (good != np.all(inside, axis=0)).any():
        warn(f"{label} has several tables of good time intervals, which differ; rows that lie in any are kept")
    return ~good
