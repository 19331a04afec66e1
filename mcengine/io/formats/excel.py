"""Workbooks: .xlsx, .xlsb, .xls and .ods. A sheet is read as the text table that it shows."""

import datetime
import functools
from collections.abc import Sequence
from typing import Any

from mcengine.common.errors import InputError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile, listed
from mcengine.io.metadata import header_rates
from mcengine.io.text.cells import cell_kind
from mcengine.io.text.table import KnownSettings, read_text

MAX_UNPACKED = 1 << 29
"""The limit, in bytes. Each cell becomes a Python object, which takes several times the room."""
_MAX_CELLS = 50_000_000
_MAX_SETTINGS = 200  # rows in a sheet of names and values
_ZEROS = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}  # of the two systems of dates
_LAST_OF_FEBRUARY = datetime.date(1900, 2, 28)

Rows = Sequence[Sequence[Any]]


def read(source: InputFile) -> ColumnTable:
    sheets = _sheets(source)
    tables = {name: rows for name, rows in sheets.items() if _holds_series(rows)} or sheets
    if not tables:
        raise InputError(f"{source.label} has no sheet with anything in it")
    settings = [_line(row) for name, rows in sheets.items() if name not in tables for row in rows]
    if source.member:
        tables = {name: rows for name, rows in sheets.items() if name.casefold() == source.member.casefold()}
        if not tables:
            raise InputError(f"{source.label} has no sheet {source.member!r} with anything in it: {listed(sheets)}")
    labels = {name: source.label if len(sheets) == 1 else f"{source.label}/{name}" for name in tables}
    return source.choose({name: functools.partial(_table, tables[name], labels[name], settings) for name in tables})


def _sheets(source: InputFile) -> dict[str, Rows]:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

    sheets: dict[str, Rows] = {}
    try:
        with source.open() as file:
            book = CalamineWorkbook.from_filelike(file)
    except PasswordError:
        raise InputError(f"{source.label} has a password; save a copy without it") from None
    for entry in book.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        too_wide = f"{source.label}: sheet {entry.name!r} spans over {_MAX_CELLS:,} cells; delete stray ones far out"
        try:
            sheet = book.get_sheet_by_name(entry.name)
        except CalamineError as error:
            raise InputError(too_wide) if "Cell limit" in str(error) else error from None
        if sheet.end is not None:
            if (sheet.end[0] + 1) * (sheet.end[1] + 1) > _MAX_CELLS:
                raise InputError(too_wide)
            # Empty rows and columns stay, so that lines and columns have the numbers that the user sees.
            sheets[entry.name] = _with_spans(sheet.to_python(skip_empty_area=False))
    return sheets


def _with_spans(rows: list[list[Any]]) -> Rows:
    """The rows with elapsed times as spans. From 24 hours on, calamine gives them as the calendar's first dates."""
    clocks = {j for row in rows[:_MAX_SETTINGS] for j, cell in enumerate(row) if isinstance(cell, datetime.time)}
    for j in clocks:
        dated = [row for row in rows if isinstance(row[j], datetime.date)]
        dates = [datetime.datetime.fromisoformat(row[j].isoformat()) for row in dated]
        if not dates or (dates[0].year, dates[0].month) not in ((1900, 1), (1904, 1)):
            continue
        zero, is_past_leap = _ZEROS[dates[0].year], False
        for row, date, earlier in zip(dated, dates, [zero, *dates], strict=False):
            # Excel counts a 29 February 1900, which calamine gives as a second 28th.
            is_repeated = date.date() == _LAST_OF_FEBRUARY and date <= earlier
            is_past_leap |= zero.year == 1899 and (is_repeated or date.date() > _LAST_OF_FEBRUARY)
            row[j] = date - zero + datetime.timedelta(days=is_past_leap)
    return rows


def _holds_series(rows: Rows) -> bool:
    """Whether a sheet holds rows of data, and not remarks, or settings whose rows each begin with a name."""
    is_value = [[cell_kind(_cell(cell).strip('"')) != "text" for cell in row if cell != ""] for row in rows[:2000]]
    if len(rows) <= _MAX_SETTINGS:
        return sum(row[0] for row in is_value if row) > 1
    return sum(map(any, is_value)) > 1


def _table(rows: Rows, label: str, settings: Sequence[str]) -> ColumnTable:
    text = "".join(f"{_line(row)}\n" for row in rows)
    return read_text(text.encode(), label, separator="\t", described=KnownSettings(rates=header_rates(settings)))


def _line(row: Sequence[Any]) -> str:
    return "" if row.count("") == len(row) else "\t".join(map(_cell, row))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str):
        text = " ".join(value.split()).replace('"', '""')
        return f'"{text}"' if '"' in text else text
    if isinstance(value, datetime.timedelta):
        return str(datetime.timedelta(milliseconds=round(value.total_seconds() * 1000)))
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)
