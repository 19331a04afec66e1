"""Decide which column holds the data, and which the time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.units import seconds_per
from mcengine.io.columns import Column, ColumnTable, leaf_name
from mcengine.io.names import split_unit, words
from mcengine.io.series import as_float

TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "date", "gps", "gpstime", "utc", "unix"}
TIME_WORDS |= {"epoch", "elapsed", "mjd", "jd", "zeit", "temps", "tiempo", "tempo", "unixtime", "datenum"}
_QUALIFIERS = {"stamp", "in", "since", "start", "rel", "relative", "abs", "absolute", "sample", "local", "of"}
_COUNTERS = {"index", "idx", "i", "n", "no", "nr", "row", "sample", "samples", "record", "number", "unnamed"}
_COUNTERS |= {"sequence", "tick", "ticks"}


@dataclass(frozen=True)
class Clock:
    """The column that orders the rows.

    A `time` is named or typed as one. A `guess` is an unnamed first column that increases,
    or a counter that the user calls the time.
    A `counter` shows gaps, but no rate.
    """

    column: Column
    role: Literal["time", "guess", "counter"]
    time_of_day: Column | None = None
    """The clock times that go with a column of dates."""

    @property
    def columns(self) -> list[Column]:
        return [self.column] if self.time_of_day is None else [self.column, self.time_of_day]


def assign_roles(table: ColumnTable, key: str | int | None, time_key: str | int | None) -> tuple[Column, Clock | None]:
    """The data column and its clock, by the user's choice where there is one."""
    ignore_time = isinstance(time_key, str) and time_key.strip().lower() == "none"
    given = None
    if time_key is not None and not ignore_time:
        column = table.only(table.find(time_key, "time_column"), "time_column", "time")
        if column.kind not in ("date", "clock"):
            table.require_real(column)
        given = _with_time_of_day(table, column)
        if _role(table, column) == "counter" and column.name:
            given = Clock(column, "guess")

    if key is not None:
        candidates = table.find(key, "column")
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
    data = table.only(candidates, "column", "data")
    table.require_real(data)
    if data.is_signal and given is None:
        return data, None
    if given is not None and given.column.rows != data.rows:
        raise InputError(
            f"{table.label} has {given.column.rows} times for {data.rows} samples; see {option('time_column')}"
        )
    return data, given or (None if ignore_time else _find_clock(table, data))


def data_columns(table: ColumnTable, time_key: str | int | None) -> list[Column]:
    """All the columns of real numbers that are no clock, each once."""
    named = time_key is not None and str(time_key).strip().lower() != "none"
    clocks = table.find(time_key, "time_column") if time_key is not None and named else []
    aside = ("time", "counter") if time_key is not None else ("time", "counter", "guess")
    found = (c for c in table.columns if c.kind == "number" and not c.is_axis and _role(table, c) not in aside)
    return list({column.target or column: column for column in found if column not in clocks}.values())


def _find_clock(table: ColumnTable, data: Column) -> Clock | None:
    beside = [c for c in table.columns if c is not data and c.rows == data.rows and not c.is_signal]
    beside = [c for c in beside if f"{data.group}/".startswith(f"{c.group}/") or not c.group]
    roles = {column: _role(table, column) for column in beside}
    clocks = list(dict.fromkeys(_with_time_of_day(table, c) for c in beside if roles[c] == "time"))
    if len(clocks) > 1:
        clocks = [clock for clock in clocks if clock.column.group == data.group] or clocks
        table.only([clock.column for clock in clocks], "time_column", "time")
    if clocks:
        return clocks[0]
    for column in beside:
        if (role := roles[column]) is not None:
            return Clock(column, role)
    # A first column in even steps, under a name that says nothing, still shows where rows are lost.
    first = table.columns[0]
    if first in beside and first.kind == "number" and _steps_evenly(first):
        return Clock(first, "counter")
    return None


def unreadable_clock(table: ColumnTable, data: Column) -> Column | None:
    """A column beside the data that is named as a time, but holds neither numbers nor times that can be read."""
    beside = (c for c in table.columns if c.kind == "text" and c.rows == data.rows and not data.is_signal)
    return next((c for c in beside if _is_time_name(words(split_unit(leaf_name(c))[0]))), None)


def _unqualified(parts: list[str]) -> list[str]:
    """The words of a name, less those such as `relative` or `ms`."""
    return [part for part in parts if part not in _QUALIFIERS and not seconds_per(part)]


def _is_time_name(parts: list[str]) -> bool:
    return bool(TIME_WORDS & set(parts)) and TIME_WORDS.issuperset(_unqualified(parts))


def _first(table: ColumnTable) -> Column | None:
    return next((column for column in table.columns if column.kind != "empty"), None)


def _with_time_of_day(table: ColumnTable, column: Column) -> Clock:
    index = table.columns.index(column)
    for pair in (table.columns[index : index + 2], table.columns[max(index - 1, 0) : index + 1]):
        if [member.kind for member in pair] == ["date", "clock"]:
            return Clock(pair[0], "time", pair[1])
    return Clock(column, "time")


def _role(table: ColumnTable, column: Column) -> Literal["time", "guess", "counter"] | None:
    if column.kind in ("date", "clock"):
        return "time"
    if column.kind != "number" or column.is_signal:
        return None
    if column.anonymous:
        is_first = column.name.endswith(":1") or column is _first(table)
        has_partner = sum(c.rows == column.rows and not c.is_axis for c in table.columns) > 1
        return "guess" if is_first and has_partner and _is_monotonic(column) else None
    name, unit = split_unit(leaf_name(column))
    parts = words(name)
    rest = _unqualified(parts)
    if _is_time_name(parts):
        return "time"
    unit = column.unit or unit
    may_be_time = not unit or seconds_per(unit)
    weak = rest in (["t"], ["ts"]) or parts == ["x", "value"]
    if TIME_WORDS & set(parts):  # `Run time` is a clock, but `Time error` beside one is data
        earlier = table.columns[: min(table.columns.index(column), 3)]
        weak = all(_role(table, other) != "time" for other in earlier)
    if may_be_time and (weak or (not rest and any(map(seconds_per, parts)))) and _is_monotonic(column):
        return "time"
    if unit and may_be_time and (column.is_axis or column is _first(table)) and _steps_evenly(column):
        return "time"
    if _COUNTERS.issuperset(part for part in parts if part != "0") or unit.lower() in _COUNTERS or column.is_axis:
        return "counter" if _steps_evenly(column) else None
    return None


def _steps(column: Column) -> np.ndarray:
    values = as_float(column.peek())
    return np.diff(values[np.isfinite(values)])


def _steps_evenly(column: Column) -> bool:
    steps = _steps(column)
    usual = np.median(steps) if steps.size else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= 0.05 * usual) > 0.6)


def _is_monotonic(column: Column) -> bool:
    """Whether the values run as times do, even with faults: steadily up, or newest first."""
    steps = _steps(column)
    moves = steps[steps != 0]
    return moves.size > 0 and abs(np.sign(moves).mean()) >= 0.8
