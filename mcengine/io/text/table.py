"""The columns of a text table, with all that its header says of them."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from mcengine.io.columns import Column, ColumnTable, wrapped_advice
from mcengine.io.dates import stated_zone
from mcengine.io.instants import Instant
from mcengine.io.marks import unpack
from mcengine.io.metadata import header_rates, header_start
from mcengine.io.rates import Rate
from mcengine.io.series import Reader, Slices
from mcengine.io.text.asides import as_setting
from mcengine.io.text.cells import cell_kind, parse_number
from mcengine.io.text.decoding import clean_text
from mcengine.io.text.labview import channel_rates, channel_setting, channel_starts
from mcengine.io.text.layout import Layout, find_layout
from mcengine.io.text.quotes import join_quoted_lines
from mcengine.io.text.rows import Body
from mcengine.io.text.wrapped import cells_in_order, has_short_end, is_all_numbers, is_wrapped, may_be_wrapped

_UNIT_LIST = re.compile(r"^[^\w\n]*(?:column[ _])?units\s*[:=]\s*\[?(.*?)\]?\s*$", re.IGNORECASE | re.MULTILINE)
_MARK = re.compile(
    r"^[^\w\n]*((?:missing|fill|no[ _]?data)[ _]?(?:values?|data)?)[\s:=,;]+(-?\d+[.,]?\d*(?:e[+-]?\d+)?)[,; \t]*$",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass(frozen=True)
class KnownSettings:
    """Settings that a format states outside the text: units by column name, and rates to use if the text has none."""

    units: Mapping[str, str] = field(default_factory=dict)
    rates: tuple[Rate, ...] = ()


def read_text(
    data: bytes,
    label: str,
    *,
    separator: str | None = None,
    described: KnownSettings | None = None,
    omitted: Sequence[int] = (),
) -> ColumnTable:
    """The table in the bytes of a text file.

    For each line that was cut out of the file, `omitted` has the number of the line that is now above its place.
    """
    described = described or KnownSettings()
    data, breaks = join_quoted_lines(clean_text(data, label))
    layout = find_layout(data, label, separator)
    notes = "\n".join([*layout.header, *layout.settings]).replace("\u00a0", " ")
    lines = [line for line in notes.split("\n") if not line.startswith("Delta_X")]
    rates = header_rates(lines, separator=layout.separator) or described.rates or _rates_in_columns(layout)
    origin = header_start(lines)
    marks = {match[1].replace(" ", "_"): match[2].replace(",", ".") for match in _MARK.finditer(notes)}
    rows, body = (
        data.count(b"\n", layout.start, layout.stop) + 1,
        Body(data, layout, label, sorted([*breaks, *omitted])),
    )

    def row_by_row() -> ColumnTable:
        values = cells_in_order(body.data, layout, label)
        name = "all"
        column = Column(
            name, "number", values.size, Slices(unpack(values, marks)), rates=rates, origin=origin, is_signal=True
        )
        return ColumnTable(label, [column], notes)

    if may_be_wrapped(layout) and is_wrapped(notes, rows, len(layout.kinds), rates):
        return row_by_row()
    if may_be_wrapped(layout) and has_short_end(data, layout):
        body.doubts.append(f"{label}: the last row is short; {wrapped_advice()}")
    columns = []
    for index, (name, kind, unit) in enumerate(zip(layout.names, layout.kinds, _units(layout), strict=True)):
        cells = [row[index] for row in layout.sample if index < len(row) and row[index]]
        example = next((cell for cell in cells if cell_kind(cell) == kind), "")
        zone = stated_zone(example)
        column = Column(
            name,
            kind,
            rows,
            functools.partial(_read_masked, functools.partial(body.read, index), marks),
            unit=described.units.get(name, unit),
            rates=rates + channel_rates(layout.header, layout.separator, index),
            anonymous=not any(layout.names),
            example=example,
            head=_head(layout, index),
            origin=origin or _labview_start(layout, index),
            zero=Instant(Fraction(0), "unix", zone) if kind == "date" else None,
        )
        columns.append(column)
    return ColumnTable(
        label,
        columns,
        notes=re.sub(r".*\bunit:.*", "", notes) if described.units else notes,  # those units have found their columns
        prepare=functools.partial(body.prepare, columns),
        locate=body.locate,
        doubts=body.doubts,
        row_by_row=row_by_row if is_all_numbers(layout) else None,
    )


def _rates_in_columns(layout: Layout) -> tuple[Rate, ...]:
    """A column such as `Increment` whose only value stands in the first row."""
    settings = [
        as_setting(name, layout.sample[0][j])
        for j, name in enumerate(layout.names[: len(layout.sample[0])])
        if name and len(layout.sample) > 2 and not any(j < len(row) and row[j] for row in layout.sample[1:])
    ]
    return tuple(dataclasses.replace(rate, vague=True) for rate in header_rates(settings))


def _read_masked(read: Reader, marks: Mapping[str, str], start: int, stop: int) -> np.ndarray:
    return unpack(read(start, stop), marks) if marks else read(start, stop)


def _units(layout: Layout) -> Sequence[str]:
    """The units of a line such as `# units: ms, V`, which has one for each column."""
    for match in _UNIT_LIST.finditer("\n".join(layout.header)):
        units = [
            unit.strip("'\" ") for unit in re.split(r"[,;\t]" if re.search(r"[,;\t]", match[1]) else " +", match[1])
        ]
        if len(units) == len(layout.names):
            return [unit.strip("-") for unit in units]
    labels = (channel_setting(layout.header, layout.separator, "Y_Unit_Label", j) for j in range(1, len(layout.names)))
    return ["", *(next(iter(own), "") for own in labels)]


def _labview_start(layout: Layout, index: int) -> Instant | None:
    if not (layout.header and layout.header[0].startswith("LabVIEW Measurement")):
        return None
    has_times = layout.kinds[0] == "number" and layout.names[0] == "X_Value"
    return channel_starts([layout.header], layout.separator, index, has_times=has_times)[0]


def _head(layout: Layout, index: int) -> np.ndarray:
    values = []
    for row in layout.sample if layout.kinds[index] == "number" else ():
        with contextlib.suppress(ValueError, IndexError):
            values.append(parse_number(row[index], layout.marks[index]))
    return np.array(values)
