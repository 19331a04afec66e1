"""The names of a text table's columns, from the lines above its data."""

import re
from collections.abc import Iterator, Sequence

from mcengine.common.units import hertz_per, seconds_per
from mcengine.io.metadata import header_rates
from mcengine.io.names import split_unit
from mcengine.io.text.cells import cell_kind
from mcengine.io.text.lines import comment_text, filled_width, split_cells

_LINES_SEARCHED = 6
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]?|°.*|.*[/^√].*|[pnuµμmckMG]?(?:[VAWKTNgmC]|Pa|rad|Ohm)"
    r"|(?i:volts?|counts?|cyc(?:les)?|deg\w*|strain|arb\.?|a\.u\.|db\w*|utc|ts|rn|sequence|amps?|amperes?|watts?|ticks?)"
)
# A line of these lies between the names and the units, or below them, in IPAC tables and logger files.
_TYPE = re.compile(r"double|float\d*|real|u?int\d*|long|char|null|smp|avg|", re.IGNORECASE)
_TIME_NAME = re.compile(r"time.*|zeit|t|x(?:[ -]?axis)?|", re.IGNORECASE)
_LEAD_IN = re.compile(r"^\s*(?:columns?|fields|format)\s*[:=]\s*", re.IGNORECASE)
_NAME = re.compile(r"""(?:"[^"]*"|\S+)(?:\s+(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))?""")


def column_names(lines: Sequence[str], separator: str | None, width: int) -> list[str]:
    """The nearest line that names `width` columns or more, joined with a row of units; else empty."""
    worded = [line for line in lines if re.search(r"[^\W_]", line) and not header_rates([line])]
    plain = [line for line in worded if comment_text(line, separator) is None]
    for group in (plain, worded):
        rows = [_names(line, separator, width) for line in group[-_LINES_SEARCHED:]]
        rows = [row for above, row in zip([[], *rows], rows, strict=False) if not (above and _is_types(row))]
        for above, row in reversed(list(zip([[], *rows], rows, strict=False))):
            if not row:
                continue
            if above and _are_units(row, above) and _may_be_names(above, row):
                units = [unit[1:-1] if unit[:1] in ("(", "[") else unit for unit in row]
                units += [""] * (len(above) - len(units))
                return [_with_unit(name, unit) for name, unit in zip(above, units, strict=False)]
            return row
    return []


def _are_units(row: list[str], above: list[str]) -> bool:
    """Whether all cells are units. A unit of time under a name for the time vouches for the rest."""
    is_time = seconds_per(row[0].strip("()[]")) and _TIME_NAME.fullmatch(above[0])
    return all(map(_is_unit, row)) or bool(is_time and filled_width(row) <= filled_width(above))


def _is_types(row: list[str]) -> bool:
    return any(row) and len(row) > 1 and all(map(_TYPE.fullmatch, row))


def _may_be_names(row: list[str], units: list[str]) -> bool:
    """Whether a line above units names the columns. Channels may go by small numbers; a setting has one value."""
    numbers = [cell for cell in row if cell_kind(cell) == "number"]
    are_channels = all(re.fullmatch(r"\d{1,3}", cell) for cell in numbers) and filled_width(row) == filled_width(units)
    return not numbers or (are_channels and (is_unit_row(units) or bool(seconds_per(units[0]))))


def is_unit_row(cells: Sequence[str]) -> bool:
    """Whether a line holds units and nothing else. A single letter may as well be a name."""
    return all(map(_is_unit, cells)) and (any(len(cell) > 1 for cell in cells) or "s" in cells or len(set(cells)) == 1)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if name and unit.strip("-") and not split_unit(name)[1] else name or unit.strip("-")


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or seconds_per(cell) or hertz_per(cell)) and bool(
        not split_unit(cell)[0] or not split_unit(cell)[1] or re.search(r"(?:sqrt|√|[/^])\(", cell)
    )


def _names(line: str, separator: str | None, width: int) -> list[str]:
    comment = comment_text(line, separator)
    text = line if comment is None else _LEAD_IN.sub("", comment)
    if re.search(r":\s|=", text) and not re.search(r"[(\[]", text):
        return []
    if comment is None and separator not in (None, "\n"):
        cells = split_cells(text, separator)
        if len(cells) >= width:
            return cells
    if separator != "|" and re.fullmatch(r"\|.*\|", text.strip()):
        return split_cells(text.strip()[1:-1], "|")
    if width == 1 and comment is None:
        return [text.strip().strip('"')]
    return next((cells for cells in _candidate_splits(text.strip(), separator) if len(cells) == width), [])


def _candidate_splits(text: str, separator: str | None) -> Iterator[list[str]]:
    """The ways to split a line that need not use the separator of the data."""
    for mark in (separator, "\t", ",", ";"):
        if mark and mark in text:
            cells = split_cells(text, mark)
            yield cells[: filled_width(cells)]
    yield [name.strip('"') for name in _NAME.findall(text)]
    if "  " in text:
        yield re.split(r"\s{2,}", text)
