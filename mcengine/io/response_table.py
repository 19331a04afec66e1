"""A response in a table of frequency, gain and phase."""

import re

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.unit_spelling import Spelling, is_stated, parse_unit
from mcengine.io.columns import Column, ColumnTable, leaf_name
from mcengine.io.model_table import frequencies_of, frequency_column
from mcengine.io.names import last_bracket, words
from mcengine.io.response import Response, tabulated_response
from mcengine.io.series import as_float

_GAIN_WORDS = {"gain", "magnitude", "mag", "amplitude", "amp", "response", "sensitivity", "abs", "db"}
_PHASE_WORDS = {"phase", "angle", "arg", "deg", "degrees", "rad", "radians"}
_PART_WORDS = {"re", "real", "im", "imag", "imaginary"}
_DECIBELS = re.compile(r"(?i:(?<![a-z])(?:db|decibels?)(?![a-z]))\W*(?:(?i:re[fl]?)\b\W*)?(.*)")


def _words(column: Column) -> set[str]:
    return set(words(f"{leaf_name(column)} {column.unit}"))


def _columns(table: ColumnTable, axis: Column) -> tuple[Column, Column | None]:
    """The gain and the phase: by their names, or else in that order."""
    others = [column for column in table.columns if column.kind in ("number", "complex") and column is not axis]
    named = [column for column in others if _words(column) & _GAIN_WORDS and "phase" not in _words(column)]
    phases = [column for column in others if _words(column) & _PHASE_WORDS and column not in named]
    gains = named or [column for column in others if column not in phases]
    if not (named or phases) and len(others) == 2:
        gains, phases = others[:1], others[1:]
    elif len(others) == 2 and len(gains) == 1:
        phases = [column for column in others if column not in gains and (column in phases or not column.name)]
    if len(gains) != 1 or len(phases) > 1 or any(set(words(column.name)[:1]) & _PART_WORDS for column in others):
        raise InputError(
            f"{table.label}: a response has a column of frequencies, one of gains, and perhaps one of phases; "
            f"it has: {table.listing(table.columns)}"
        )
    return gains[0], next(iter(phases), None)


def _units(label: str, text: str) -> tuple[str, str, float]:
    """The input and the output of a gain in `V/(m/s)`, `V/m/s` or `10 V s/m`, and the number before them."""
    number, unit = re.fullmatch(r"(?:([\d.]+(?:e[-+]?\d+)?)\s*(?=[^\W\d]))?(.*)", text.strip(), re.DOTALL).groups()  # type: ignore[union-attr]
    size = float(number or 1) if parse_unit(number or "1") else 1.0
    if not is_stated(unit) or "/" not in unit.replace(" per ", "/").replace("-", "/"):
        return "", "", size
    output, _, rest = unit.replace(" per ", "/").partition("/")
    if output.strip().isalpha() and parse_unit(rest):
        return str(parse_unit(rest)), output.strip(), size
    if (spelling := parse_unit(unit)) is None or not spelling.powers:
        raise InputError(f"{label}: cannot read the unit {text!r} of the gain; write it like V/(m/s)")
    first = Spelling(1.0, spelling.powers[:1])
    return str(first.times(spelling, -1)), str(first), size


def table_response(table: ColumnTable) -> Response:
    """Phases are in degrees, unless their column says radians."""
    axis = frequency_column(table, "response")
    gains, phases = _columns(table, axis)
    rows = table.prepare([axis, gains, *filter(None, [phases])])
    if any(column.rows != axis.rows for column in (gains, phases or gains)):
        raise InputError(f"{table.label}: the columns of a response must be of one length")
    f, stored = frequencies_of(table, axis, rows), gains.read(0, rows)
    unit = gains.unit or last_bracket(gains.name)
    gain, phase = (np.abs(stored), np.angle(stored)) if gains.kind == "complex" else (as_float(stored), None)
    if phases is not None:
        table.require_real(phases)
        phase = as_float(phases.read(0, rows)) * (1 if _words(phases) & {"rad", "radian", "radians"} else np.pi / 180)
    if "db" in _words(gains) or _DECIBELS.search(unit):
        with np.errstate(over="ignore"):
            gain, unit = 10 ** (gain / 20), match[1] if (match := _DECIBELS.search(unit)) else unit
    if (bad := np.flatnonzero((gain < 0) | (f < 0) | (np.isnan(f) & ~np.isnan(gain)))).size:
        raise InputError(
            f"{table.label}, {table.locate(int(bad[0]))}: the frequency or the gain is negative or missing; if the "
            "gains are decibels, name their column 'gain (dB)'"
        )
    used = np.flatnonzero((f > 0) & (f < np.inf))
    used = used[np.argsort(f[used], kind="stable")]
    if (twice := used[1:][np.diff(f[used]) == 0]).size:
        raise InputError(f"{table.label}, {table.locate(int(twice[0]))}: {f[twice[0]]:g} Hz is repeated; keep one row")
    *units, size = _units(table.label, unit)
    return tabulated_response(table.label, f[used], size * gain[used], None if phase is None else phase[used], *units)
