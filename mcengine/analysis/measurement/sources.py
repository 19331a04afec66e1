"""From the user's names to series: the data, the channel that is subtracted from them, and series beside them."""

import numbers
from collections.abc import Callable
from typing import Any, TypeGuard, TypeVar

from mcengine.analysis.measurement.difference import difference
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import Amount
from mcengine.io.channels import Columns
from mcengine.io.formats.paths import SEPARATOR, names_files, split_column
from mcengine.io.rates import NoRateError, OtherRateError
from mcengine.io.reading import ReadingChoices, items_of, read_series
from mcengine.io.series import Provenance, Series
from mcengine.options.shared import DataOptions

T = TypeVar("T")

_OF_THE_CLOCK = ("force_fs", "time_column", "time_unit")


def is_key(source: Any) -> TypeGuard[str | int]:
    """Whether it could be the name or the number of a column."""
    return isinstance(source, str | numbers.Integral)


def is_elsewhere(key: str | int) -> bool:
    """Whether it names a file, or a column of one."""
    return isinstance(key, str) and (SEPARATOR in key or names_files(key))


def at_own_rate(read: Callable[[Amount | None], T], fs: Amount | None) -> T:
    """Read a second source. The user's rate is that of the data, so it yields to one that this source states."""
    try:
        return read(fs)
    except OtherRateError:
        return read(None)


def _columns(source: Any, column: str | int | None) -> Columns | None:
    """Those of the source's first file."""
    first = items_of(split_column(source)[0])[0]
    return None if isinstance(first, Series) else Columns(first, ReadingChoices.of(column))


def _has_column(source: Any, column: str | int | None, key: Any) -> bool:
    return is_key(key) and (columns := _columns(source, column)) is not None and columns.has(key)


def subtracted(series: Series, source: Any, reading: DataOptions, fs: Amount | None, notes: Notes) -> Series:
    """The series, which was read from this source, less the channel that the option `minus` names."""
    if (minus := reading.get("minus")) is None:
        return series
    clock: dict[str, Any] = {name: reading.get(name) for name in _OF_THE_CLOCK}
    if _has_column(source, reading.get("column"), minus):
        other = read_series(split_column(source)[0], column=minus, fs=fs, **clock)
    elif is_key(minus) and not is_elsewhere(minus):
        own = _columns(source, reading.get("column"))
        listed = f"; the data have {own.table.listing(own.table.columns)}" if own else ""
        raise InputError(
            f"{option('minus', minus)} is no file, no FILE{SEPARATOR}COLUMN and no column of the data{listed}"
        )
    elif isinstance(minus, Series) and not clock["force_fs"]:
        other = minus
    else:
        try:
            other = at_own_rate(lambda rate: read_series(minus, fs=rate, **clock), fs)
        except NoRateError:
            other = read_series(minus, fs=series.fs, **clock)
    return difference(series, other, notes)


def _plain(source: Any, reading: DataOptions, fs: Amount | None) -> Series:
    choices: dict[str, Any] = {name: value for name, value in reading.items() if name != "minus"}
    return read_series(source, fs=fs, **choices)


def read_data(data: Any, reading: DataOptions, fs: Amount | None, notes: Notes) -> Series:
    """The series that the options choose."""
    return subtracted(_plain(data, reading, fs), data, reading, fs, notes)


def read_beside(source: Any, first: Provenance, reading: DataOptions, fs: Amount | None, notes: Notes) -> Series:
    """A series that the `first` data are compared with. It may have a column and a rate of its own.

    `minus` goes for it too if it is the data's column again, and holds the subtracted one or is the data's own file.
    """
    if split_column(source)[1] is not None:
        reading = {**reading, "column": None}
    series, fs = at_own_rate(lambda rate: (_plain(source, reading, rate), rate), fs)
    if not first.minus:
        return series
    read = series.provenance
    is_again = bool(series.files) and (read.source, read.start) == (first.source, first.start)
    if read.column == first.column and (is_again or _has_column(source, reading.get("column"), reading.get("minus"))):
        return subtracted(series, source, reading, fs, notes)
    notes.append(f"{series.name} is taken as it is: {option('minus')} goes for the data alone")
    return series
