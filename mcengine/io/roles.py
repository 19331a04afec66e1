"""Decide which column holds the data, and which the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from mcengine.errors import InputError, warn
from mcengine.io.columns import Column, Table, leaf_name
from mcengine.io.rates import Rate
from mcengine.io.series import as_float
from mcengine.io.units import seconds_per, split_unit, words

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "date", "gps", "gpstime", "utc", "unix"}
_TIME_WORDS |= {"epoch", "elapsed", "mjd", "jd", "zeit", "temps", "tiempo", "tempo", "unixtime"}
_QUALIFIERS = {"stamp", "in", "since", "start", "rel", "relative", "abs", "absolute", "sample", "local", "of"}
_COUNTERS = {"index", "idx", "i", "n", "no", "nr", "row", "sample", "samples", "record", "number", "unnamed"}
_UNIT_IN_NOTES = re.compile(
    r"\b(?:t|time(?:stamp)?s?)(?:[ _](?:column|axis|values))?(?: is| are)?"
    r"(?: in |[ _]?units?[ \t:=,;]+| ?[(\[/_])([^\W\d_]+)\b(?![)\]]?[ :=]+\d)",
    re.IGNORECASE,
)
_EPOCH_UNITS = {"ms": 1e12, "us": 1e15, "ns": 1e18}


@dataclass(frozen=True)
class Clock:
    """The column that orders the rows.

    A `time` is named or typed as one. A `guess` is an unnamed first column that increases.
    A `counter` shows gaps, but no rate.
    """

    column: Column
    role: Literal["time", "guess", "counter"]
    time_of_day: Column | None = None
    """The clock times that go with a column of dates."""

    @property
    def columns(self) -> list[Column]:
        return [self.column] if self.time_of_day is None else [self.column, self.time_of_day]


def assign_roles(table: Table, key: str | int | None, time_key: str | int | None) -> tuple[Column, Clock | None]:
    """The data column and its clock, by the user's choice where there is one."""
    ignore_time = isinstance(time_key, str) and time_key.strip().lower() == "none"
    given = None
    if time_key is not None and not ignore_time:
        column = table.only(table.find(time_key, "--time-column"), "--time-column", "time")
        if column.kind not in ("date", "clock"):
            table.require_real(column)
        given = _with_time_of_day(table, column)

    if key is not None:
        candidates = table.find(key, "--column")
    elif table.default is not None:
        candidates = [table.default]
    else:
        candidates = [c for c in table.columns if c.kind in ("number", "complex") and not c.is_axis]
    if given is not None:
        candidates = [c for c in candidates if c not in given.columns]
    if len(table.columns) > 1 and (key is None or len(candidates) > 1):
        # With detection off, an unnamed column is not assumed to be the time.
        aside = ("time", "counter") if ignore_time or given else ("time", "counter", "guess")
        others = [c for c in candidates if _role(table, c) not in aside]
        is_lone = len(candidates) == 1 and any(c.is_axis or c.kind in ("date", "clock") for c in table.columns)
        candidates = candidates if is_lone else others
    data = table.only(candidates, "--column", "data")
    table.require_real(data)
    if given is not None and given.column.rows != data.rows:
        raise InputError(f"{table.label} has {given.column.rows} times for {data.rows} samples; see --time-column")
    return data, given or (None if ignore_time else _find_clock(table, data))


def _find_clock(table: Table, data: Column) -> Clock | None:
    beside = [c for c in table.columns if c is not data and c.rows == data.rows]
    beside = [c for c in beside if f"{data.group}/".startswith(f"{c.group}/") or not c.group]
    roles = {column: _role(table, column) for column in beside}
    clocks = list(dict.fromkeys(_with_time_of_day(table, c) for c in beside if roles[c] == "time"))
    if len(clocks) > 1:
        clocks = [clock for clock in clocks if clock.column.group == data.group] or clocks
        table.only([clock.column for clock in clocks], "--time-column", "time")
    if clocks:
        return clocks[0]
    for column in beside:
        if (role := roles[column]) is not None:
            return Clock(column, role)
    # A first column in even steps, under a name that says nothing, still shows where rows are lost.
    if beside and beside[0] is table.columns[0] and beside[0].kind == "number" and _steps_evenly(beside[0]):
        return Clock(beside[0], "counter")
    return None


def _with_time_of_day(table: Table, column: Column) -> Clock:
    index = table.columns.index(column)
    for pair in (table.columns[index : index + 2], table.columns[max(index - 1, 0) : index + 1]):
        if [member.kind for member in pair] == ["date", "clock"]:
            return Clock(pair[0], "time", pair[1])
    return Clock(column, "time")


def _role(table: Table, column: Column) -> Literal["time", "guess", "counter"] | None:
    if column.kind in ("date", "clock"):
        return "time"
    if column.kind != "number":
        return None
    if column.anonymous:
        is_first = column.name.endswith(":1") or column is table.columns[0]
        has_partner = sum(c.rows == column.rows and not c.is_axis for c in table.columns) > 1
        return "guess" if is_first and has_partner and _runs_one_way(column) else None
    name, unit = split_unit(leaf_name(column))
    parts = words(name)
    rest = [part for part in parts if part not in _QUALIFIERS and not seconds_per(part)]
    if _TIME_WORDS & set(parts) and _TIME_WORDS.issuperset(rest):
        return "time"
    unit = column.unit or unit
    may_be_time = not unit or seconds_per(unit)
    weak = rest in (["t"], ["ts"]) or parts == ["x", "value"]
    if _TIME_WORDS & set(parts):  # `Run time` is a clock, but `Time error` beside one is data
        earlier = table.columns[: min(table.columns.index(column), 3)]
        weak = all(_role(table, other) != "time" for other in earlier)
    if may_be_time and (weak or (not rest and any(map(seconds_per, parts)))) and _runs_one_way(column):
        return "time"
    if unit and may_be_time and (column.is_axis or column is table.columns[0]) and _steps_evenly(column):
        return "time"
    if _COUNTERS.issuperset(part for part in parts if part != "0") or column.is_axis:
        return "counter" if _steps_evenly(column) else None
    return None


def _steps(column: Column) -> np.ndarray:
    values = as_float(column.peek())
    return np.diff(values[np.isfinite(values)])


def _steps_evenly(column: Column) -> bool:
    steps = _steps(column)
    usual = np.median(steps) if steps.size else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= 0.05 * usual) > 0.6)


def _runs_one_way(column: Column) -> bool:
    """Whether the values run as times do, even with faults: steadily up, or newest first."""
    steps = _steps(column)
    moves = steps[steps != 0]
    return moves.size > 0 and abs(np.sign(moves).mean()) >= 0.8


def time_scale(table: Table, clock: Clock, rates: Sequence[Rate]) -> Fraction:
    """The seconds in one unit of a time column."""
    column = clock.column
    if column.kind in ("date", "clock") or clock.role == "counter":
        return Fraction(1)
    name, unit = ("", "") if column.anonymous else split_unit(leaf_name(column))
    unit = column.unit or unit
    spelled: Sequence[str] = [unit, *words(unit), *reversed(words(name))]
    scale = next((size for size in map(seconds_per, spelled) if size), None)
    if scale is None and not _TIME_WORDS.issuperset(words(unit)):
        raise InputError(
            f"{table.label}: the unit {unit!r} of {table.title(column)!r} is no known unit of time; "
            "use s, ms, us, ns, min, h or d, or give --time-column none and --fs"
        )
    noted = (seconds_per(match[1]) for match in _UNIT_IN_NOTES.finditer(table.notes))
    if scale := scale or next(filter(None, noted), None):
        return scale
    first = as_float(column.peek()[:1])
    if first.size and 30_000 < first[0] < 70_000 and _counts_days(table, column, words(name), rates):
        return Fraction(86400)
    for epoch_unit, size in _EPOCH_UNITS.items():
        if first.size and 0.3 * size < first[0] < 5 * size:
            warn(f"{table.label}: {table.title(column)!r} has no unit; read as Unix time in {epoch_unit}")
            return seconds_per(epoch_unit) or Fraction(1)
    return Fraction(1)


def _counts_days(table: Table, column: Column, name: Sequence[str], rates: Sequence[Rate]) -> bool:
    """Whether times near 45000 are a spreadsheet's dates or Modified Julian Dates, and not seconds."""
    steps = _steps(column)
    if not (steps > 0).any():
        return False
    step = float(np.median(steps[steps > 0]))
    if stated := [rate.hertz for rate in rates if not rate.doubt]:
        return abs(stated[0] * step * 86400 - 1) < 0.5
    if {"date", "datetime"} & set(name):
        return True

    if step < 0.1 and (_is_round(step * 86400) or _is_round(1 / (step * 86400))) and not _is_round(step):
        raise InputError(
            f"{table.label}: {table.title(column)!r} is ambiguous: days, as spreadsheets count them, "
            f"at {1 / (step * 86400):.6g} Hz, or seconds at {1 / step:.6g} Hz; choose with --fs"
        )
    return False


def _is_round(number: float) -> bool:
    return abs(float(f"{number:.1e}") / number - 1) < 1e-3
