"""Units of time and frequency, as headers spell them."""

import re
from fractions import Fraction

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
_PREFIXES = {"n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "g": 9}
_FREQUENCY = re.compile(r"([nuµμmkKMGg]?)(?:(?i:hz|hertz|sps|sa?/s(?:ec)?|samples?/s(?:ec(?:ond)?)?)|1/s)")
_BRACKETED = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def seconds_per(unit: str) -> Fraction | None:
    """The size of a unit of time, such as `ms` or `days since 2000-01-01`; None for anything else."""
    return _SECONDS.get(unit.casefold().partition(" since ")[0].strip(" ."))


def hertz_per(unit: str) -> Fraction | None:
    """The size of a unit of frequency; None for anything else, and for `mhz`, whose case is lost."""
    match = _FREQUENCY.fullmatch(unit.strip())
    if match is None or unit.strip() == "mhz":
        return None
    return Fraction(10) ** _PREFIXES[match[1]]


def split_unit(name: str) -> tuple[str, str]:
    """Part `Time (ms)` into its name and the unit in brackets, which may be empty."""
    match = _BRACKETED.fullmatch(name.strip())
    return (match[1], match[2].strip()) if match else (name.strip(), "")


def words(name: str) -> list[str]:
    """The words of `time_ms`, `GPS time` or `elapsedTime`, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
