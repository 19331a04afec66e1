"""The zero of a unit of time such as `days since 2000-01-01`, in the calendars of the CF conventions."""

import re
import warnings
from fractions import Fraction

from mcengine.io.instants import Instant, as_instant

_EPOCH = re.compile(
    r"""(?P<day>[+-]?\d{1,4}-\d\d?-\d\d?)
    (?:[T_\s]+(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?(?:\.\d*)?))?)?)?
    \s*(?:Z|UTC?|GMT)?
    \s*(?:(?P<sign>[+-]|(?<=\s))(?P<zone_h>\d\d??)(?::?(?P<zone_m>\d\d))?)?""",
    re.IGNORECASE | re.VERBOSE,
)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian", "utc", "tai")
_UNIX_JULIAN_DAY = 2_440_588
_TAI_AT_GPS_ZERO = 315_964_819  # 1980-01-06 00:00:19, in seconds from 1970


def epoch_text(unit: str) -> str:
    """What follows `since` in a unit, if it has digits as a date does; else empty."""
    match = re.search(r"\ssince\s+(.*\d.*)", unit, re.IGNORECASE)
    return match[1].strip() if match else ""


def unit_zero(unit: str, calendar: str = "") -> Instant | None:
    """The zero of a unit, which is in UTC unless it says otherwise; None if it names no date that can be read.

    The dates of a model's calendar, such as `360_day`, are no real ones, and so lie on a clock of the file's own.
    """
    if not (text := epoch_text(unit)):
        return None
    if (match := _EPOCH.fullmatch(text)) is None:
        date = as_instant(text)
        return date and Instant(date.seconds, date.scale)
    calendar = calendar.lower() or "standard"
    if (days := _days_from_1970(match["day"], calendar)) is None:
        return None
    # cftime would drop a lone hour, and digits beyond microseconds.
    zone = int(f"{match['sign'] or '+'}60") * (60 * int(match["zone_h"] or 0) + int(match["zone_m"] or 0))
    seconds = 86400 * days + 3600 * int(match["h"] or 0) + 60 * int(match["m"] or 0) + Fraction(match["s"] or 0) - zone
    if calendar == "tai":
        return Instant(seconds - _TAI_AT_GPS_ZERO, "gps")
    if calendar == "utc":  # its times count the leap seconds
        return Instant(Instant(seconds, "unix").gps_seconds(), "gps")
    return Instant(seconds, "unix", zone) if calendar in _REAL_CALENDARS else Instant(seconds, "file")


def _days_from_1970(day: str, calendar: str) -> int | None:
    import cftime

    year, month, date = map(int, day.rsplit("-", 2))
    calendar = "standard" if calendar in ("utc", "tai") else calendar
    try:
        with warnings.catch_warnings(action="ignore"):  # of the year 0
            number = cftime.datetime(year, month, date, calendar=calendar).toordinal()
    except ValueError:
        return None
    is_real = calendar in _REAL_CALENDARS
    return number - (_UNIX_JULIAN_DAY if is_real else cftime.datetime(1970, 1, 1, calendar=calendar).toordinal())
