"""LabVIEW's measurement files (.lvm): text in one or more segments, each under a header with its own start."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.pieces import Trace, channel
from mcengine.io.series import as_float
from mcengine.io.text.decoding import clean_text
from mcengine.io.text.labview import Lines, channel_rates, channel_setting, channel_starts
from mcengine.io.text.table import read_text

_END = b"***End_of_Header***"
# A segment's header, from the blank line above it to the names of the columns.
_HEADER = re.compile(rb"\n(?:[\t,]?\n)?((?:[A-Za-z].*\n){1,30}+%s.*\nX_Value.*)" % re.escape(_END))


def read(source: InputFile) -> ColumnTable:
    data, label = clean_text(source.read(), source.label), source.label
    found = list(_HEADER.finditer(data)) if data.count(_END) > 2 else []
    if len(found) < 2:
        return read_text(data, label)
    separator = "\t" if b"X_Value\t" in found[0][1] else ","
    headers = [match[1].decode().split("\n") for match in found]
    _require_alike(label, headers)
    stops = [*(match.start() for match in found[1:]), len(data)]
    bodies = [data[match.end() : stop] for match, stop in zip(found, stops, strict=True)]
    cuts = np.cumsum([body.count(b"\n") for body in bodies[:-1]])
    top = data[: found[0].end()]
    omitted = np.repeat(top.count(b"\n") + 1 + cuts, [match[0].count(b"\n") for match in found[1:]])
    table = read_text(top + b"".join(bodies), label, omitted=omitted.tolist())
    if table.columns[0].kind == "number":  # X_Value holds the times
        return table
    rows = table.prepare([column for column in table.columns if column.kind == "number"] or table.columns)

    def listed(index: int, column: Column) -> Column:
        def load() -> Column:
            parts = np.split(as_float(column.read(0, rows)), cuts)
            traces = _traces(f"{label}: {column.name}", headers, separator, index, parts)
            return channel(label, column.name, traces, column.unit)

        return dataclasses.replace(column, is_signal=True, load=load) if column.kind == "number" else column

    return ColumnTable(label, [listed(*item) for item in enumerate(table.columns)], table.notes)


def _require_alike(label: str, headers: Sequence[Lines]) -> None:
    kept = [[line.rstrip() for line in header if line.startswith(("X_Value", "Y_Unit_Label"))] for header in headers]
    if other := next((number for number, lines in enumerate(kept, 1) if lines != kept[0]), None):
        raise InputError(f"{label}: segment {other} has other channels or units than the first; split the file there")


def _traces(
    title: str, headers: Sequence[Lines], separator: str, index: int, parts: Sequence[np.ndarray]
) -> list[Trace]:
    """The segments of one column, without the empty cells below a channel that is shorter than another."""
    traces, starts = [], channel_starts(headers, separator, index, has_times=False)
    for number, (header, start, values) in enumerate(zip(headers, starts, parts, strict=True), 1):
        rates = channel_rates(header, separator, index)
        if start is None or not rates or rates[0].doubt:
            raise InputError(f"{title} has no clear Date, Time and Delta_X in segment {number}; split the file there")
        count = next((int(n) for n in channel_setting(header, separator, "Samples", index) if n.isdecimal()), 0)
        traces.append(Trace(start, rates[0], values[:count] if count and np.isnan(values[count:]).all() else values))
    return traces
