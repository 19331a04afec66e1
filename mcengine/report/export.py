"""Tables of thresholds for other programs and for documents: one row to a table and alpha."""

import csv
import io
import json
import re
from typing import Any

from mcengine.calibration.coherence_summary import CoherenceLevel, CoherenceTable
from mcengine.calibration.summary import Calibration, Level
from mcengine.calibration.tables import Tables
from mcengine.common.checks import one_of
from mcengine.common.layout import printable
from mcengine.report.threshold_text import sources_note

FORMATS = ("csv", "json", "markdown", "latex")

_SETUP = ("model", "window", "overlap", "detrend", "average", "law", "averages", "segment", "n_bins", "realizations")
_QUANTITIES = ("ks", "beta", "ir_lower", "ir_upper", "ks_two_sample", "ks_two_sample_raw")
_LOCATING = ("sub_bands", "tilt_lower", "tilt_upper")  # columns that only an export with such a table has
_COHERENCE = ("coherence", "coherence_max")
_COHERENCE_SETUP = tuple("witnesses" if name == "law" else name for name in _SETUP)
_PLAN = ("length", "points", "min_averages", "min_bin", "min_segment")  # likewise, of log spectra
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
_CAVEAT = "(*) beta has no meaning beyond this number of bins."


def _columns(level: Level | CoherenceLevel, names: tuple[str, ...]) -> dict[str, float | None]:
    ends = {"": "value", "_lo": "lo", "_hi": "hi"}
    return {name + end: getattr(getattr(level, name), part, None) for name in names for end, part in ends.items()}


def _record(
    table: Calibration | CoherenceTable,
    level: Level | CoherenceLevel,
    fields: tuple[str, ...],
    quantities: tuple[str, ...],
) -> dict[str, Any]:
    record = {name: getattr(table, name) for name in ("key", *fields)}
    record |= {"first_bin": table.bins[0][0], "last_bin": table.bins[-1][1], "alpha": level.alpha}
    record |= _columns(level, quantities)
    record |= {f"textbook_{name}": value for name, value in vars(level.textbook).items()}
    return record | {name: value for name, value in vars(level).items() if name.endswith("source")}


def _spectrum_records(tables: tuple[Calibration, ...], added: tuple[str, ...]) -> list[dict[str, Any]]:
    planned, fields = _PLAN if any(table.log for table in tables) else (), (*_SETUP, "route", "seed", "beta_meaningful")
    return [
        _record(table, level, fields, _QUANTITIES)
        | _columns(level, added)
        | {f"log_{name}": table.log and table.log[name] for name in planned}
        for table in tables
        for level in table.levels
    ]


def _csv(records: list[dict[str, Any]]) -> str:
    def inert(value: Any) -> Any:  # a spreadsheet would run a name that starts like a formula
        return re.sub(r"^(?=\s*[=+\-@])", "'", printable(value)) if isinstance(value, str) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header := dict.fromkeys(name for record in records for name in record) or ("key", *_SETUP))
    writer.writerows([inert(record.get(name)) for name in header] for record in records)
    return out.getvalue()


def _cells(record: dict[str, Any], setup: tuple[str, ...], quantities: tuple[str, ...]) -> list[str]:
    """A row for people: the intervals as the larger of their two halves."""
    cells = [
        f"{record[name]:.4g}" if isinstance(record[name], float) else printable(record[name])
        for name in (*setup, "alpha")
    ]
    if record.get("log_points"):
        cells[_SETUP.index("window")] += f" (log, {record['log_length']} samples, {record['log_points']} points)"
    for name in quantities:
        if record[name] is None:
            cells.append("")
            continue
        digits = 2 if name.startswith("ir") else 4 if name.startswith(("ks", "coherence")) else 3
        reach = max(record[f"{name}_hi"] - record[name], record[name] - record[f"{name}_lo"])
        mark = " (*)" if name == "beta" and not record["beta_meaningful"] else ""
        cells.append(f"{record[name]:.{digits}f} ± {reach:.{digits}f}{mark}")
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


def _document(format: str, records: list[dict[str, Any]], setup: tuple[str, ...], quantities: tuple[str, ...]) -> str:
    header = [name.replace("_", " ") for name in (*setup, "alpha", *quantities)]
    return (_markdown if format == "markdown" else _latex)(header, [_cells(r, setup, quantities) for r in records])


def export(tables: Tables | Calibration | CoherenceTable, *, format: str = "csv") -> str:
    """Thresholds as the text of a file, with a row for each table and alpha.

    Parameters
    ----------
    tables : Calibration, CoherenceTable or Tables
        What `calibrate`, `lookup` or `tables` returned.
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
    if one_of("format", format, FORMATS) == "json":
        return json.dumps(tables.to_dict(), indent=2, allow_nan=False) + "\n"
    both = (*tables.tables, *tables.coherence) if isinstance(tables, Tables) else (tables,)
    listed = tuple(table for table in both if isinstance(table, Calibration))
    added = _LOCATING if any(level.sub_bands for table in listed for level in table.levels) else ()
    records = _spectrum_records(listed, added)
    coherence = [
        _record(table, level, (*_COHERENCE_SETUP, "route", "seed"), _COHERENCE)
        for table in both
        if isinstance(table, CoherenceTable)
        for level in table.levels
    ]
    if format == "csv":
        return _csv(records + coherence)
    text = _document(format, records, _SETUP, _QUANTITIES + added) if records or not coherence else ""
    caveat = None if all(table.beta_meaningful for table in listed) else _CAVEAT
    sources = sources_note([level for table in listed for level in table.levels])
    text += "".join(f"\n{line}\n" for line in (caveat, sources) if line)
    if coherence:
        text += "\n" * bool(text) + _document(format, coherence, _COHERENCE_SETUP, _COHERENCE)
    return text
