"""Units of time and frequency, as files spell them and as people type them.

An option may be a bare number, a text such as `4s` or `0.1 mHz`, an astropy quantity, or a time span of Python,
NumPy or pandas.
"""

import datetime
import math
import re
from fractions import Fraction
from typing import Any, TypeAlias

from mcengine.common.checks import finite_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import named

Amount: TypeAlias = Any
"""A number, a text with a unit, or a quantity; astropy is too slow to import for the sake of a type."""

_TIME_SPELLINGS = {
    "s sec secs second seconds sek sekunden": Fraction(1),
    "ms msec millis millisecond milliseconds": Fraction(1, 10**3),
    "us μs usec μsec micros microsecond microseconds": Fraction(1, 10**6),
    "ns nsec nanos nanosecond nanoseconds": Fraction(1, 10**9),
    "ps picosecond picoseconds": Fraction(1, 10**12),
    "min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days mjd jd": Fraction(86400),
}
_SECONDS = {word: size for words, size in _TIME_SPELLINGS.items() for word in words.split()}
# In a column's name these words would mean something else, so only options take them. A year is Julian.
_TYPED_SECONDS = {"ks": 1000, "week": 604_800, "weeks": 604_800} | dict.fromkeys(("yr", "year", "years"), 31_557_600)
PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_FREQUENCY = re.compile(r"([nuµμmkKMGg]?)(?:(?i:hz|hertz|sps|sa?/s(?:ec)?|samples?/s(?:ec(?:ond)?)?)|1 ?/ ?s)")
_SPELLED_OUT = {"microhertz": "uHz", "millihertz": "mHz", "kilohertz": "kHz", "megahertz": "MHz", "gigahertz": "GHz"}
_SPELLED_OUT |= {"1 / second": "Hz"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_TYPED = re.compile(rf"\s*([+-]?{_NUMBER})(?:\s*/\s*({_NUMBER}))?\s*([^\W\d].*?|%|)\s*")


def seconds_per(unit: str) -> Fraction | None:
    """The size of a unit of time, such as `ms` or `days since 2000-01-01`; None for anything else."""
    return _SECONDS.get(unit.casefold().partition(" since ")[0].strip(" ."))


def hertz_per(unit: str) -> Fraction | None:
    """The size of a unit of frequency; None for anything else, and for `mhz`, whose case is lost."""
    match = _FREQUENCY.fullmatch(_SPELLED_OUT.get(unit.strip().lower(), unit.strip()))
    if match is None or unit.strip() == "mhz":
        return None
    return Fraction(10) ** PREFIXES[match[1].replace("g", "G")]


def unit_name(size: Fraction) -> str:
    """The name of a unit of so many seconds."""
    names = ("seconds", "ms", "us", "ns", "ps", "minutes", "hours", "days")
    return next((name for name in names if _SECONDS[name] == size), f"ticks of {float(size):.6g} s")


def _typed_seconds_per(unit: str) -> Fraction | int | None:
    return None if unit == "Ms" else seconds_per(unit) or _TYPED_SECONDS.get(unit.casefold())


def _percent(unit: str) -> Fraction | None:
    return Fraction(1, 100) if unit == "%" else None


_SIZES = {"s": _typed_seconds_per, "Hz": hertz_per, "": _percent}


def _typed(value: Any) -> tuple[Fraction, str] | None:
    """The number and the unit of a text such as `4s` or `1/3 Hz`."""
    match = _TYPED.fullmatch(value) if isinstance(value, str) and len(value) < 100 else None
    if match is None or not 0 < float(match[2] or 1) < math.inf:
        return None
    number = Fraction(match[1]) / Fraction(match[2] or 1)
    return (number, match[3]) if abs(number) < 1e290 else None


def convert(value: Any, unit: str) -> Fraction | None:
    """A value that states its unit, in "s", "Hz" or as a plain fraction (""); None if it states no such unit."""
    if typed := _typed(value):
        size = _SIZES[unit](typed[1])
        return typed[0] * size if size else None
    try:
        if hasattr(value, "to_value"):
            return Fraction(f"{float(value.to_value(unit)):.16g}")
        if unit == "s" and hasattr(value, "to_timedelta64"):  # pandas counts nanoseconds
            value = value.to_timedelta64()
        if unit == "s" and isinstance(value, datetime.timedelta):
            return Fraction(value // value.resolution, 10**6)
        if unit == "s" and getattr(getattr(value, "dtype", None), "kind", "") == "m":
            return Fraction(repr(float(value / type(value)(1, "s"))))
    except (TypeError, ValueError):  # another dimension, an array, or NaN
        pass
    return None


def _bare(name: str, value: Any, expected: str) -> Any:
    """A value that must have no unit; a text becomes its number."""
    if (typed := _typed(value)) and not typed[1]:
        return float(typed[0])
    if (plain := convert(value, "") if hasattr(value, "to_value") else None) is not None:
        return float(plain)
    if isinstance(value, str) or hasattr(value, "to_value"):
        hint = ": write mHz or MHz" if typed and typed[1] == "mhz" else ""
        raise InputError(f"{named(name)} must be {expected}, not {str(value)[:60]!r}{hint}")
    return value


def _in_unit(name: str, value: Amount, unit: str, expected: str) -> float:
    converted = convert(value, unit)
    return finite_number(name, _bare(name, value, expected) if converted is None else float(converted))


def hertz(name: str, value: Amount) -> float:
    """A frequency; a bare number is in Hz."""
    return _in_unit(name, value, "Hz", "a frequency, such as 50 or 0.1mHz")


def seconds(name: str, value: Amount) -> float:
    """A length of time; a bare number is in seconds."""
    return _in_unit(name, value, "s", "a length of time, such as 90, 500ms, 10min or 2h")


def fraction(name: str, value: Amount) -> float:
    """A fraction, which may be given in percent."""
    return _in_unit(name, value, "", "a fraction, such as 0.5 or 50%")


def sample_count(name: str, value: Amount, fs: float) -> Any:
    """A length in samples: the nearest to a length of time, or a bare number as it is, for the caller to check."""
    if (length := convert(value, "s")) is not None:
        return round(length * Fraction(fs))
    return _bare(name, value, "a number of samples, or a length of time such as 4s or 10min")


def tick(name: str, value: Amount) -> Fraction:
    """The seconds in a unit (`ms`), in a step (`25ns`, `1/60e6`), or in a period of a clock (`60MHz`)."""
    if isinstance(value, str):
        value = f"1 {value}" if value.strip()[:1].isalpha() else value
    elif hasattr(value, "bases"):  # an astropy unit
        value = 1 * value
    rate = convert(value, "Hz")
    size = 1 / rate if rate else convert(value, "s")
    if size is None and (typed := _typed(str(value))) and not typed[1]:
        size = typed[0]
    if size is None or not 1e-30 < size < 1e30:
        raise InputError(
            f"{named(name)} must be a unit such as ms or d, a tick such as 25ns, or a clock's rate such as 60MHz, "
            f"not {str(value).removeprefix('1 ')[:60]!r}"
        )
    return size
