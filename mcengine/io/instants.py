"""Points in time: dates, GPS times, and numbers on a clock of the file's own."""

import bisect
import dataclasses
import datetime
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from mcengine.io.dates import NOT_A_TIME, date_kind, parse_stamp, stated_zone

EPOCH_SECONDS = (3e8, 5e9)
"""Where Unix and GPS times lie, from the 1980s into the next century. No series is that many seconds long."""
_DAY = 86400
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_GPS_EPOCH = 315_964_800  # 1980-01-06, in Unix time
# The months that began just after a leap second, since the GPS epoch.
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_UNIX = np.array(_LEAP_MONTHS.split(), "M8[s]").astype(np.int64).tolist()
_LEAPS_GPS = [unix - _GPS_EPOCH + count for count, unix in enumerate(_LEAPS_UNIX, 1)]
_GPS_TEXT = re.compile(r"gps[\s:=]*(\d{1,12}\.?\d{0,12})|(\d{1,12}\.?\d{0,12})\s*gps", re.IGNORECASE)

Scale = Literal["unix", "gps", "file"]


@dataclass(frozen=True)
class Time:
    """A point in time as results give it. A field is None where the file does not tell.

    `date` is ISO 8601, in the file's time zone. `stamp` is in seconds on the file's own clock, where that
    is known to be neither a date nor GPS time.
    """

    date: str | None
    gps: float | None
    stamp: float | None

    def __str__(self) -> str:
        if self.date is None:
            return f"t = {self.stamp:.16g} s"
        return self.date if self.gps is None else f"{self.date} (GPS {round(self.gps, 6):.16g})"


@dataclass(frozen=True)
class Instant:
    """Seconds in Unix time, in GPS time, or on a clock whose zero the file does not tell."""

    seconds: Fraction
    scale: Scale
    zone: int | None = 0
    """The seconds by which the file's dates are ahead of UTC; None if they do not say."""

    @property
    def is_absolute(self) -> bool:
        """False for a clock that counts from the start of a measurement, or from a trigger."""
        return self.scale != "file" or self.seconds > EPOCH_SECONDS[0]

    def after(self, seconds: Fraction | float) -> "Instant":
        return dataclasses.replace(self, seconds=self.seconds + Fraction(seconds))

    def since(self, other: "Instant") -> Fraction | None:
        """The seconds from another instant; None if their clocks cannot be compared.

        A date without a time zone is taken to be in the zone of the other.
        """
        if "file" in (self.scale, other.scale):
            return self.seconds - other.seconds if self.scale == other.scale else None
        one, two = self._in_zone(other.zone), other._in_zone(self.zone)
        return one.seconds - two.seconds if one.scale == two.scale else one.gps_seconds() - two.gps_seconds()

    def time(self) -> Time:
        """The date and GPS time of this instant, as results give them."""
        if self.scale == "file" or abs(self.seconds) > 5e10:  # Python's dates end at the years 1 and 9999
            return Time(None, None, float(self.seconds))
        local = _UNIX_EPOCH + datetime.timedelta(microseconds=round((self._unix() + (self.zone or 0)) * 10**6))
        date = local.isoformat(timespec="microseconds").rstrip("0").rstrip(".")
        if self.zone is None:
            return Time(date, None, None)
        zone = datetime.timezone(datetime.timedelta(seconds=self.zone)).tzname(None).removeprefix("UTC") or "Z"
        return Time(date + zone, float(gps) if (gps := self.gps_seconds()) >= 0 else None, None)

    def _in_zone(self, zone: int | None) -> "Instant":
        return Instant(self.seconds - zone, self.scale, zone) if self.zone is None and zone else self

    def gps_seconds(self) -> Fraction:
        """The GPS time of an instant that is in Unix or GPS time."""
        if self.scale == "gps":
            return self.seconds
        return self.seconds - _GPS_EPOCH + bisect.bisect_right(_LEAPS_UNIX, float(self.seconds))

    def _unix(self) -> Fraction:
        if self.scale == "unix":
            return self.seconds
        return self.seconds + _GPS_EPOCH - bisect.bisect_right(_LEAPS_GPS, float(self.seconds))


MJD_ZERO = Instant(Fraction(-40_587 * _DAY), "unix")
JD_ZERO = MJD_ZERO.after(Fraction(-4_800_001 * _DAY, 2))
DATENUM_ZERO = Instant(Fraction(-719_529 * _DAY), "unix", None)
SPREADSHEET_ZERO = Instant(Fraction(-25_569 * _DAY), "unix", None)


def exact(number: Any) -> Fraction:
    """The decimal number that a float stands for."""
    return Fraction(str(number))


def from_nanoseconds(count: int, zone: int | None = 0) -> Instant:
    """The instant of a Unix time in nanoseconds."""
    return Instant(Fraction(int(count), 10**9), "unix", zone)


def as_instant(value: Any) -> Instant | None:
    """A date or a GPS time, as text or as an object of Python, NumPy, pandas, astropy, obspy or LAL; else None."""
    if isinstance(value, Instant):
        return value
    if isinstance(value, np.datetime64):
        value = str(value)
    elif isinstance(value, datetime.date):
        value = value.isoformat()
    if isinstance(value, str):
        return _from_text(value.strip())
    if hasattr(value, "gpsNanoSeconds"):
        return Instant(value.gpsSeconds + Fraction(value.gpsNanoSeconds, 10**9), "gps")
    if hasattr(value, "julday"):
        return from_nanoseconds(value.ns)
    if hasattr(value, "jd1") and hasattr(value, "to_datetime") and value.isscalar and _is_date(value):
        return Instant(round(Fraction(value.to_value("gps", "decimal")), 9), "gps")
    return None


def _is_date(time: Any) -> bool:
    """Whether a time of astropy's is a date, and neither a span nor on a local clock."""
    return time.scale != "local" and "gps" in time.FORMATS


def _from_text(text: str) -> Instant | None:
    if match := _GPS_TEXT.fullmatch(text):
        return Instant(Fraction(match[1] or match[2]), "gps")
    try:
        readings = set(parse_stamp(text)) - {NOT_A_TIME} if date_kind(text) == "date" else set()
    except ValueError:
        return None
    return from_nanoseconds(readings.pop(), stated_zone(text)) if len(readings) == 1 else None
