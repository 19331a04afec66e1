"""Settings that instruments write beside the table, and not on lines of their own.

Each is brought to the form `name: value unit`, which the readers of headers understand.
"""

from collections.abc import Sequence

from mcengine.io.metadata import header_rates
from mcengine.io.text.cells import cell_kind
from mcengine.io.text.lines import comment_text, filled_width, split_cells
from mcengine.units import hertz_per, seconds_per

_MAX_SIDE_ROWS = 100
_MAX_CELLS = 1 << 30


def split_header(lines: Sequence[str], separator: str | None, width: int) -> tuple[list[str], list[str]]:
    """The header without the settings to the right of its names, and all settings whose name is above their value."""
    if separator in (None, "\n"):
        return list(lines), [s for mark in ",;\t" for s in split_header(lines, mark, _MAX_CELLS)[1]]
    rows = [split_cells(line, separator) if comment_text(line, separator) is None else [] for line in lines]
    kept, settings = list(lines), []
    for index, row in enumerate(rows):
        below = rows[index + 1] if index + 1 < len(rows) else []
        stacked = {
            j: f"{name}: {value}"
            for j, (name, value) in enumerate(zip(row, below, strict=False))
            if cell_kind(name) == "text" and cell_kind(value) == "number"
        }
        settings += [_in_seconds(setting) for setting in stacked.values()]
        beyond = " ".join(row[width:])
        if "number" not in map(cell_kind, row[:width]) and ("=" in beyond or header_rates([beyond])):
            settings.append(beyond)
            kept[index] = _first_cells(row, separator, width)
        elif stacked and min(stacked) >= width:
            kept[index : index + 2] = (_first_cells(cells, separator, width) for cells in (row, below))
    return kept, settings


def _in_seconds(setting: str) -> str:
    """An oscilloscope's increment is in seconds, though it does not say so."""
    return f"{setting} s" if setting.lower().startswith("increment:") else setting


def _first_cells(row: Sequence[str], separator: str | None, width: int) -> str:
    return str(separator).join(f'"{cell}"' if str(separator) in cell else cell for cell in row[:width])


def side_columns(rows: Sequence[list[str]], pattern: str) -> tuple[list[int], list[str]]:
    """The columns in which only the first rows hold names and values, and those settings.

    `pattern` has an `e` for each cell that the usual row leaves empty.
    """
    spare = [j for j in range(max(map(filled_width, rows), default=0)) if pattern[j : j + 1] in ("", "e")]
    cells = [[row[j] for j in spare if j < len(row) and row[j]] for row in rows]
    pairs = [filled for filled in cells if len(filled) > 1 and cell_kind(filled[0]) == "text"]
    if not pairs or any(cells[_MAX_SIDE_ROWS:]) or 2 * len(pairs) < sum(map(bool, cells)):
        return [], []
    units = [[unit for unit in rest[:1] if seconds_per(unit) or hertz_per(unit)] for _, _, *rest in pairs]
    return spare, [" ".join([f"{name}: {value}", *unit]) for (name, value, *_), unit in zip(pairs, units, strict=True)]
