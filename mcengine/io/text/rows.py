"""Parse the rows block by block, with pandas where a block is large and plain."""

import bisect
import functools
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.io.columns import Column, wrapped_advice
from mcengine.io.dates import NOT_A_TIME, parse_iso, parse_stamp, parse_uniform_iso
from mcengine.io.text.cells import MISSING, cell_kind, is_missing, parse_number, parse_plain
from mcengine.io.text.layout import Layout
from mcengine.io.text.lines import comment_text, filled_width, split_cells
from mcengine.io.text.wrapped import may_be_wrapped

_BLANK = re.compile(rb"\n[ \t]*\n")
_DATE_BYTES = 48
_DAY = 86400 * 10**9
_BLOCK_BYTES = 1 << 22
# Below this size, importing pandas takes longer than parsing in Python.
_PANDAS_BYTES = 1 << 20


@functools.cache
def _exact_floats() -> dict[str, Any]:
    """Options that make pandas round correctly, as it does unasked from version 3.1."""
    import pandas as pd

    version = tuple(int(part) for part in pd.__version__.split(".")[:2])
    return {} if version >= (3, 1) else {"float_precision": "round_trip"}


class Body:
    """The rows of a text table. A blank line is a row of missing values; a comment is no row."""

    def __init__(self, data: bytes, layout: Layout, label: str, breaks: Sequence[int]) -> None:
        self.data, self.layout, self.label = data, layout, label
        self.breaks = breaks
        """For each line break within a cell, its line."""
        self.values: dict[int, np.ndarray] = {}
        self.doubts: list[str] = []
        self.skips: list[int] = []
        """For each line that is no row, the number of rows before it."""
        self.first_lines: dict[str, int] = {}

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        return self.values[index][start:stop]

    def line_number(self, row: int) -> int:
        return len(self.layout.header) + row + bisect.bisect_right(self.skips, row) + 1

    def locate(self, row: int) -> str:
        line = self.line_number(row)
        return f"line {line + bisect.bisect_left(self.breaks, line)}"

    def prepare(self, columns: Sequence[Column], chosen: Sequence[Column]) -> int:
        """Parse the chosen columns, and let go of the text. Later calls may ask only for some of those."""
        wanted = sorted({columns.index(column) for column in chosen})
        if self.values:
            return len(self.values[wanted[0]])
        if self.layout.end > self.layout.stop:
            last = self.data[self.layout.stop : self.layout.end].decode().strip()
            warn(f"{self.label}: left out the last line, {last[:60]!r}, which looks cut off")
        large = self.layout.stop - self.layout.start > _PANDAS_BYTES
        pieces: dict[int, list[np.ndarray]] = {index: [] for index in wanted}
        row = 0
        for block in self._blocks():
            cells = self._split_with_pandas(block, wanted, row) if large else None
            cells = cells or self._split(block, wanted, row)
            for index in wanted:
                pieces[index].append(self._convert(cells[index], index, row))
            row += len(cells[wanted[0]])
        self.data = b""
        for index in wanted:
            values = np.concatenate(pieces.pop(index))
            self.values[index] = values if values.ndim == 1 else self._choose_date_order(values, index)
        self.doubts += [f"{self.label}, line {line}: {doubt}" for doubt, line in self.first_lines.items()]
        return row

    def _blocks(self) -> Iterator[bytes]:
        start, stop = self.layout.start, self.layout.stop
        while start <= stop:
            end = self.data.find(b"\n", start + _BLOCK_BYTES, stop)
            end = stop if end < 0 else end
            yield self.data[start:end]
            start = end + 1

    def _note_blank(self, row: int) -> None:
        self.first_lines.setdefault("blank lines among the rows count as missing samples", self.line_number(row))

    def _split_with_pandas(self, block: bytes, wanted: Sequence[int], row: int) -> dict[int, Any] | None:
        """The wanted columns of a block of plain rows; None if it needs the care of `_split`."""
        import pandas as pd

        layout = self.layout
        numeric = [j for j in wanted if layout.kinds[j] not in ("date", "clock")]
        marks = {layout.marks[j] or "." for j in numeric} or {"."}
        if b"#" in block:
            block = block.replace(b"#N/A", b"NA")
        if b"D" in block and numeric == wanted:
            block = block.replace(b"D+", b"E+").replace(b"D-", b"E-")
        unusual = any(mark in block for mark in b"#%!*@\0") or (b"/" in block and b"//" in block)
        if unusual or len(marks) > 1 or layout.double_spaced:
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(block + b"\n"),
                sep={None: r"\s+", "\n": "\x1f"}.get(layout.separator, layout.separator),
                header=None,
                dtype={j: np.float64 if j in numeric else f"S{_DATE_BYTES}" for j in wanted},
                decimal=marks.pop(),
                na_values={j: ["", *MISSING] for j in numeric},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=layout.separator is not None,
                low_memory=False,
                **_exact_floats(),
            )
        except (ValueError, IndexError):
            return None
        width = len(layout.names)
        if frame.shape[1] <= wanted[-1] or len(frame) != block.count(b"\n") + 1:
            return None
        if not frame.iloc[:, width:].eq("").all(axis=None):
            return None
        if layout.separator is None and width > 1:
            last = frame[frame.columns[-1]]
            suspect = frame.shape[1] != width or (last.isna() | last.eq("")).any()
            if suspect and len(block.split()) != width * len(frame):
                return None
        if np.isnan(frame[numeric].to_numpy()).any() and (blank := _BLANK.search(b"\n" + block + b"\n")):
            self._note_blank(row + block.count(b"\n", 0, blank.start()))
        return {j: np.asarray(frame[j], None if j in numeric else f"S{_DATE_BYTES}") for j in wanted}

    def _split(self, block: bytes, wanted: Sequence[int], row: int) -> dict[int, Any]:
        """The cells of the wanted columns, for any block."""
        separator, width = self.layout.separator, len(self.layout.names)
        columns: dict[int, list[str]] = {index: [] for index in wanted}
        for line in block.decode().split("\n"):
            plain = line[:1] in "0123456789-+" and line.isascii() and not any(map(line.__contains__, "\"#/'"))
            cells = line.split(separator) if plain and line else []
            if len(cells) != width:
                checked = self._cells(line, row)
                if checked is None:
                    self.skips.append(row)
                    continue
                cells = checked
            for index, column in columns.items():
                column.append(cells[index])
            row += 1
        return columns

    def _cells(self, line: str, row: int) -> list[str] | None:
        """One cell for each column; None for a line that is no row."""
        separator, width = self.layout.separator, len(self.layout.names)
        if (comment := comment_text(line, separator)) is not None:
            kinds = [cell_kind(cell) for cell in split_cells(comment, separator)]
            if len(kinds) == width and "number" in kinds and "text" not in kinds:
                doubt = "rows that are commented out count as missing samples"
                self.first_lines.setdefault(doubt, self.line_number(row))
                return [""] * width
            doubt = "comments among the rows are skipped, and the samples taken to run on without a gap"
            self.first_lines.setdefault(doubt, self.line_number(row))
            return None
        if not line.strip():
            if self.layout.double_spaced and (self.line_number(row) - len(self.layout.header)) % 2 == 0:
                return None
            self._note_blank(row)
            return [""] * width
        cells = split_cells(line, separator)
        count = filled_width(cells)
        # Between blanks, nothing shows which cell is absent, unless only a closing remark can be.
        needed = max(j + 1 for j, kind in enumerate(self.layout.kinds) if kind not in ("text", "empty"))
        if count > width or (separator is None and 0 < count <= len(cells) < needed):
            advice = f"; {wrapped_advice()}" if count < width and may_be_wrapped(self.layout) else ""
            raise InputError(
                f"{self.label}, {self.locate(row)}: {line.strip()[:60]!r} has {count} cell(s) where the "
                f"table has {width}; correct the line, with NaN for a missing value{advice}"
            )
        return cells + [""] * (width - len(cells))

    def _convert(self, cells: Any, index: int, row: int) -> np.ndarray:
        """Numbers as floats; dates as two columns of nanoseconds, for day first and month first."""
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind == "f":
                return cells
            if (stamps := parse_uniform_iso(cells)) is not None:
                return np.column_stack([stamps, stamps])
            cells = [cell.decode(errors="replace") for cell in cells.tolist()]
        mark = self.layout.marks[index]
        is_time = self.layout.kinds[index] in ("date", "clock")
        if is_time and (stamps := parse_iso(cells)) is not None:
            return np.column_stack([stamps, stamps])
        if not is_time and (plain := parse_plain(cells, mark)) is not None:
            return np.array(plain)
        values: list[Any] = []
        try:
            for cell in map(str.strip, cells):
                if not is_time:
                    values.append(parse_number(cell, mark))
                else:
                    values.append(parse_stamp(cell) if cell and not is_missing(cell) else (NOT_A_TIME,) * 2)
        except ValueError as error:
            raise InputError(f"{self.label}, {self.locate(row + len(values))}: {cell[:60]!r} {error}") from None
        return np.array(values, dtype=np.int64).reshape(-1, 2) if is_time else np.array(values)

    def _choose_date_order(self, readings: np.ndarray, index: int) -> np.ndarray:
        """Choose the order of day and month that fits all rows, unless both do and differ in effect."""
        known = readings != NOT_A_TIME
        present = known.any(axis=1)
        possible = [readings[:, order] for order in (0, 1) if known[present, order].all()]
        if not possible:
            raise InputError(f"{self.label} mixes day/month and month/day dates; write them as 2024-01-31")
        shift = (possible[0] - possible[-1])[present]
        if (shift != shift[:1]).any():
            place = f"{self.label}, {self.locate(int(np.flatnonzero(present)[np.argmax(shift != shift[0])]))}"
            unbroken = [np.abs(np.diff(times[present])).max() < _DAY for times in possible]
            if not any(unbroken):
                raise InputError(
                    f"{place}: the date is ambiguous, day/month or month/day; "
                    f"write dates as 2024-01-31, or give {option('time_column', 'none')} and {option('fs')}"
                )
            order = unbroken.index(True)
            warn(f"{place}: dates are read as {('day/month', 'month/day')[order]}, under which time runs on")
            possible = [possible[order]]
        return possible[0].copy().view("M8[ns]" if self.layout.kinds[index] == "date" else "m8[ns]")
