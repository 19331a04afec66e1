"""Work out how a text table is laid out, from its first and last lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from mcengine.common.errors import InputError, warn
from mcengine.io.columns import Kind
from mcengine.io.dates import has_clock
from mcengine.io.metadata import header_rates
from mcengine.io.text.asides import side_columns, split_header
from mcengine.io.text.cells import cell_kind, decimal_mark, grouped_by_points
from mcengine.io.text.header import column_names, is_unit_row
from mcengine.io.text.lines import comment_text, filled_width, split_cells

_SEPARATORS = ("\t", ";", "|", ",", None)
_VALUES = ("number", "date", "clock")
_SAMPLE_ROWS = 300
_MAX_HEADER_BYTES = 1 << 22
_MAX_COLUMNS = 20_000


@dataclass(frozen=True)
class Layout:
    """Where the rows of a text table are, and how to read them."""

    separator: str | None
    start: int
    stop: int
    """The rows lie in `data[start:stop]`, without the last line end."""
    end: int
    """The end of the rows, including a last one that lacks cells and a line end."""
    header: Sequence[str]
    """All lines above the first row."""
    settings: Sequence[str]
    """The settings that are written beside the table, or with their name above them."""
    names: Sequence[str]
    kinds: Sequence[Kind]
    marks: Sequence[str | None]
    """The decimal mark of each column, None where nothing shows it."""
    sample: Sequence[Sequence[str]]
    """The cells of the first rows."""
    double_spaced: bool


def find_layout(data: bytes, label: str, given_separator: str | None = None) -> Layout:
    """The layout of cleaned text."""
    lines, separator = _first_lines(data, label, given_separator)
    pattern = _pattern(lines, separator)
    first = _first_row(lines, separator, pattern)
    if separator == "," and _is_one_column(lines, first, label):
        separator = "\n"
        pattern = _pattern(lines, separator)
        first = _first_row(lines, separator, pattern)
    first += _numbered_names(lines[first : first + _SAMPLE_ROWS], separator, f"{label}, line {first + 1}")
    start = sum(len(line.encode()) + 1 for line in lines[:first])
    stop, end, last_rows = _last_rows(data, start, separator, pattern, label)
    body = lines[first : first + data.count(b"\n", start, min(stop, start + _MAX_HEADER_BYTES)) + 1]
    sample = _rows(body[:_SAMPLE_ROWS], separator)

    # Rows may leave out empty cells at their end, but one stray wide row does not add a column.
    widths = Counter(map(filled_width, sample + last_rows))
    width = max(len(pattern), *(w * (n > 0.2 * widths.total()) for w, n in widths.items()))
    header, settings = split_header(lines[:first], separator, pattern)
    names = _names(header, separator, width, sample)
    spare, beside = side_columns(sample, pattern)
    if spare and filled_width(names) <= 1 and 0 in spare:  # a title
        names = []
    elif any(name for j, name in enumerate(names) if j in spare):
        spare, beside = [], []
    width = max(width, filled_width(names), *(j + 1 for j in spare))
    columns = [[row[j] for row in sample + last_rows if j < len(row) and j not in spare] for j in range(width)]
    kinds = [_column_kind(cells) for cells in columns]
    marks = _decimal_marks(columns, label)
    if len(pattern) == 1 and first > 1 and _is_malformed_number(lines[first - 1]):
        warn(f"{label}, line {first}: {lines[first - 1]!r} is no number, and is taken as part of the header")
    blank = [not line.strip() for line in body]
    double_spaced = len(body) > 8 and all(blank[1::2]) and not any(blank[::2])
    names = [*names, *[""] * width][:width]
    settings += beside
    return Layout(separator, start, stop, end, lines[:first], settings, names, kinds, marks, sample, double_spaced)


def _numbered_names(lines: Sequence[str], separator: str | None, place: str) -> int:
    """How many of these lines, which look like the first rows, are channels' numbers and their units."""
    rows = [split_cells(line, separator) for line in lines if line.strip()]
    names = rows[0][: filled_width(rows[0])] if rows else []
    if len(rows) < 4 or not names or not all(re.fullmatch(r"\d{1,3}", name) for name in names):
        return 0
    if lines[1].strip() and "text" in map(cell_kind, rows[1]) and is_unit_row(rows[1]):
        return 2
    counts = len(names) > 1 and names in ([str(first + j) for j in range(len(names))] for first in (0, 1))
    if counts and all(len(row) >= len(names) and not re.fullmatch(r"-?\d+", row[len(names) - 1]) for row in rows[1:]):
        warn(f"{place}: {lines[0].strip()[:60]!r} is taken as the names of the columns")
        return 1
    return 0


def _rows(lines: Sequence[str], separator: str | None) -> list[list[str]]:
    """The cells of those lines that are neither comments nor blank."""
    rows = (split_cells(line, separator) for line in lines if comment_text(line, separator) is None)
    return [row for row in rows if any(row)]


def _first_lines(data: bytes, label: str, given: str | None) -> tuple[list[str], str | None]:
    """Enough lines to reach well into the rows, and their separator."""
    count = _SAMPLE_ROWS
    head = data[:_MAX_HEADER_BYTES].decode(errors="ignore")
    if max(head.partition("\n")[0].count(mark) for mark in " \t,;") > _MAX_COLUMNS:
        raise InputError(f"{label} has over {_MAX_COLUMNS} columns; write one sample a line")
    while True:
        lines = head.split("\n", count)
        complete = len(lines) <= count
        lines = lines if complete and len(data) <= _MAX_HEADER_BYTES else lines[:-1]
        content = [line for line in lines if line.strip(' \t,;"') and comment_text(line, ";") is None]
        separator, score = _separator(content[-40:], given)
        # A long header of `name, number` lines looks like rows until the real ones begin.
        if complete or (score == (40, 0) or (score[0] > 0 and count > _SAMPLE_ROWS)):
            break
        count *= 10
    if score[0] == 0:
        example = f" (it has lines such as {content[-1][:60]!r})" if content else ""
        raise InputError(f"{label} holds no rows of numbers{example}")
    return lines, separator


def _separator(lines: Sequence[str], given: str | None) -> tuple[str | None, tuple[int, int]]:
    """The separator that finds values in most lines, and then leaves the least text."""
    scores: dict[str | None, tuple[int, int]] = {}
    widths: dict[str | None, set[int]] = {}
    for separator in (given,) if given else _SEPARATORS:
        if separator in (None, given) or any(separator in line for line in lines[-9:]):
            rows = [[cell_kind(cell) for cell in row] for row in _rows(lines, separator)]
            rows = [row for row in rows if set(row) - {"text", "empty"}]
            clean = [row for row in rows if "text" not in row]
            # Where some rows are wholly values, those with text are probably metadata.
            counted = clean if len(clean) > 1 else rows
            scores[separator] = (len(counted), -sum(row.count("text") for row in counted))
            widths[separator] = {len(row) for row in counted}
    pure = [s for s, (n, text) in scores.items() if n and not text and 2 * n >= max(scores.values())[0]]
    best = max(pure or scores, key=lambda separator: scores[separator])
    if best == "\t" and scores.get(None) == scores[best] and len(widths[best]) > len(widths[None]) == 1:
        best = None  # tabs that only align the columns
    return best, scores[best]


def _shape(row: list[str]) -> str:
    """A letter for each cell up to the last filled one: `t`ext, `e`mpty, or a `v`alue, even a missing one."""
    return "".join({"text": "t", "empty": "e"}.get(cell_kind(cell), "v") for cell in row[: filled_width(row)])


def _pattern(lines: Sequence[str], separator: str | None) -> str:
    """The usual shape of a row."""
    shapes = [shape for shape in map(_shape, _rows(lines[-400:], separator)[-60:]) if "v" in shape]
    shapes = shapes or [shape for shape in map(_shape, _rows(lines, separator)) if "v" in shape]
    counts = Counter(shapes[-5:])
    return max(counts, key=lambda shape: (counts[shape], shape.count("v")))


def _is_data_row(row: list[str], pattern: str) -> bool:
    """Whether a row belongs with the data, even if it is damaged: it begins as the others do."""
    kinds = [cell_kind(cell) for cell, usual in zip(row, pattern, strict=False) if usual == "v" and cell]
    return bool(kinds) and kinds[0] != "text"


def _first_row(lines: Sequence[str], separator: str | None, pattern: str) -> int:
    def cells(index: int) -> list[str]:
        is_comment = comment_text(lines[index], separator) is not None
        return [] if is_comment else split_cells(lines[index], separator)

    matching = [i for i in range(len(lines)) if _shape(cells(i)) == pattern]
    first = next((i for i in matching if not _is_ruler(cells(i))), matching[0])
    for index in range(first - 1, -1, -1):
        row = cells(index)
        if any(row):
            if not (_is_data_row(row, pattern) or _is_damaged(row, pattern)) or _is_title(row, pattern):
                break
            first = index
        elif lines[index] == '""':  # how csv writers keep a lone empty cell
            first = index
    row = cells(first)
    following = cells(first + 1) if first + 1 < len(lines) else []
    # pandas heads unnamed columns 0, 1, ... beside an index without a name.
    numbered = len(row) > 1 and row == ["", *map(str, range(len(row) - 1))] and any(following[:1])
    return first + numbered


def _is_ruler(row: list[str]) -> bool:
    return all(set(cell) <= {"-"} for cell in row)


def _is_damaged(row: list[str], pattern: str) -> bool:
    """Whether a line has a decimal number where the rows do, though with other characters about it."""
    cells = [cell for cell, usual in zip(row, pattern, strict=False) if usual == "v"]
    spoilt = [cell for cell in cells if cell_kind(cell) not in _VALUES]
    is_whole = filled_width(row) == len(pattern) and len(spoilt) < len(cells)
    return is_whole and all(re.search(r"\d[.,]\d", cell) for cell in spoilt)


def _is_title(row: list[str], pattern: str) -> bool:
    """Whether a line that begins with a value is a ruler, a title or a lone date above the table."""
    if not any(cell_kind(cell) in _VALUES for cell in row):
        return _is_ruler(row) or "text" in map(cell_kind, row)
    if filled_width(row) == 1 and len(pattern) > 1:
        return cell_kind(row[0]) == "date" and not has_clock(row[0])
    return False


def _is_one_column(lines: Sequence[str], first: int, label: str) -> bool:
    """Whether lines such as `3,14` are one number each, not two."""
    rows = [line.strip() for line in lines[first:] if comment_text(line) is None][:-1] or [lines[first]]
    rows = [row for row in rows if cell_kind(row) not in ("empty", "missing")]
    numbers = [row for row in rows if cell_kind(row) == "number" and not re.match(r"0\d", row)]
    if not numbers or len(numbers) < 0.95 * len(rows) or any(re.search(r",[ +-]|\..*,.*\.", r) for r in rows):
        return False
    if (
        decimal_mark(numbers) == ","
        and any("." in row for row in numbers)
        and not any(re.search(r",0\d", row) for row in numbers)
    ):
        return len(column_names(lines[:first], ",", 2)) < 2 and bool(column_names(lines[:first], "\n", 1))
    if any(re.match(r"-0,|.*,0\d", row) for row in numbers):
        return True
    if column_names([line for line in lines[:first] if "," in line or comment_text(line)], ",", 2):
        return False
    leading = [float(re.sub(r"[^\d-]", "", row.partition(",")[0]) or 0) for row in numbers[:50]]
    counts_up = len(leading) > 2 and all(a < b for a, b in pairwise(leading))
    if counts_up or column_names(lines[:first], "\n", 1):
        return not counts_up
    raise InputError(
        f"{label}, line {first + 1}: {lines[first].strip()!r} may be one number with a comma or two columns; "
        "add a header line that names the columns"
    )


def _last_rows(
    data: bytes, start: int, separator: str | None, pattern: str, label: str
) -> tuple[int, int, list[list[str]]]:
    """Where the rows end without a cut-off one, where they end with it, and the cells of the last ones."""
    stop = len(data)
    footer = []
    while True:
        begin = max(data.rfind(b"\n", start, stop) + 1, start)
        line = data[begin:stop].decode()
        rows = _rows([line], separator)
        if begin == start or (rows and _is_data_row(rows[0], pattern)):
            break
        if rows:
            footer.append(line.strip())
        if len(footer) > 20:
            return len(data.rstrip()), len(data.rstrip()), []  # no footer: parsing will name the first bad line
        stop = begin - 1
    if footer:
        warn(f"{label}: left out {len(footer)} line(s) of text below the table, from {footer[-1][:60]!r}")
    before = data[max(start, begin - 20_000) : begin].decode(errors="ignore").split("\n")[1:]
    earlier = _rows(before[-200:], separator)
    if stop == len(data) and rows and _is_cut_off(rows[0], earlier):
        return begin - 1, stop, earlier
    return stop, stop, earlier + rows


def _is_cut_off(row: list[str], earlier: Sequence[list[str]]) -> bool:
    """Whether a last row without a line end lacks cells or digits that all earlier rows have."""
    if len(earlier) < 8 or any(len(other) < len(row) for other in earlier):
        return False
    if all(len(other) > len(row) for other in earlier):
        return True
    cell, cells = row[-1], [other[len(row) - 1] for other in earlier]
    cells = [other for other in cells if cell_kind(other) == "number"]
    if len(cells) < 8 or cell_kind(cell) != "number":
        return len(cells) >= 8 and cell_kind(cell) == "text"
    for part in (r"[eEdD][+-]?(\d+)$", r"[.,](\d+)$", r"^[+-]?(\d{4,})$"):
        lengths = {len(match[1]) if (match := re.search(part, other)) else 0 for other in cells}
        if len(lengths) == 1 and 0 not in lengths:
            own = re.search(part, cell)
            return (len(own[1]) if own else 0) < min(lengths)
    return False


def _names(header: Sequence[str], separator: str | None, width: int, sample: list[list[str]]) -> list[str]:
    names = column_names(header, separator, width)
    if names or width == 1:
        return names
    fewer = column_names(header, separator, width - 1)
    kinds = [cell_kind(cell) for cell in sample[0]]
    if fewer and ("date", "clock") in pairwise(kinds):
        after_date = list(pairwise(kinds)).index(("date", "clock")) + 1
        return [*fewer[:after_date], "", *fewer[after_date:]]
    if len(fewer) > 1 and [row[0] for row in sample[:3]] == ["1", "2", "3"]:
        return ["index", *fewer]  # R leaves its row names without a heading
    return []


def _column_kind(cells: Sequence[str]) -> Kind:
    counts = Counter(map(cell_kind, cells))
    kinds: tuple[Kind, ...] = ("number", "date", "clock", "text")
    found = {str(kind): count for kind, count in counts.items()}
    if any(found.get(kind) for kind in kinds):
        return max(kinds, key=lambda kind: found.get(kind, 0))
    return "number" if counts["missing"] else "empty"


def _decimal_marks(columns: Sequence[Sequence[str]], label: str) -> list[str | None]:
    """Each column's own mark, else the one that the other columns agree on."""
    marks = [decimal_mark(cells) for cells in columns]
    common = set(marks) - {None}
    marks = [mark or (next(iter(common)) if len(common) == 1 else None) for mark in marks]
    for cells, mark in zip(columns, marks, strict=True):
        if mark is None and (example := grouped_by_points(cells)):
            raise InputError(
                f"{label}: {example!r} is ambiguous: its point may be a decimal mark or a thousands "
                "separator; save the file with decimal points and no separators"
            )
    return marks


def _is_malformed_number(line: str) -> bool:
    is_close = re.fullmatch(r"\w{0,12}\W{0,3}\d+[.,]\d+\W?\w*", line)
    return bool(is_close) and comment_text(line) is None and not header_rates([line])
