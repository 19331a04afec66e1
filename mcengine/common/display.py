"""Results at the prompt and in a notebook: a line of values, and a short table for each list of records."""

import base64
import dataclasses
import html
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcengine.common.layout import printable, table

_MOST_ROWS = 8  # of a table; the others are counted
_MOST_COLUMNS = 9


class _Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record) if field.repr}


def _cell(value: Any) -> str | None:
    """A value in a few characters, or None if it is no single value."""
    if dataclasses.is_dataclass(value):
        return _cell(value.value) if _fields(value).keys() == {"value", "lo", "hi"} else None  # type: ignore[union-attr]
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, tuple) and len(value) == 2 and all(isinstance(end, float) for end in value):
        return f"{value[0]:.6g} to {value[1]:.6g}"
    return printable(value) if isinstance(value, str | int | np.generic | None) else None


def _records(value: Any, label: str = "") -> Iterator[tuple[str, Any]]:
    """The dataclasses in nested mappings and tuples, each with the keys that lead to it."""
    if dataclasses.is_dataclass(value):
        yield label, value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _records(item, f"{label} {key}".strip())
    elif isinstance(value, tuple):
        for item in value:
            yield from _records(item, label)


def _table(name: str, records: list[tuple[str, Any]]) -> _Table:
    cells = [
        {"": label or None} | {key: _cell(item) for key, item in _fields(record).items()}
        for label, record in records[:_MOST_ROWS]
    ]
    filled = dict.fromkeys(key for row in cells for key, cell in row.items() if cell is not None)
    header = list(filled)[: _MOST_COLUMNS + ("" in filled)]
    title = name if len(records) <= _MOST_ROWS else f"{name}, the first {_MOST_ROWS} of {len(records)}"
    return _Table(title, header, [[row.get(key) or "" for key in header] for row in cells])


def spread(frequencies: np.ndarray, most: int) -> np.ndarray:
    """The indices of some of these frequencies, which lie evenly in their logarithm."""
    wanted = frequencies if frequencies.size <= most else np.geomspace(frequencies[0], frequencies[-1], most)
    return np.unique(frequencies.searchsorted(wanted).clip(max=frequencies.size - 1))


def _points(result: Any, names: tuple[str, ...]) -> _Table:
    """Some points of a spectrum."""
    arrays = {name: value for name in names if isinstance(value := getattr(result, name), np.ndarray)}
    shown, size = spread(result.frequencies, _MOST_ROWS), result.frequencies.size
    title = "points" if shown.size == size else f"points, {shown.size} of {size}"
    return _Table(title, list(arrays), [[f"{array[i]:.4g}" for array in arrays.values()] for i in shown])


def _parts(result: Any, names: tuple[str, ...]) -> tuple[str, list[_Table], list[str]]:
    """The first line, the tables, and the sentences."""
    values, sentences = [], []
    tables = [_points(result, names)] if "frequencies" in names else []
    for name in names or _fields(result):
        value = getattr(result, name)
        if name in ("notes", "doubts"):
            sentences += [printable(f"{name[:-1]}: {getattr(item, 'message', item)}") for item in value]
        elif (cell := _cell(value)) is not None:
            values += [f"{name}={cell}"] if value is not None else []
        elif records := list(_records(value)):
            tables.append(_table(name, records))
        elif isinstance(value, Mapping) and value:
            tables.append(_Table(name, list(map(str, value)), [[_cell(item) or "..." for item in value.values()]]))
    return f"{type(result).__name__}({', '.join(values)})", tables, sentences


def as_text(result: Any, names: tuple[str, ...]) -> str:
    line, tables, sentences = _parts(result, names)
    return "\n".join([line, *(f"{t.title}:\n{table(t.header, t.rows)}" for t in tables), *sentences])


def as_html(result: Any, names: tuple[str, ...], png: bytes | None = None) -> str:
    def tags(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    line, tables, sentences = _parts(result, names)
    grids = (
        f"<table>{tags('caption', [t.title])}<tr>{tags('th', t.header)}</tr>"
        + "".join(f"<tr>{tags('td', row)}</tr>" for row in t.rows)
        + "</table>"
        for t in tables
    )
    picture = f'<div><img alt="plot" src="data:image/png;base64,{base64.b64encode(png).decode()}"></div>' if png else ""
    body = tags("code", [line]) + picture + "".join(grids) + tags("p", sentences)
    # The class keeps a notebook from reading a pair of dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
