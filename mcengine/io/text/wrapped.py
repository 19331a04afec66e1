"""One channel written several samples to a row, as seismological and strong-motion formats have it."""

import itertools
import re

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.names import split_unit
from mcengine.io.rates import Rate
from mcengine.io.text.cells import parse_number, parse_plain
from mcengine.io.text.layout import Layout
from mcengine.io.text.lines import comment_text, filled_width, split_cells

_COUNT = r"(?:samples|points|values|np|npts|npoints|nsamp(?:les)?|ndata|count|length|n)"
_STATED_COUNT = re.compile(
    rf"(?<![\w.])(\d+) +(?:\w+ )?(?:samples|points|pts|values)\b(?! per| ?/)|(?<![a-z]){_COUNT}[\s:=,]+(\d+)(?![.\d])",
    re.IGNORECASE,
)
_DURATION = re.compile(r"duration[^\d\n]{0,12}(\d+\.?\d*)", re.IGNORECASE)


def is_all_numbers(layout: Layout) -> bool:
    """Whether there are several columns, and all of them numbers."""
    return len(layout.kinds) > 1 and set(layout.kinds) == {"number"}


def may_be_wrapped(layout: Layout) -> bool:
    """Whether nothing in the table says that its columns are different things: no names just above, and no times."""
    if not is_all_numbers(layout):
        return False
    last = next((line for line in reversed(layout.header) if line.strip()), "")
    is_named = any(part and part in last for part in split_unit(layout.names[0] or layout.names[-1]))
    first = parse_plain([row[0] for row in layout.sample[:20]], layout.marks[0]) or []
    return not is_named and not (len(first) > 5 and all(a < b for a, b in itertools.pairwise(first)))


def has_short_end(data: bytes, layout: Layout) -> bool:
    """Whether the last row has fewer cells than the others."""
    last = data[data.rfind(b"\n", 0, layout.stop) + 1 : layout.stop].decode()
    return len(split_cells(last, layout.separator)) < len(layout.kinds)


def is_wrapped(notes: str, rows: int, width: int, rates: tuple[Rate, ...]) -> bool:
    """Whether the header counts about as many samples as there are cells, and nowhere as many as there are rows."""
    counts = {int(before or after) for before, after in _STATED_COUNT.findall(notes)}
    counts |= {round(float(s) * rate.hertz) for s in _DURATION.findall(notes) for rate in rates if not rate.doubt}
    # A last row that is short and has no line end is not among the rows.
    return rows not in counts and any((rows - 1) * width < count < (rows + 1) * width for count in counts)


def cells_in_order(data: bytes, layout: Layout, label: str) -> np.ndarray:
    """All numbers, row by row. Only the last row may be short."""
    separator, width, mark = layout.separator, len(layout.kinds), next(filter(None, layout.marks), None)
    lines = data[layout.start : layout.end].decode().split("\n")
    cells: list[str] = []
    for number, line in enumerate(lines, len(layout.header) + 1):
        if line.strip() and comment_text(line, separator) is None:
            row = split_cells(line, separator)
            row = row[: max(filled_width(row), 0 if line is lines[-1] else width)]
            if len(row) > width or len(cells) % width:
                raise InputError(f"{label}, line {number}: the rows up to here do not all hold {width} samples")
            cells += row
    values = parse_plain(cells, mark) or []
    try:
        values.extend(parse_number(cell, mark) for cell in cells[len(values) :])
    except ValueError as error:
        raise InputError(f"{label}, sample {len(values) + 1}: {cells[len(values)][:60]!r} {error}") from None
    return np.array(values)
