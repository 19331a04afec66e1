"""Dates and clock times in text, as nanoseconds."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

NOT_A_TIME = np.iinfo(np.int64).min
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=T)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = (
    r"(?:(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?|(?<=T)(?P<packed>\d{6}))(?:[.,](?P<fraction>\d+))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?"
)
_SPAN = r"(?P<span>-?\d{1,5})\sdays?"  # as pandas and Python print a timedelta
_STAMP = re.compile(rf"(?:(?P<day>{_DAY})|{_SPAN})?(?:(?(day)(?:T|_|,?\s+))(?(span),?\s\+?){_CLOCK})?", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?P<zone>Z|[+-]\d\d:?\d\d)?")
_MANY = 20_000
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def date_kind(cell: str) -> Literal["date", "clock"] | None:
    """Whether a cell is a date, with or without a time of day, or else a clock time or a span."""
    match = _STAMP.fullmatch(cell) if cell else None
    return None if match is None else "date" if match["day"] else "clock"


def has_clock(cell: str) -> bool:
    """Whether a date cell also holds a time of day."""
    match = _STAMP.fullmatch(cell)
    return match is not None and bool(match["h"] or match["packed"])


def stated_zone(cell: str) -> int | None:
    """The seconds by which a date's time zone is ahead of UTC; None if it names none."""
    match = _STAMP.fullmatch(cell)
    return _zone(match) if match and (match["utc"] or match["sign"]) else None


def _zone(match: re.Match[str]) -> int:
    return int(f"{match['sign'] or '+'}60") * (60 * int(match["zone_h"] or 0) + int(match["zone_m"] or 0))


def parse_stamp(cell: str) -> tuple[int, int]:
    """Nanoseconds from 1970 if the day comes first, and if the month does; NOT_A_TIME where it cannot."""
    match = _STAMP.fullmatch(cell)
    span = int(match["span"] or 0) if match else 0
    days = _days(match["day"]) if match and match["day"] else (span, span)
    if match is None or days == (None, None):
        raise ValueError("is not a date or time; write it as 2024-01-31T12:00:00")
    clock = _clock(match)
    first, second = (NOT_A_TIME if day is None else day * 86400 * 10**9 + clock for day in days)
    return first, second


def parse_iso(cells: Sequence[str]) -> np.ndarray | None:
    """The nanoseconds of many cells that are all ISO 8601, much faster than `parse_stamp`; else None."""
    if len(cells) < _MANY or not _ISO.fullmatch(cells[0]) or min(map(len, cells)) < 19:
        return None
    import pandas as pd

    try:
        return pd.to_datetime(cells, format="ISO8601", utc=True, cache=False).as_unit("ns").asi8
    except (ValueError, OverflowError):
        return None


def parse_uniform_iso(cells: np.ndarray) -> np.ndarray | None:
    """The nanoseconds of ISO 8601 byte strings that differ only in their digits, zone aside; else None."""
    first = cells[0].decode(errors="replace")
    match = _ISO.fullmatch(first)
    if match is None:
        return None
    length = match.start("zone") if match["zone"] else len(first)
    codes = cells.view(np.uint8).reshape(len(cells), -1)
    varies = (codes[0] - np.uint8(48) < 10) & (np.arange(codes.shape[1]) < length)
    if not np.where(varies, codes - np.uint8(48) < 10, codes == codes[0]).all():
        return None
    try:
        local = cells.astype(f"S{length}").astype("M8[ns]").view(np.int64)
        return local - local[0] + parse_stamp(first)[0]
    except ValueError:
        return None


def _clock(match: re.Match[str]) -> int:
    packed = match["packed"]
    fields = (packed[:2], packed[2:4], packed[4:]) if packed else match.group("h", "m", "s")
    hours, minutes, seconds = (int(field or 0) for field in fields)
    if match["fraction"] and not packed and not match["s"]:
        hours, minutes, seconds = 0, hours, minutes  # a spreadsheet's mm:ss.0
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    if match["sign"]:
        seconds -= _zone(match)
    return (3600 * hours + 60 * minutes + seconds) * 10**9 + int((match["fraction"] or "").ljust(9, "0")[:9])


@functools.lru_cache(maxsize=256)
def _days(text: str) -> tuple[int | None, int | None]:
    """Days from 1970 under both orders of day and month."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    numbers = [int(part) for part in parts]
    if name := re.search(_MONTH, text, re.IGNORECASE):
        day = _day(numbers[1], _MONTHS.index(name[0][:3].lower()) + 1, numbers[0])
    elif len(parts[0]) == 4:
        day = _day(*numbers)
    elif "." in text:
        day = _day(*reversed(numbers))
    else:
        return _day(numbers[2], numbers[1], numbers[0]), _day(numbers[2], numbers[0], numbers[1])
    return day, day


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        # Nanoseconds in 64 bits reach no further.
        return datetime.date(year, month, day).toordinal() - _EPOCH if 1678 < year < 2261 else None
    except ValueError:
        return None
