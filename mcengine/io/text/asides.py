"""Settings that instruments write beside the table, and not on lines of their own.

Each is brought to the form `name: value unit`, which the readers of headers understand.
"""

from collections.abc import Container, Sequence

from mcengine.common.units import convert, hertz_per, seconds_per
from mcengine.io.metadata import header_rates
from mcengine.io.text.cells import cell_kind
from mcengine.io.text.lines import comment_text, filled_width, split_cells

_MAX_SIDE_ROWS = 100


def split_header(lines: Sequence[str], separator: str | None, pattern: str) -> tuple[list[str], list[str]]:
    """The header without the settings beside its names, and all settings whose name is above their value.

    `pattern` has an `e` for each cell that the usual row leaves empty.
    """
    if separator == "\n" or (separator is None and len(pattern) == 1):  # the header may have one all the same
        return list(lines), [setting for mark in ",;\t" for setting in split_header(lines, mark, pattern)[1]]
    rows = [split_cells(line, separator) if comment_text(line, separator) is None else [] for line in lines]
    kept = list(lines)
    settings: list[str] = []
    for index, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=False)):
        stacked = {
            j: as_setting(name, value)
            for j, (name, value) in enumerate(zip(row, below, strict=False))
            if cell_kind(name) == "text" and _is_amount(value)
        }
        settings += stacked.values()
        beyond = " ".join(row[len(pattern) :])
        if (
            separator
            and "number" not in map(cell_kind, row[: len(pattern)])
            and ("=" in beyond or header_rates([beyond]))
        ):
            settings.append(beyond)
            kept[index] = _without(row, range(len(pattern), len(row)), separator)
        elif all(_is_unused_column(j, pattern) for j in stacked) and header_rates(list(stacked.values())):
            kept[index : index + 2] = (_without(cells, stacked, separator) for cells in (row, below))
    return kept, settings


def _is_unused_column(index: int, pattern: str) -> bool:
    return pattern[index : index + 1] in ("", "e")


def _is_amount(cell: str) -> bool:
    return cell_kind(cell) == "number" or bool(convert(cell, "s") is not None or convert(cell, "Hz"))


def as_setting(name: str, value: str) -> str:
    """The setting of a name and a value. An oscilloscope's increment is in seconds, though it does not say so."""
    if name.lower() in ("increment", "step"):
        return f"Increment: {value}{' s' * (cell_kind(value) == 'number')}"
    return f"{name}: {value}"


def _without(row: Sequence[str], blanked: Container[int], separator: str | None) -> str:
    mark = separator or " "
    return mark.join("" if j in blanked else f'"{cell}"' if mark in cell else cell for j, cell in enumerate(row))


def side_columns(rows: Sequence[list[str]], pattern: str) -> tuple[list[int], list[str]]:
    """The columns in which only the first rows hold names and values, and those settings."""
    spare = [j for j in range(max(map(filled_width, rows), default=0)) if _is_unused_column(j, pattern)]
    cells = [[row[j] for j in spare if j < len(row) and row[j]] for row in rows]
    pairs = [filled for filled in cells if len(filled) > 1 and cell_kind(filled[0]) == "text"]
    if not pairs or any(cells[_MAX_SIDE_ROWS:]) or 2 * len(pairs) < sum(map(bool, cells)):
        return [], []
    units = [[unit for unit in rest[:1] if seconds_per(unit) or hertz_per(unit)] for _, _, *rest in pairs]
    return spare, [" ".join([f"{name}: {value}", *unit]) for (name, value, *_), unit in zip(pairs, units, strict=True)]
