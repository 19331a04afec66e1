"""Tables of thresholds for other programs and for documents: one row to a table and alpha."""

import csv
import dataclasses
import io
import itertools
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcengine.analysis.preparing.grid import Grid
from mcengine.calibration.identities import identity_columns
from mcengine.calibration.spectrum_table import Calibration, Level
from mcengine.calibration.table_kind import ThresholdTable
from mcengine.calibration.tables import Tables
from mcengine.common.checks import one_of
from mcengine.common.errors import InputError
from mcengine.common.layout import printable
from mcengine.common.results import Result
from mcengine.options.thresholds import EXPORT_FORMATS
from mcengine.report.threshold_text import sources_note
from mcengine.store.distribution import Quantity

_PLAN = ("length", "points", "min_averages", "min_bin", "min_segment")  # of a log spectrum
#: The decimals of a threshold in a document. Any other has five significant digits.
_DECIMALS = {
    **dict.fromkeys(("ir_lower", "ir_upper"), 2),
    **dict.fromkeys(("beta", "sub_bands", "tilt_lower", "tilt_upper"), 3),
    **dict.fromkeys(("ks", "ks_two_sample", "ks_two_sample_raw", "coherence", "coherence_max"), 4),
}
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
#: How the columns of the set-up begin that a document has too, if any of its rows fills them.
_ALSO_STATED = ("bin_ranges", "dropped", "log_gaps", "comparison", "second_averages", "design_", "wavelet", "bands")
_CAVEAT = "(*) beta has no meaning beyond this number of bins."


def _columns(name: str, value: Any) -> dict[str, Any]:
    """A field of a level as columns: a threshold with its interval, or each part of what has several."""
    if isinstance(value, Quantity):
        return {name: value.value, f"{name}_lo": value.lo, f"{name}_hi": value.hi}
    if isinstance(value, dict) or dataclasses.is_dataclass(value):
        parts = (
            value.items()
            if isinstance(value, dict)
            else ((f"{name}_{key}".lstrip("_"), item) for key, item in vars(value).items())
        )
        return {column: cell for key, item in parts for column, cell in _columns(key, item).items()}
    return {} if value is None else {name: value}


def _rest_of_setup(table: Any) -> dict[str, Any]:
    """All that sets a table apart from others, beside the columns that describe it to people."""
    columns = identity_columns(table.identity)
    return columns | ({"seeds": " ".join(map(str, table.seeds))} if len(getattr(table, "seeds", ())) > 1 else {})


def by_entry(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """The columns as one row; or if some hold arrays, as a row for each entry."""
    arrays = {name: value.ravel().tolist() for name, value in columns.items() if isinstance(value, np.ndarray)}
    entries = enumerate(itertools.zip_longest(*arrays.values()))
    return [{"entry": i} | columns | dict(zip(arrays, cells, strict=True)) for i, cells in entries] or [columns]


def _records(tables: Sequence[Any]) -> list[dict[str, Any]]:
    """Rows of tables of one class, each with the columns that any of them has."""
    planned = _PLAN if any(getattr(table, "log", None) for table in tables) else ()
    rows = [
        (
            {
                name: getattr(table, name)
                for name in ("key", *table._described_by, *table._made_by)
                if hasattr(table, name)
            }
            | ({"first_bin": table.bins[0][0], "last_bin": table.bins[-1][1]} if table.bins else {})
            | columns,
            {f"log_{name}": table.log and table.log[name] for name in planned} | _rest_of_setup(table),
        )
        for table in tables
        for level in table.levels
        for columns in by_entry(_columns("", level))
    ]
    empty = dict.fromkeys(name for row, _ in rows for name in row)
    return [empty | row | {name: cell for name, cell in rest.items() if name not in empty} for row, rest in rows]


def _csv(records: list[dict[str, Any]]) -> str:
    def inert(value: Any) -> Any:  # a spreadsheet would run a name that starts like a formula
        return re.sub(r"^(?=\s*[=+\-@])", "'", printable(value)) if isinstance(value, str) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(
        header := dict.fromkeys(name for record in records for name in record) or ("key", *Calibration._described_by)
    )
    writer.writerows([inert(record.get(name)) for name in header] for record in records)
    return out.getvalue()


def _cells(record: dict[str, Any], setup: Sequence[str], quantities: Sequence[str]) -> list[str]:
    """A row for people: the intervals as the larger of their two halves."""
    cells = [
        f"{cell:.4g}" if isinstance(cell := record.get(name), float) else printable("" if cell is None else cell)
        for name in (*setup, "alpha")
    ]
    if record.get("log_points"):
        cells[setup.index("window")] += f" (log, {record['log_length']} samples, {record['log_points']} points)"
    for name in quantities:
        if record[name] is None:
            cells.append("")
            continue
        style = f".{_DECIMALS[name]}f" if name in _DECIMALS else ".5g"
        reach = max(record[f"{name}_hi"] - record[name], record[name] - record[f"{name}_lo"])
        mark = " (*)" if name == "beta" and not record["beta_meaningful"] else ""
        cells.append(f"{record[name]:{style}} ± {reach:{style}}{mark}")
    return cells


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [[re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", cell) for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _latex(header: list[str], rows: list[list[str]]) -> str:
    def escaped(cell: str) -> str:
        return "".join(_LATEX.get(c, "\\" + c if c in "&%$#_{}" else r"$\pm$" if c == "±" else c) for c in cell)

    lines = [" & ".join(map(escaped, row)) + r" \\" for row in (header, *rows)]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{ll{'r' * (len(header) - 2)}}}",
            r"\hline",
            lines[0],
            r"\hline",
            *lines[1:],
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )


def _document(format: str, kind: type[ThresholdTable], tables: Sequence[Any]) -> str:
    records = _records(tables)
    setup = (*kind._described_by, *("entry" for record in records[:1] if "entry" in record))
    stated = dict.fromkeys(name for record in records for name, cell in record.items() if cell)
    setup += tuple(name for name in stated if name.startswith(_ALSO_STATED))
    quantities = [name for record in records[:1] for name in record if f"{name}_lo" in record]
    header = [name.replace("_", " ") for name in (*setup, "alpha", *quantities)]
    text = (_markdown if format == "markdown" else _latex)(header, [_cells(r, setup, quantities) for r in records])
    caveat = None if all(record.get("beta_meaningful", True) for record in records) else _CAVEAT
    sources = sources_note([level for table in tables for level in table.levels if isinstance(level, Level)])
    return text + "".join(f"\n{line}\n" for line in (caveat, sources) if line)


def export(tables: ThresholdTable | Tables | Grid, *, format: str = "csv") -> str:
    """Thresholds as the text of a file, with a row for each table and alpha.

    Parameters
    ----------
    tables : a table, Tables or Grid
        What `calibrate`, `lookup`, `lookup_exact`, `calibrate_statistic`, `calibrate_grid` or `tables` returned.
    format : {'csv', 'json', 'markdown', 'latex'}
        CSV by default.

    Returns
    -------
    str
        The text.

    Examples
    --------
    >>> text = mcengine.export(mcengine.calibrate(bins=20, alpha=0.05), format="csv")
    >>> text.split(",")[:3]
    ['key', 'model', 'window']
    """
    if one_of("format", format, EXPORT_FORMATS) == "json" and isinstance(tables, Result):
        return json.dumps(tables.to_dict(), indent=2, allow_nan=False) + "\n"
    if not isinstance(tables, ThresholdTable | Tables | Grid):
        raise InputError(f"only tables of thresholds can be exported as {format}, and not {type(tables).__name__}")
    listed = (
        tables.of_every_kind()
        if isinstance(tables, Tables)
        else tables.tables
        if isinstance(tables, Grid)
        else [tables]
    )
    by_class = {kind: [table for table in listed if type(table) is kind] for kind in dict.fromkeys(map(type, listed))}
    if format == "csv":
        return _csv([record for own in by_class.values() for record in _records(own)])
    return "\n".join(_document(format, kind, own) for kind, own in (by_class or {Calibration: []}).items())
