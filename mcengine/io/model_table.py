"""Model spectra in files and objects: frequencies, and a PSD or what can be turned into one."""

import dataclasses
import os
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.units import hertz_per, seconds_per
from mcengine.io.arrays import array_table
from mcengine.io.columns import Column, ColumnTable, leaf_name
from mcengine.io.formats.catalogue import open_table
from mcengine.io.formats.paths import with_column
from mcengine.io.metadata import as_text
from mcengine.io.model_kinds import Kind, given_kind, names_a_spectrum, spectrum_kind
from mcengine.io.names import split_unit, words
from mcengine.io.objects.quantities import quantity_dataset
from mcengine.io.objects.signals import is_signal, is_spectrum, is_trace
from mcengine.io.objects.tables import object_table
from mcengine.io.series import as_float
from mcengine.io.spectrum_file import is_spectrum_file, read_spectrum_file

_FREQUENCY_WORDS = {"f", "freq", "freqs", "frequency", "frequencies", "frequenz", "fréquence", "hz"}
_PERIOD_WORDS = {"period", "periods", "periode", "période", "periodo", "período"}
_STEP_WIDTH = 1e-10  # of a vertical step, relative to its frequency
_HERTZ = r"(?<![^\W_])([nuµμmkKMG]?(?i:hz))(?![^\W_])"
_UNIT_IN_NOTES = re.compile(rf"(?<![^\W_])(?i:f|freq[a-z]*)(?:[\s_/,:(\[]|in|is|units?)+{_HERTZ}")


@dataclass(frozen=True)
class _Wording:
    """What messages call a spectrum, and the keywords that give its kind and its column."""

    noun: str
    kind: str
    column: str


_WORDINGS = {
    "model": _Wording("model", "model_kind", "model_column"),
    "table": _Wording("model", "kind", "column"),
    "data": _Wording("spectrum", "data_kind", "column"),
}


@dataclass(frozen=True, eq=False)
class TabulatedPsd:
    """A one-sided PSD at ascending frequencies in Hz. `unit` is that of the series which it describes, if known."""

    frequencies: np.ndarray
    psd: np.ndarray
    unit: str


def read_model_table(
    path: str | os.PathLike[str], *, kind: str | None = None, column: str | int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a model spectrum from a file.

    Parameters
    ----------
    path : str or path
        A table with a column of frequencies and one or more of values.
    kind : str, optional
        "psd", "asd", "db" or "two-sided". Without it, the header must make plain which the file holds.
    column : str or int, optional
        The values, by name or by number from 1.

    Returns
    -------
    frequencies, psd : ndarray
        Ascending frequencies in Hz, and the one-sided PSD at each.
    """
    spectrum = read_spectrum(path, kind, column, role="table")
    return spectrum.frequencies, spectrum.psd


def read_spectrum(source: Any, kind: str | None, column: str | int | None, *, role: str = "model") -> TabulatedPsd:
    """The spectrum in a file, a pair of arrays or another object. An object holds a PSD unless it says otherwise.

    The `role` is "model" or "data", or "table" for `read_model_table`. It decides which options the messages name.
    """
    source, column = with_column(source, column)
    if is_spectrum_file(source) and column is None:
        file = read_spectrum_file(source)
        return TabulatedPsd(file.frequencies, file.psd, str(file.header.get("unit") or ""))
    wording = _WORDINGS[role]
    given_kind(kind, wording.kind)
    is_file = isinstance(source, str | os.PathLike)
    table = open_table(source, column) if is_file else _object_table(source, f"the {wording.noun}")
    axis, chosen = _columns(table, column, wording)
    found = spectrum_kind(table, chosen, kind, wording.kind, default=None if is_file else "psd")
    rows = table.prepare([axis, chosen])
    frequency, values = frequencies_of(table, axis, rows), as_float(chosen.read(0, rows))
    is_bad = ~((frequency > 0) & (frequency < np.inf)) & np.isfinite(values)
    if _is_period(axis) and is_bad.any():
        raise InputError(f"{table.label}, {table.locate(int(is_bad.argmax()))}: the period must be a positive number")
    frequency, values = _checked(table, frequency, values, found, wording, has_steps=role != "data")
    return TabulatedPsd(frequency, found.one_sided_psd(values, table.label), found.unit)


def frequencies_of(table: ColumnTable, axis: Column, rows: int) -> np.ndarray:
    """The frequencies in Hz that a column of frequencies or of periods stands for."""
    scale = _period_scale(table, axis) if _is_period(axis) else _frequency_scale(table, axis)
    values = as_float(axis.read(0, rows)) * scale.numerator / scale.denominator
    with np.errstate(divide="ignore"):
        return 1 / values if _is_period(axis) else values


def _object_table(source: Any, label: str) -> ColumnTable:
    name = "value"
    if is_spectrum(source):
        name = as_text(getattr(source, "name", "")) or name
        source = (source.frequencies if hasattr(source, "frequencies") else source.sample_frequencies, source)
    elif is_signal(source) or is_trace(source):
        raise InputError(f"{label} is a series in time; give its spectrum, or compare with it by {option('against')}")
    if isinstance(source, tuple | list) and len(source) == 2:
        return array_table(label, [quantity_dataset("frequency", source[0]), quantity_dataset(name, source[1])])
    if hasattr(source, "reset_index") and source.index.dtype.kind == "f":  # the index holds the frequencies
        source = source.reset_index()
    return dataclasses.replace(object_table(source), label=label)


def _numeric(table: ColumnTable) -> list[Column]:
    return [c for c in table.columns if c.kind in ("number", "complex") and not c.is_signal]


def frequency_column(table: ColumnTable, noun: str) -> Column:
    """The column of frequencies or of periods, in a table that messages call by this noun."""
    numeric = _numeric(table)
    if len(numeric) < 2:
        raise InputError(
            f"{table.label}: a {noun} needs two columns of numbers, the frequency and the value; "
            f"it has: {table.listing(table.columns)}"
        )
    named = [c for c in numeric if _FREQUENCY_WORDS & set(words(split_unit(leaf_name(c))[0])[:1])]
    if table.columns[0].kind == "text" and table.columns[0].example[:1].isdigit():
        table.require_real(table.columns[0])
    periods = [c for c in numeric if _is_period(c)]
    axis = next((c for c in (*named, *periods) if not names_a_spectrum(c)), numeric[0])
    table.require_real(axis)
    return axis


def _columns(table: ColumnTable, key: str | int | None, wording: _Wording) -> tuple[Column, Column]:
    axis, numeric = frequency_column(table, wording.noun), _numeric(table)
    periods = [c for c in numeric if _is_period(c)]
    if key is None:
        numbering = numeric[0] if numeric[0].name in ("index", "") else None
        candidates = [c for c in numeric if c.rows == axis.rows and c not in (numbering, *periods) and not c.is_axis]
        candidates = candidates if len(numeric) > 2 else numeric
    else:
        candidates = table.find(key, wording.column)
    candidates = [c for c in candidates if c is not axis]
    if key is not None and not candidates:
        others = table.listing(c for c in numeric if c is not axis)
        raise InputError(f"{table.label}: {option(wording.column, key)} is the frequency; choose one of: {others}")
    chosen = table.only(candidates, wording.column, "value")
    table.require_real(chosen)
    if chosen.rows != axis.rows:
        raise InputError(f"{table.label} has {axis.rows} frequencies but {chosen.rows} values")
    return axis, chosen


def _is_period(column: Column) -> bool:
    """Whether a column is named as periods, as in seismology."""
    return bool(_PERIOD_WORDS & set(words(split_unit(leaf_name(column))[0])[:1])) and not names_a_spectrum(column)


def _period_scale(table: ColumnTable, axis: Column) -> Fraction:
    """The seconds in the unit of a column of periods."""
    name, bracketed = split_unit(leaf_name(axis))
    unit = axis.unit or bracketed or " ".join(word for word in words(name)[1:] if word != "in") or "s"
    if (scale := seconds_per(unit)) is None:
        raise InputError(f"{table.label}: cannot use periods in {unit!r}; give them in s, ms, min, h or d")
    return scale


def _frequency_scale(table: ColumnTable, axis: Column) -> Fraction:
    name = leaf_name(axis)
    match = re.search(_HERTZ, name) or _UNIT_IN_NOTES.search(table.notes)
    unit = axis.unit or split_unit(name)[1] or (match[1] if match else "Hz")
    scale = hertz_per(unit)
    if scale is None or re.search(r"omega|rad/s|ω|^log|^ln\(", name, re.IGNORECASE):
        raise InputError(
            f"{table.label}: cannot use frequencies in {unit if scale is None else name!r}; "
            "give them in Hz, mHz, kHz or MHz"
        )
    return scale


def _checked(
    table: ColumnTable, frequency: np.ndarray, values: np.ndarray, kind: Kind, wording: _Wording, *, has_steps: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in ascending order, without blank ones, repeats, the one at 0 Hz, and ends that have no value."""

    def refuse(bad: np.ndarray, what: str, numbers: np.ndarray, advice: str) -> None:
        if bad.size:
            number = numbers[bad[0]]
            fault = "is missing (NaN)" if np.isnan(number) else f"{number:g} is negative or infinite"
            advice = advice if number < 0 else ""
            raise InputError(
                f"{table.label}, {table.locate(int(bad[0]))}: the {what} {fault}; correct or remove the row{advice}"
            )

    is_mirror = (frequency < 0) & kind.two_sided
    rows = np.flatnonzero(~(np.isnan(frequency) & np.isnan(values)) & (frequency != 0) & ~is_mirror)
    is_good = np.isfinite(frequency[rows]) & (frequency[rows] > 0)
    refuse(
        rows[~is_good], "frequency", frequency, f", or give {option(wording.kind, 'two-sided')} if the spectrum is that"
    )
    known = frequency[rows][values[rows] < np.inf]
    rows = rows[(frequency[rows] >= known.min(initial=np.inf)) & (frequency[rows] <= known.max(initial=0))]
    is_good = ~np.isnan(values[rows]) if kind.scale == "db" else values[rows] >= 0
    refuse(rows[~is_good], "value", values, f", or give {option(wording.kind, 'db')} if the values are decibels")
    steps = np.diff(frequency[rows])
    is_ordered = bool((steps >= 0).all() or (steps <= 0).all())
    rows = rows[::-1] if (steps <= 0).all() else rows[np.argsort(frequency[rows], kind="stable")]
    is_repeat = (np.diff(frequency[rows]) == 0) & (values[rows][1:] == values[rows][:-1])
    rows = np.delete(rows, np.flatnonzero(is_repeat))
    if np.unique(frequency[rows]).size < 2:
        raise InputError(f"{table.label}: a {wording.noun} needs finite values at two or more frequencies above 0 Hz")
    # Only the order of the rows tells which value of a step lies on which side.
    pairs = np.flatnonzero(np.diff(frequency[rows]) == 0)
    clashes = pairs[1:][np.diff(pairs) == 1] if has_steps and is_ordered else pairs
    if clashes.size:
        one, other = sorted(int(row) for row in rows[clashes[0] : clashes[0] + 2])
        advice = ", or for a vertical step give two, with all rows in order of frequency" * has_steps
        raise InputError(
            f"{table.label}, {table.locate(other)}: {frequency[one]:g} Hz is repeated from "
            f"{table.locate(one)} with a different value; keep one of the rows{advice}"
        )
    return _with_steps(frequency[rows], values[rows], pairs), values[rows]


def _with_steps(frequency: np.ndarray, values: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The frequencies with the higher value of each vertical step moved just aside, so the lower one holds at it."""
    falls = values[pairs] > values[pairs + 1]
    frequency[pairs[falls]] *= 1 - _STEP_WIDTH
    frequency[pairs[~falls] + 1] *= 1 + _STEP_WIDTH
    return frequency
