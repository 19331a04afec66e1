"""Model spectra in files: frequency and PSD or ASD."""

import os
import re
from fractions import Fraction

import numpy as np

from mcengine.errors import InputError, warn
from mcengine.io.columns import Column, Table, leaf_name
from mcengine.io.formats.catalogue import open_table
from mcengine.io.series import as_float
from mcengine.io.units import hertz_per, split_unit, words

_ROOT = r"(?:sqrt|√|root|rt)[\s_({\[]*"
_ROOT_OF_POWER = re.compile(rf"(?<![a-z])(?:square )?{_ROOT}(?:of )?(?:the )?(?:psd|power spectral density)")
_AMPLITUDE = re.compile(
    rf"(?<![a-z])(?:[al]sds?(?![a-z])|(?:amplitude|linear)[ _]spectral)|{_ROOT}(?:\\mathrm{{)?hz"
    r"|hz\s*(?:\^|\*\*)?[({\s]*[-⁻]?\s*(?:1/2|0?[.,]5|½|¹[/ᐟ⁄]²)"
)
_POWER = re.compile(
    r"(?<![a-z])(?:psds?(?![a-z])|power[ _]spectral)|(?:/|(?<![a-z])per)[\s_]*hz"
    r"|hz\s*(?:\^|\*\*)?[({]?[-⁻][1¹]"
)
_SQUARED = re.compile(r"(?:[)\]]|asd)\s*(?:(?:\^|\*\*)\s*2|²|squared)(?!\s*/)")
_LOGARITHMIC = re.compile(r"(?<![A-Za-z])(?:dB|[Ll]og(?:10)?[ _(]|ln\()")
_FREQUENCY_WORDS = {"f", "freq", "freqs", "frequency", "frequencies", "frequenz", "fréquence", "hz"}
_HERTZ = r"(?<![^\W_])([nuµμmkKMG]?(?i:hz))(?![^\W_])"
_UNIT_IN_NOTES = re.compile(rf"(?<![^\W_])(?i:f|freq[a-z]*)(?:[\s_/,:(\[]|in|is|units?)+{_HERTZ}")


def read_model_table(
    path: str | os.PathLike[str], *, kind: str | None = None, column: str | int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a model spectrum as ascending frequencies in Hz, and the PSD at each.

    `kind` is "psd" or "asd"; without it, the header must make plain which the file holds.
    `column` chooses among several columns of values, by name or by number from 1.
    """
    if kind not in (None, "psd", "asd"):
        raise InputError(f"--model-kind takes psd or asd, not {kind!r}")
    table = open_table(path)
    axis, chosen = _columns(table, column)
    scale = _frequency_scale(table, axis)
    for used in (axis, chosen):
        if _LOGARITHMIC.search(f"{used.name} {used.unit}"):
            raise InputError(f"{table.label}: {table.title(used)} is logarithmic; give linear values")
    rows = table.prepare([axis, chosen])
    frequency, values = (as_float(used.read(0, rows)) for used in (axis, chosen))
    frequency, values = _checked(table, frequency * scale.numerator / scale.denominator, values)
    if _kind(table, chosen, kind) == "psd":
        return frequency, values
    if (values > 1e154).any() or (values[values > 0] < 1e-153).any():
        raise InputError(f"{table.label}: the square of this ASD is beyond floating point; rescale it")
    return frequency, values**2


def _columns(table: Table, key: str | int | None) -> tuple[Column, Column]:
    numeric = [c for c in table.columns if c.kind in ("number", "complex")]
    if len(numeric) < 2:
        raise InputError(
            f"{table.label}: a model file needs two columns of numbers, the frequency and the value; "
            f"it has: {table.listing(table.columns)}"
        )
    named = [c for c in numeric if _FREQUENCY_WORDS & set(words(split_unit(leaf_name(c))[0])[:1])]
    if table.columns[0].kind == "text" and table.columns[0].example[:1].isdigit():
        table.require_real(table.columns[0])
    axis = next((c for c in named if not _stated_kinds(c.name)), numeric[0])
    if key is None:
        numbering = numeric[0] if numeric[0].name in ("index", "") else None
        candidates = [c for c in numeric if c.rows == axis.rows and c is not numbering]
    else:
        candidates = table.find(key, "--model-column")
    candidates = [c for c in candidates if c is not axis]
    if key is not None and not candidates:
        others = table.listing(c for c in numeric if c is not axis)
        raise InputError(f"{table.label}: --model-column {key} is the frequency; choose one of: {others}")
    chosen = table.only(candidates, "--model-column", "value")
    table.require_real(axis)
    table.require_real(chosen)
    if chosen.rows != axis.rows:
        raise InputError(f"{table.label} has {axis.rows} frequencies but {chosen.rows} values")
    return axis, chosen


def _frequency_scale(table: Table, axis: Column) -> Fraction:
    name = leaf_name(axis)
    match = re.search(_HERTZ, name) or _UNIT_IN_NOTES.search(table.notes)
    unit = axis.unit or split_unit(name)[1] or (match[1] if match else "Hz")
    scale = hertz_per(unit)
    if scale is None or re.search(r"omega|rad/s|ω|^period", name, re.IGNORECASE):
        raise InputError(
            f"{table.label}: cannot use frequencies in {unit if scale is None else name!r}; "
            "give them in Hz, mHz, kHz or MHz"
        )
    return scale


def _stated_kinds(text: str) -> set[str]:
    """The kinds of spectrum that a name or a header speaks of."""
    text = text.casefold()
    # In `f/Hz` the stroke gives the unit of the frequency.
    text = re.sub(r"(?<![a-z/])(?:f|freq[a-z]*)\s*/\s*hz", " ", text)
    text = _ROOT_OF_POWER.sub(" asd ", text)
    rest, amplitude = _AMPLITUDE.subn(" ", text)
    if amplitude and _SQUARED.search(text):
        return {"asd", "psd"}
    return ({"asd"} if amplitude else set()) | ({"psd"} if _POWER.search(rest) else set())


def _kind(table: Table, column: Column, given: str | None) -> str:
    stated = _stated_kinds(f"{column.name} {column.unit}")
    if not stated and not any(_stated_kinds(other.name) for other in table.columns):
        stated = _stated_kinds(table.notes)
    plain = stated.pop() if len(stated) == 1 else None
    if given is None:
        if plain is None:
            raise InputError(
                f"{table.label}: the header does not make plain whether the values are a PSD or an ASD; "
                "give --model-kind psd or --model-kind asd"
            )
        return plain
    if plain not in (None, given):
        article = {"psd": "a PSD", "asd": "an ASD"}
        warn(
            f"{table.label} is read as {article[given]}, as --model-kind says, "
            f"but its header suggests {article[str(plain)]}"
        )
    return given


def _checked(table: Table, frequency: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in ascending order, without blank ones, repeats and the one at 0 Hz."""
    rows = np.flatnonzero(~(np.isnan(frequency) & np.isnan(values)) & (frequency != 0))
    for what, numbers in (("frequency", frequency), ("value", values)):
        bad = rows[~(np.isfinite(numbers[rows]) & (numbers[rows] >= 0))]
        if bad.size:
            number = numbers[bad[0]]
            fault = "is missing (NaN)" if np.isnan(number) else f"{number:g} is negative or infinite"
            raise InputError(
                f"{table.label}, {table.locate(int(bad[0]))}: the {what} {fault}; correct or remove the row"
            )
    rows = rows[np.argsort(frequency[rows], kind="stable")]
    repeated = np.diff(frequency[rows]) == 0
    clashes = np.flatnonzero(repeated & (np.diff(values[rows]) != 0))
    if clashes.size:
        one, other = (int(row) for row in rows[clashes[0] : clashes[0] + 2])
        raise InputError(
            f"{table.label}, {table.locate(other)}: {frequency[one]:g} Hz is repeated from "
            f"{table.locate(one)} with a different value; keep one of the rows"
        )
    rows = np.delete(rows, np.flatnonzero(repeated))
    if rows.size < 2:
        raise InputError(f"{table.label}: a model file needs at least two frequencies above 0 Hz")
    return frequency[rows], values[rows]
