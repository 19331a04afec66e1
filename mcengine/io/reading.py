"""Read one evenly sampled series from files or objects."""

import dataclasses
import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.common.units import Amount, tick, unit_name
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.catalogue import open_table
from mcengine.io.formats.limits import holding
from mcengine.io.formats.paths import expand, with_column
from mcengine.io.instants import Instant
from mcengine.io.joining import join_series
from mcengine.io.names import last_bracket
from mcengine.io.objects.tables import object_table, states_start
from mcengine.io.parts import select_part
from mcengine.io.rates import Rate, agreed_rate, option_rate, usable_rates
from mcengine.io.reopening import open_in_turn
from mcengine.io.roles import Clock, assign_roles, unreadable_clock
from mcengine.io.series import AsFloats, Series, Slices
from mcengine.io.spectrum_file import is_spectrum_file
from mcengine.io.time_grid import OnGrid, TimeGrid, TimeStamps, fit_grid
from mcengine.io.time_units import first_instant, time_scale

_UNIT_IN_HEADER = re.compile(r"(?im)([^\n,;]{0,40}?)\bunits?[ \t]*[:=][ \t]*([^\s,;]+)[ \t]*(?=[,;\r]|$)")
_OF_THE_CLOCK = re.compile(r"(?i)time|horiz|\bx\b|interval|rate|step|sampl|tau")


@dataclass(frozen=True)
class ReadingChoices:
    """The user's choice of columns, unit of time and rate, which applies to every file."""

    column: str | int | None
    time_column: str | int | None
    time_scale: Fraction | None
    rates: Sequence[Rate]

    @classmethod
    def of(
        cls,
        column: str | int | None = None,
        fs: Amount | None = None,
        force_fs: bool | None = None,
        time_column: str | int | None = None,
        time_unit: Amount | None = None,
    ) -> "ReadingChoices":
        if force_fs and fs is None:
            raise InputError(f"{option('force_fs', True)} needs the rate: give {option('fs')} too")
        given = [] if fs is None else [option_rate(fs, forced=bool(force_fs))]
        return cls(column, time_column, None if time_unit is None else tick(option("time_unit"), time_unit), given)


def read_series(
    source: Any,
    *,
    column: str | int | None = None,
    fs: Amount | None = None,
    force_fs: bool | None = None,
    time_column: str | int | None = None,
    time_unit: Amount | None = None,
    start: Any = None,
    duration: Amount | None = None,
) -> Series:
    """Read an evenly sampled series, with its rate, its gaps and the time of its start.

    Parameters
    ----------
    source : path, list of paths, or object
        A file, ``"-"`` for standard input, or several files that follow one another. Or an array, or an
        object of pandas, xarray, astropy, gwpy, obspy or PyCBC. ``"FILE::COLUMN"`` chooses a column too.
    column : str or int, optional
        The data, by name or by number from 1. It is needed only if there are several candidates.
    fs : float, str or quantity, optional
        The sampling rate, in Hz unless it has a unit. It must agree with what the source states.
    force_fs : bool, optional
        Take `fs` whatever the source states. Its times still show the gaps.
    time_column : str or int, optional
        The times, by name or by number; ``"none"`` ignores them.
    time_unit : str, float or quantity, optional
        What the times count: a unit (``"ms"``), a tick (``"25ns"``) or the rate of a clock (``"60MHz"``).
    start : float, str, quantity or date, optional
        Where to begin: a length of time from the first sample, a date, or a GPS time.
    duration : float, str or quantity, optional
        How much to take, in seconds unless it has a unit.

    Returns
    -------
    Series
        Its ``read`` gives the samples, with NaN for each missing one.

    Examples
    --------
    >>> series = mcengine.read_series({"time (ms)": [0, 10, 30, 40], "x": [1.0, 2.0, 4.0, 5.0]})
    >>> series.fs, series.read().tolist()
    (100.0, [1.0, 2.0, nan, 4.0, 5.0])
    """
    source, column = with_column(source, column)
    request, items = ReadingChoices.of(column, fs, force_fs, time_column, time_unit), items_of(source)
    return select_part(
        whole_series(open_in_turn(functools.partial(_read, request=request), items), items), start, duration
    )


def whole_series(parts: Sequence[Series], items: Sequence[Any]) -> Series:
    """The one series that was read from each of these files or objects."""
    series = parts[0] if len(parts) == 1 else join_series(parts)
    if isinstance(items[0], str | os.PathLike):
        series = dataclasses.replace(series, files=tuple(map(os.path.realpath, items)))
    return series


def items_of(source: Any) -> list[Any]:
    """The files or objects that make up the series."""
    items = source if isinstance(source, list | tuple) and source else [source]
    if all(isinstance(item, str | os.PathLike) for item in items):
        return [path for item in items for path in expand(item)]
    return list(items) if all(isinstance(item, Series) or states_start(item) for item in items) else [source]


def table_of(source: Any, column: str | int | None) -> ColumnTable:
    if is_spectrum_file(source):
        raise InputError(f"{os.fspath(source)} is a spectrum, and this needs the samples of a series")
    return open_table(source, column) if isinstance(source, str | os.PathLike) else object_table(source)


def _read(source: Any, request: ReadingChoices) -> Series:
    if isinstance(source, Series):
        if (request.column, request.time_column, request.time_scale) != (None, None, None):
            raise InputError(f"{source.name} is a single series already; leave out the choice of columns")
        rate = agreed_rate([*request.rates, Rate(source.fs, 0.0, source.fs_origin)], source.name)
        return dataclasses.replace(source, fs=rate.hertz, fs_origin=rate.origin) if rate.forced else source
    table = table_of(source, request.column)
    if request.column == "all" and table.row_by_row is not None and not table.has("all"):
        return column_series(table.row_by_row(), dataclasses.replace(request, column=None))
    return column_series(table, request)


def column_series(table: ColumnTable, request: ReadingChoices) -> Series:
    chosen, clock = assign_roles(table, request.column, request.time_column)
    is_alone = sum(not column.is_axis for column in table.columns) == 1
    title = "" if is_alone and not chosen.name else table.title(chosen)
    name = f"{table.label}: {title}" if title else table.label
    data = chosen.load() if chosen.load else chosen
    table.require_real(data)
    with holding(table.label):
        rows = table.prepare([data, *(clock.columns if clock else [])])
    if data.kind == "empty" and np.isnan(data.read(0, rows)).all():
        raise InputError(f"{name} is empty; choose another with {option('column')}: {table.listing(table.columns)}")
    reader, rates = AsFloats(data.read, name), [*request.rates, *data.rates]
    facts: dict[str, Any] = {"label": table.label, "column": title, "unit": _unit(table, data)}
    if request.time_column is None and (clock is None or clock.role == "counter"):
        _warn_of_unreadable_times(table, data)
    if clock is None:
        advice = f", or name the times with {option('time_column')} and {option('time_unit')}"
        hint = advice * (not is_alone and not data.is_signal)
        rate = agreed_rate(rates, table.label, hint=hint)
        for timed in data.rates:
            if timed.measured and not rate.forced and abs(rate.hertz / timed.hertz - 1) > 2 * timed.tolerance:
                warn(f"{name}: took {rate}, and not {timed}; phases against another channel will drift")
        for doubt in table.doubts:
            warn(doubt)
        return Series(
            rate.hertz, name, rows, reader, fs_origin=rate.origin, start=data.origin, _lags=data.lags, **facts
        )
    grid, rate, start = _timing(table, clock, rows, rates, request.time_scale, data.origin)
    _warn_of_rows_without_time(table, data, rows, grid)
    return Series(rate.hertz, name, grid.length, OnGrid(reader, grid), fs_origin=rate.origin, start=start, **facts)


def _unit(table: ColumnTable, data: Column) -> str:
    """The unit beside a column or in its name. That of a file's only column may stand anywhere in the header."""
    if (unit := data.unit or last_bracket(data.name)) or len(table.columns) > 1:
        return unit
    stated = {unit for before, unit in _UNIT_IN_HEADER.findall(table.notes) if not _OF_THE_CLOCK.search(before)}
    return stated.pop() if len(stated) == 1 else ""


def _timing(
    table: ColumnTable,
    clock: Clock,
    rows: int,
    rates: Sequence[Rate],
    given_scale: Fraction | None,
    origin: Instant | None,
) -> tuple[TimeGrid, Rate, Instant | None]:
    """The grid of a clock, the rate, and the time of the first sample."""
    column, read, stated = clock.column, clock.column.read, usable_rates(rates)
    if clock.time_of_day is not None:
        read = Slices(read(0, rows) + clock.time_of_day.read(0, rows))
    scale = Fraction(1) if column.kind != "number" else given_scale
    if scale is None and clock.role != "counter":
        scale = time_scale(table, column, [rate for rate in stated if not rate.vague])
    stamps = TimeStamps(read, rows, scale or Fraction(1), table.label, table.title(column), table.locate)
    grid = fit_grid(stamps, stated if scale else ())
    may_count_samples = clock.role == "guess" and grid.rate.hertz == 1 and not given_scale
    if scale is None or (may_count_samples and stated):
        # A column that steps by one is all but sure to count samples.
        number = table.columns.index(column) + 1
        advice = f", or {option('time_column', number)} and {option('time_unit')} if that column holds times"
        hint = advice if grid.rate.hertz != 1 else ""
        return grid, agreed_rate(rates, table.label, hint=hint), origin
    if may_count_samples:
        warn(f"{table.label}: {table.title(column)} is taken as seconds; if it counts samples, give {option('fs')}")
    advice = f", or give {option('time_unit')} if the times are in another unit"
    hint = advice * (column.kind == "number" and not given_scale)
    origin_text = f"{grid.rate.origin}, read as {unit_name(scale)}" if column.kind == "number" else grid.rate.origin
    rate = agreed_rate([*rates, dataclasses.replace(grid.rate, origin=origin_text)], table.label, hint=hint)
    first_row = int(grid.first_rows[0])
    return grid, rate, first_instant(table.label, column, np.asarray(read(first_row, first_row + 1))[0], scale, origin)


def _warn_of_unreadable_times(table: ColumnTable, data: Column) -> None:
    if column := unreadable_clock(table, data):
        example = f" such as {column.example[:30]!r}" * bool(column.example)
        warn(
            f"{table.label}: {column.name!r} holds text{example}, which is not read as times, so gaps cannot be seen; "
            f"convert it to numbers or dates, or give {option('time_column', 'none')}"
        )


def _warn_of_rows_without_time(table: ColumnTable, data: Column, rows: int, grid: TimeGrid) -> None:
    """Warn of the first value that has no time beside it."""
    starts = np.append(0, grid.first_rows + grid.counts)
    stops = np.append(grid.first_rows, rows)
    for start, stop in zip(starts[stops > starts].tolist(), stops[stops > starts].tolist(), strict=True):
        present = np.isfinite(AsFloats(data.read, table.label)(start, stop))
        if present.any():
            place = table.locate(start + int(present.argmax()))
            warn(f"{table.label}, {place}: rows without a time are left out")
            return
