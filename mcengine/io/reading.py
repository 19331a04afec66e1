"""Read one evenly sampled series from a file or an object."""

import math
import os
from typing import Any

import numpy as np

from mcengine.errors import InputError, warn
from mcengine.io.columns import Column, Table
from mcengine.io.formats.catalogue import open_table
from mcengine.io.formats.objects import object_table
from mcengine.io.rates import Rate, agreed_rate, option_rate
from mcengine.io.roles import Clock, assign_roles, time_scale
from mcengine.io.series import Reader, Samples, Series, Shifted, Slices
from mcengine.io.time_grid import Grid, OnGrid, Stamps, fit_grid


def read_series(
    source: Any,
    *,
    column: str | int | None = None,
    fs: float | None = None,
    time_column: str | int | None = None,
    start: float | None = None,
    duration: float | None = None,
) -> Series:
    """Read a series from a path, an array, a pandas or xarray object, or a gwpy-like one.

    `column` and `time_column` go by name or by number from 1; `time_column="none"` ignores any times.
    The rate comes from the times, the metadata or `fs`, which must agree. `start` and `duration`
    select the samples with start <= t < start + duration, in seconds from the first sample.
    """
    given = [] if fs is None else [option_rate(fs)]
    if isinstance(source, Series):
        if column is not None or time_column is not None:
            raise InputError(f"{source.name} is a single series already; leave out the choice of columns")
        agreed_rate([*given, Rate(source.fs, 0.0, "the series")], source.name)
        return _part(source, start, duration)
    table = open_table(source) if isinstance(source, str | os.PathLike) else object_table(source)
    return _part(_series(table, column, time_column, given), start, duration)


def _series(table: Table, key: str | int | None, time_key: str | int | None, given: list[Rate]) -> Series:
    data, clock = assign_roles(table, key, time_key)
    data_rows = table.prepare([data, *(clock.columns if clock else [])])
    is_alone = sum(not column.is_axis for column in table.columns) == 1
    name = table.label if is_alone and not data.name else f"{table.label}: {table.title(data)}"
    if data.kind == "empty" and np.isnan(data.read(0, data_rows)).all():
        raise InputError(f"{name} is empty; choose another with --column: {table.listing(table.columns)}")
    reader: Reader = Samples(data.read, name)
    rates = [*given, *data.rates]
    if clock is None:
        fs = agreed_rate(rates, table.label, hint=", or name the times with --time-column" * (not is_alone))
        for doubt in table.doubts:
            warn(doubt)
        return Series(fs, name, data_rows, reader)

    grid, role = _grid(table, clock, data_rows, rates)
    hint = f", or --time-column {table.columns.index(clock.column) + 1} if that column is in seconds"
    fs = agreed_rate(rates if role == "counter" else [*rates, grid.rate], table.label, hint=hint)
    if role == "guess" and grid.rate.hertz == 1 and not rates:
        warn(f"{table.label}: the first column is taken as seconds; if it counts samples, give --fs")
    _warn_of_unplaced(table, data, data_rows, grid)
    return Series(fs, name, grid.length, OnGrid(reader, grid))


def _grid(table: Table, clock: Clock, rows: int, rates: list[Rate]) -> tuple[Grid, str]:
    """The grid of the clock, and the role that it turns out to have."""
    read = clock.column.read
    if clock.time_of_day is not None:
        read = Slices(read(0, rows) + clock.time_of_day.read(0, rows))
    stamps = Stamps(read, rows, time_scale(table, clock, rates), table.label, table.title(clock.column), table.locate)
    grid = fit_grid(stamps, () if clock.role == "counter" else rates)
    counts_samples = clock.role == "guess" and grid.rate.hertz == 1 and any(not r.doubt for r in rates)
    return grid, "counter" if counts_samples else clock.role


def _warn_of_unplaced(table: Table, data: Column, rows: int, grid: Grid) -> None:
    """Warn of the first value that has no time beside it."""
    starts = np.append(0, grid.first_rows + grid.counts)
    stops = np.append(grid.first_rows, rows)
    for start, stop in zip(starts[stops > starts].tolist(), stops[stops > starts].tolist(), strict=True):
        present = np.isfinite(Samples(data.read, table.label)(start, stop))
        if present.any():
            place = table.locate(start + int(present.argmax()))
            warn(f"{table.label}, {place}: rows without a time are left out")
            return


def _samples_before(seconds: float, fs: float) -> int:
    """The number of samples earlier than a time; one that falls on it, despite rounding, is not."""
    return math.ceil(min(seconds * fs, 2.0**62) * (1 - 1e-14) - 1e-6)


def _part(series: Series, start: float | None, duration: float | None) -> Series:
    if start is None and duration is None:
        return series
    for flag, value in (("--start", start), ("--duration", duration)):
        if value is not None and not (isinstance(value, int | float | np.number) and 0 <= value < math.inf):
            raise InputError(f"{flag} must be a number of seconds, 0 or more, not {value!r}")
    start = float(start or 0)
    first = _samples_before(start, series.fs)
    stop = len(series) if duration is None else _samples_before(start + float(duration), series.fs)
    extent = f"{series.name} lasts {len(series) / series.fs:.10g} s"
    if first >= len(series):
        raise InputError(f"--start {start:g} is past the end: {extent}, counted from its first sample")
    if stop > len(series):
        raise InputError(f"--duration {duration:g} from {start:g} s runs past the end: {extent}")
    if stop <= first:
        raise InputError(f"--duration {duration:g} holds no sample at {series.fs:g} Hz")
    return Series(series.fs, series.name, stop - first, Shifted(series._reader, first))
