"""What the numbers in a column of times count, and from when. A guess that may be far off is asked or announced."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.common.units import seconds_per
from mcengine.io.columns import Column, ColumnTable, leaf_name
from mcengine.io.epochs import epoch_text, unit_zero
from mcengine.io.instants import DATENUM_ZERO, EPOCH_SECONDS, JD_ZERO, MJD_ZERO, SPREADSHEET_ZERO, Instant, exact
from mcengine.io.names import split_unit, words
from mcengine.io.rates import Rate
from mcengine.io.roles import TIME_WORDS
from mcengine.io.series import as_float, column_words

_SECOND, _DAY = Fraction(1), Fraction(86400)
_FRACTIONS = {"ms": Fraction(1, 10**3), "us": Fraction(1, 10**6), "ns": Fraction(1, 10**9)}
_MODIFIED_JULIAN_DATES = (30_000, 70_000)  # with the day numbers of spreadsheets
_DATENUMS = (693_000, 770_000)  # MATLAB's, and Python's ordinals, from 1900 to 2100
_JULIAN_DATES = (2_400_000, 2_500_000)
_DAY_NUMBERS = (_MODIFIED_JULIAN_DATES, _DATENUMS, _JULIAN_DATES)
_UNIX_DAYS = (10_000, 30_000)  # as Matplotlib and R count; seconds of this size are common too
_LONGEST_PLAIN_STEP = 1.5
"""The step above which times without a unit are as likely to count milliseconds or ticks as seconds."""
_SHORTEST_PLAIN_STEP = 1e-3
"""The step below which times of the size of day numbers are likelier to be days than seconds."""
_ROUND = 1e-3  # how near a measured step must be to a round one
_UNIT_IN_NOTES = re.compile(
    r"\b(?:(?:t|time(?:stamp)?s?)(?:[ _](?:column|axis|values))?(?: is| are)?(?: in | ?[(\[/_](?!unit))"
    r"""|(?:t|x|time(?:stamp)?s?|horizontal|h)(?:[ _](?:column|axis|values))?[\s_:"'{,.#%-]*"""
    r"""units?(?:_label)?[ \t:=,;"']+)([^\W\d_]+)\b(?![)\]]?[ :=]+\d)""",
    re.IGNORECASE,
)
# A unit on a line that does not say what it is for.
_ANY_UNIT = re.compile(
    r"""^(?!.*\b(?:phase|values?|y)\b).*unit(?:s|\d+)?[ \t:=,;"'>(\[]+([^\W\d_]+)\b""", re.IGNORECASE | re.MULTILINE
)


def time_scale(table: ColumnTable, column: Column, rates: Sequence[Rate]) -> Fraction | None:
    """The seconds in one unit of a column of numbers; None for ticks, whose length only the `rates` tell."""
    if scale := _stated_scale(table, column, lenient=bool(rates)):
        return scale
    values = as_float(column.peek())
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if not (steps > 0).any():
        return _SECOND
    first, name = float(values[0]), f"{table.label}: {column_words(table.title(column))}"
    # Lost rows lengthen the mean step, and coarse digits shorten the usual one.
    usual = steps[(steps > 0) & (steps < 1.5 * np.median(steps[steps > 0]))]
    estimates = [step for step in (float(usual.mean()), float(steps.mean())) if step > 0]
    is_unix_day = _UNIX_DAYS[0] < first <= _UNIX_DAYS[1]
    if is_unix_day or any(low < first < high for low, high in _DAY_NUMBERS):
        if rates and any(abs(rates[0].hertz * step * 86400 - 1) < 0.5 for step in estimates):
            return _DAY
        if not rates and {"date", "datetime"} & set(_name_words(column)):
            return _DAY
        if not rates:
            _refuse_round_days(name, estimates, precision := float(np.ptp(usual) / usual.sum()))
            if not is_unix_day and _may_be_days(estimates[0], precision):
                warn(
                    f"{name} has no unit; read as seconds, which gives {1 / estimates[0]:.6g} Hz; "
                    f"for days, give {option('time_unit', 'd')}"
                )
                return _SECOND
    if {"gps", "gpstime"} & set(_name_words(column)) and first < EPOCH_SECONDS[1]:
        return _SECOND
    if rates:
        return _scale_for_rate(first, estimates[0], rates[0])
    return _guessed_scale(name, first, estimates[0], table.notes)


def _name_words(column: Column) -> list[str]:
    return [] if column.anonymous else words(split_unit(leaf_name(column))[0])


def _unit(column: Column) -> str:
    return column.unit or ("" if column.anonymous else split_unit(leaf_name(column))[1])


def _stated_scale(table: ColumnTable, column: Column, *, lenient: bool) -> Fraction | None:
    unit = _unit(column)
    if "datenum" in _name_words(column):
        return _DAY
    if scale := next(filter(None, map(seconds_per, [unit, *words(unit), *reversed(_name_words(column))])), None):
        return scale
    if not TIME_WORDS.issuperset(words(unit)) and not (lenient and "tick" in unit.lower()):
        raise InputError(
            f"{table.label}: the unit {unit!r} of {table.title(column)!r} is no known unit of time; "
            f"give its length with {option('time_unit')}, such as ms, 25ns or 60MHz"
        )
    return next(filter(None, (seconds_per(match[1]) for match in _UNIT_IN_NOTES.finditer(table.notes))), None)


def _epoch_unit(first: float) -> str | None:
    """The fraction of a second in which a number would be a Unix time of our era."""
    low, high = EPOCH_SECONDS
    return next((unit for unit, size in _FRACTIONS.items() if low < first * size < high), None)


def _scale_for_rate(first: float, step: float, rate: Rate) -> Fraction | None:
    """The unit that a stated rate bears out. Failing that it is seconds, and the conflict shows."""
    if abs(rate.hertz * step - 1) < 0.5 or (step <= _LONGEST_PLAIN_STEP and first < EPOCH_SECONDS[1]):
        return _SECOND
    if scale := next((size for size in _FRACTIONS.values() if abs(rate.hertz * step * size - 1) < 0.05), None):
        return scale
    if unit := _epoch_unit(first):
        return _FRACTIONS[unit] if abs(math.log10(rate.hertz * step * _FRACTIONS[unit])) < 1 else None
    return None if first > EPOCH_SECONDS[1] else _SECOND


def _guessed_scale(name: str, first: float, step: float, notes: str) -> Fraction:
    if unit := _epoch_unit(first):
        warn(f"{name} has no unit; read as Unix time in {unit}; if it is not, give {option('time_unit')}")
        return _FRACTIONS[unit]
    if first > EPOCH_SECONDS[1] and step > _LONGEST_PLAIN_STEP:
        raise InputError(
            f"{name} has no unit, and steps by {step:.6g} from {first:.6g}, as the ticks of a clock do; "
            f"give {option('time_unit')}, such as us, 25ns or 60MHz"
        )
    is_calendar = first > EPOCH_SECONDS[0] and (86400 % max(1, round(step)) == 0 or round(step) % 86400 == 0)
    mentioned = next((m[1] for m in _ANY_UNIT.finditer(notes) if seconds_per(m[1]) not in (None, 1)), None)
    if mentioned:
        raise InputError(
            f"{name} has no unit, and the header speaks of {mentioned}; "
            f"give {option('time_unit', 's')} or {option('time_unit', mentioned)}"
        )
    if step > _LONGEST_PLAIN_STEP and not is_calendar:
        warn(
            f"{name} has no unit; read as seconds, which gives {1 / step:.6g} Hz; "
            f"if it is not, give {option('time_unit')}"
        )
    return _SECOND


def _is_round(number: float, precision: float) -> bool:
    """Whether a number has two digits at most, as far as its relative precision tells."""
    return abs(float(f"{number:.1e}") / number - 1) < max(_ROUND, min(precision, 0.02))


def _refuse_round_days(name: str, steps: Sequence[float], precision: float) -> None:
    """Refuse times of the size of day numbers whose step is round only as days."""
    for step in steps:
        as_days = _is_round(step * 86400, precision) or _is_round(1 / (step * 86400), precision)
        if step < 0.1 and as_days and not _is_round(step, precision):
            raise InputError(
                f"{name} is ambiguous: days at {1 / (step * 86400):.3g} Hz, or seconds at {1 / step:.5g} Hz; "
                f"give {option('time_unit', 'd')} or {option('time_unit', 's')}"
            )


def _may_be_days(step: float, precision: float) -> bool:
    """Whether a step is as plausible for days as for seconds."""
    whole_hours = abs(step * 24 - max(1, round(step * 24))) < _ROUND
    return (
        whole_hours or step < _SHORTEST_PLAIN_STEP or not (_is_round(step, precision) or _is_round(1 / step, precision))
    )


def _zero_of_days(day: float, said: set[str]) -> Instant | None:
    """The zero of day numbers, by the words of their name or else by their size."""
    named = {"mjd": MJD_ZERO, "jd": JD_ZERO, "datenum": DATENUM_ZERO}
    if word := next((word for word in named if word in said), None):
        return named[word]
    if _JULIAN_DATES[0] < day < _JULIAN_DATES[1]:
        return JD_ZERO
    if 50_000 < day < _MODIFIED_JULIAN_DATES[1]:  # spreadsheets reach 50,000 only in 2036
        return MJD_ZERO
    return SPREADSHEET_ZERO if day <= 50_000 and said & {"date", "datetime"} else None


def first_instant(
    label: str, column: Column, stamp: np.generic, scale: Fraction, origin: Instant | None
) -> Instant | None:
    """The instant of a column's first stamp. Small stamps count from `origin`, the start that the metadata state."""
    if isinstance(stamp, np.datetime64 | np.timedelta64):
        is_date = isinstance(stamp, np.datetime64)
        seconds = Fraction(int(stamp.astype("M8[ns]" if is_date else "m8[ns]").astype(np.int64)), 10**9)
        return (column.zero or Instant(Fraction(0), "unix" if is_date else "file", None)).after(seconds)
    seconds, said = exact(stamp) * scale, {*_name_words(column), *words(_unit(column))}
    zero = column.zero or unit_zero(_unit(column), column.calendar)
    if zero is None and (epoch := epoch_text(_unit(column))):
        calendar = f" of the calendar {column.calendar!r}" * bool(column.calendar)
        warn(f"{label}: {epoch[:60]!r} is no date{calendar}, so the start is unknown; write it as 2024-01-31 12:00:00")
        return None
    if zero is None and scale == _DAY:
        zero = _zero_of_days(float(stamp), said)
    if zero is not None:
        return zero.after(seconds)
    if seconds < EPOCH_SECONDS[0]:
        return origin.after(seconds) if origin and origin.is_absolute else Instant(seconds, "file")
    if said & {"gps", "gpstime"}:
        return Instant(seconds, "gps")
    return Instant(seconds, "unix" if said & {"unix", "unixtime", "epoch", "utc"} else "file")
