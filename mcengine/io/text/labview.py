"""The settings that LabVIEW writes above the columns of a measurement file (.lvm)."""

from collections.abc import Sequence
from fractions import Fraction

from mcengine.io.instants import Instant, as_instant, exact
from mcengine.io.metadata import header_rates
from mcengine.io.rates import Rate
from mcengine.io.text.cells import cell_kind, decimal_mark, parse_number
from mcengine.io.text.lines import split_cells

Lines = Sequence[str]
_LONGEST_OFFSET = 3e8  # seconds; a larger X0 repeats the date, as seconds from 1904


def _rows(header: Lines, separator: str | None, key: str) -> list[list[str]]:
    rows = (split_cells(line, None if separator == "\n" else separator) for line in header if line.startswith(key))
    return [row for row in rows if row[0] == key]


def channel_setting(header: Lines, separator: str | None, key: str, index: int) -> list[str]:
    """The values of a setting for a column. They stand above it, or above the first channel for all."""
    return [next(filter(None, (row[index:] if index else []) + row[1:]), "") for row in _rows(header, separator, key)]


def channel_rates(header: Lines, separator: str | None, index: int) -> tuple[Rate, ...]:
    """The rate of a column, from its `Delta_X`."""
    return header_rates([f"Delta_X {step}" for step in channel_setting(header, separator, "Delta_X", index)])


def channel_starts(
    headers: Sequence[Lines], separator: str | None, index: int, *, has_times: bool
) -> list[Instant | None]:
    """The time of a column's first sample in each segment, or the time that the column `X_Value` counts from.

    `X0` advances together with the date and time, so it is added only where those are the same throughout.
    """
    if sum(row.count("X_Value") for row in _rows(headers[0], separator, "X_Value")) > 1:
        index = 1  # each channel has its own times, which show its offset
    dates = [_date(header, separator, index) for header in headers]
    clocks = {cell for header in headers for row in _rows(header, separator, "Time")[-1:] for cell in row[1:] if cell}
    if has_times or len(clocks) > 1:
        return dates
    offsets = [_offset(header, separator, index) for header in headers]
    return [date and date.after(offset) for date, offset in zip(dates, offsets, strict=True)]


def _date(header: Lines, separator: str | None, index: int) -> Instant | None:
    """The last date and time in a header, which are those of the first sample."""
    days, clocks = (channel_setting(header, separator, key, index) for key in ("Date", "Time"))
    return as_instant(f"{days[-1]} {clocks[-1]}") if days and clocks else None


def _offset(header: Lines, separator: str | None, index: int) -> Fraction:
    cells = [cell for cell in channel_setting(header, separator, "X0", index) if cell_kind(cell) == "number"]
    seconds = parse_number(cells[-1], decimal_mark(cells) or ("," if "," in cells[-1] else ".")) if cells else 0
    return exact(seconds if abs(seconds) < _LONGEST_OFFSET else 0)
