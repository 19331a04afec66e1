"""From the user's options to the series of a channel and of its witnesses."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.measurement.sources import at_own_rate, is_elsewhere, is_key, subtracted
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import Amount
from mcengine.io import Series, read_series
from mcengine.io.channels import Columns, Key
from mcengine.io.formats.paths import SEPARATOR, split_column, with_column
from mcengine.io.parts import select_part
from mcengine.io.reading import ReadingChoices
from mcengine.options.shared import DataOptions


@dataclass(frozen=True, eq=False)
class Witness:
    name: str
    series: Series


def _listed(witness: Any) -> list[tuple[str | None, Any]]:
    """The witnesses, each with the name that the user gives it, if any."""
    if isinstance(witness, Mapping):
        return [(str(name), source) for name, source in witness.items()]
    several = isinstance(witness, list | tuple) and not any(isinstance(item, float) for item in witness)
    return [(None, source) for source in (witness if several else [] if witness is None else [witness])]


def _elsewhere(source: Any, own: Columns | None) -> tuple[Any, Key]:
    """The file or object of a witness that is no column of the data, and its column there."""
    if is_key(source) and not is_elsewhere(source):
        columns = f"; the data have {own.table.listing(own.table.columns)}" if own else ""
        raise InputError(f"witness {source!r} is no file, no FILE{SEPARATOR}COLUMN and no column of the data{columns}")
    return split_column(source)


def _all_columns(columns: Columns, taken: Sequence[Key], notes: Notes) -> list[Key]:
    if others := [column for column in columns.table.columns if column.kind in ("text", "complex")]:
        listed = columns.table.listing(others)
        notes.warn(f"left out the columns that hold no real numbers: {listed}; to try a switch, save it as 0 and 1")
    return columns.all_but(taken)


def _from_file(
    source: Any, keys: Sequence[Key], reading_options: dict[str, Any], every: bool, notes: Notes
) -> list[list[Series]]:
    """For each key its series. With `every`, no key stands for all the columns."""
    return at_own_rate(
        lambda fs: _read_columns(
            Columns(source, ReadingChoices.of(keys[0], **reading_options | {"fs": fs})), keys, every, notes
        ),
        reading_options["fs"],
    )


def _read_columns(columns: Columns, keys: Sequence[Key], every: bool, notes: Notes) -> list[list[Series]]:
    several = None in keys and columns.table.default is None and len(columns.all_but()) > 1
    if several and not every:
        raise InputError(
            f"{columns.table.label} has several data columns; choose the witness as FILE{SEPARATOR}COLUMN, from: "
            + columns.table.listing(columns.table.columns)
        )
    groups = [_all_columns(columns, (), notes) if key is None and several else [key] for key in keys]
    found = iter(columns.read([key for group in groups for key in group]))
    return [[next(found) for _ in group] for group in groups]


def _from_object(source: Any, name: str, reading_options: dict[str, Any], fs: float, notes: Notes) -> list[Series]:
    """All the columns of an object. A bare array has the data's rate, `fs`."""
    if isinstance(source, np.ndarray | list) and not hasattr(source, "sample_rate") and reading_options["fs"] is None:
        reading_options = {**reading_options, "fs": fs}
    if getattr(source, "dtype", None) == np.dtype(bool):
        source = source.astype(float)
    try:
        if isinstance(source, Series):
            return [
                read_series(source, fs=reading_options["fs"], force_fs=True) if reading_options["force_fs"] else source
            ]
        return _from_file(source, [None], reading_options, True, notes)[0]
    except InputError as error:
        raise InputError(str(error).replace("the data", name, 1)) from None


def open_channels(
    data: Any, witness: Any, reading: DataOptions, fs: Amount | None, notes: Notes, *, every: bool
) -> tuple[Series, list[Witness]]:
    """The part of the data that is asked for, and all of each witness.

    With `every`, a file stands for all its columns, and no witness for all the other columns of the data.
    """
    reading_options: dict[str, Any] = {
        "fs": fs,
        **{name: reading.get(name) for name in ("force_fs", "time_column", "time_unit")},
    }
    (data, column), listed, minus = with_column(data, reading.get("column")), _listed(witness), reading.get("minus")
    own = None if isinstance(data, Series) else Columns(data, ReadingChoices.of(column, **reading_options))
    if not listed and every and own:
        taken = [column, *[minus] * (is_key(minus) and own.has(minus))]
        listed = [(None, key) for key in _all_columns(own, taken, notes)]
    if not listed:
        joined = isinstance(data, list) and len(data) > 1
        advice = (
            "; several files of data are one series"
            if joined
            else f", or {option('rank', True)} to try all columns" * (not every)
        )
        raise InputError(f"there is no witness; give {option('witness')} with a column or a file{advice}")
    inside = [i for i, (_, key) in enumerate(listed) if own and is_key(key) and own.has(key)]
    outside = {i: _elsewhere(source, own) for i, (_, source) in enumerate(listed) if i not in set(inside)}
    if own:
        target, *beside = own.read([column, *(listed[i][1] for i in inside)])
    else:
        target, beside = read_series(data, column=column, **reading_options), []
    found = {i: [Witness(series.column or series.name, series)] for i, series in zip(inside, beside, strict=True)}

    files: dict[str, list[int]] = {}
    for i, (source, _) in outside.items():
        if isinstance(source, str | os.PathLike):
            files.setdefault(os.fspath(source), []).append(i)
        else:
            name = listed[i][0] or f"witness {i + 1}"
            found[i] = [
                Witness(s.column or name, s) for s in _from_object(source, name, reading_options, target.fs, notes)
            ]
    for file, places in files.items():
        for i, group in zip(
            places, _from_file(file, [outside[i][1] for i in places], reading_options, every, notes), strict=True
        ):
            found[i] = [Witness(f"{s.label}{SEPARATOR}{s.column}" if s.column else s.label, s) for s in group]

    witnesses = [
        dataclasses.replace(each, name=name) if name and len(found[i]) == 1 else each
        for i, (name, _) in enumerate(listed)
        for each in found[i]
    ]
    target = select_part(target, reading.get("start"), reading.get("duration"))
    return subtracted(target, data, reading, fs, notes), witnesses
