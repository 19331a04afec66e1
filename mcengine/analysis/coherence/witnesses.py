"""From the user's words to the series of a channel and of its witnesses."""

import dataclasses
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcengine.analysis.measurement import DataOptions
from mcengine.errors import InputError
from mcengine.io import Series, read_series
from mcengine.io.channels import Columns, Key
from mcengine.io.formats.paths import split_member
from mcengine.io.parts import select_part
from mcengine.io.reading import Request
from mcengine.units import Amount

SEPARATOR = "::"


@dataclass(frozen=True, eq=False)
class Witness:
    name: str
    series: Series


def _listed(witness: Any) -> list[tuple[str | None, Any]]:
    """Each with the name that the user gives it, if any."""
    if isinstance(witness, Mapping):
        return [(str(name), source) for name, source in witness.items()]
    several = isinstance(witness, list | tuple) and not any(isinstance(item, float) for item in witness)
    return [(None, source) for source in (witness if several else [] if witness is None else [witness])]


def _is_key(source: Any) -> bool:
    return isinstance(source, str | numbers.Integral)


def _is_file(words: str) -> bool:
    return os.path.exists(split_member(words)[0]) or any(mark in words for mark in "*?")


def _elsewhere(source: Any, own: Columns | None) -> tuple[Any, Key]:
    """The file or object of a witness that is no column of the data, and its column there."""
    if isinstance(source, str) and SEPARATOR in source and not _is_file(source):
        file, _, column = source.rpartition(SEPARATOR)
        return file, column
    if _is_key(source) and not (isinstance(source, str) and _is_file(source)):
        columns = f"; the data have {own.table.listing(own.table.columns)}" if own else ""
        raise InputError(f"witness {source!r} is neither a file nor a column of the data{columns}")
    return source, None


def _from_source(source: Any, keys: Sequence[Key], words: dict[str, Any], *, every: bool) -> list[list[Series]]:
    """For each key its series. With `every`, no key stands for all the columns."""
    if isinstance(source, Series):
        return [[read_series(source, fs=words["fs"], force_fs=words["force_fs"])]]
    columns = Columns(source, Request.of(keys[0], **words))
    everything = columns.all_but() if None in keys and columns.table.default is None else []
    if len(everything) > 1 and not every:
        raise InputError(
            f"{columns.table.label} has several data columns; choose the witness as FILE{SEPARATOR}COLUMN, from: "
            + columns.table.listing(columns.table.columns)
        )
    groups = [everything if key is None and len(everything) > 1 else [key] for key in keys]
    found = iter(columns.read([key for group in groups for key in group]))
    return [[next(found) for _ in group] for group in groups]


def open_channels(
    data: Any, witness: Any, reading: DataOptions, fs: Amount | None, *, every: bool
) -> tuple[Series, list[Witness]]:
    """The part of the data that is asked for, and all of each witness.

    With `every`, a file stands for all its columns, and no witness for all the other columns of the data.
    """
    words: dict[str, Any] = {"fs": fs, **{name: reading.get(name) for name in ("force_fs", "time_column", "time_unit")}}
    column, listed = reading.get("column"), _listed(witness)
    own = None if isinstance(data, Series) else Columns(data, Request.of(column, **words))
    if not listed and every and own:
        listed = [(None, key) for key in own.all_but([column])]
    if not listed:
        advice = "" if every else ", or --rank to try every other column of the data"
        raise InputError(f"there is no witness; give --witness with a column or a file{advice}")
    inside = [i for i, (_, key) in enumerate(listed) if own and _is_key(key) and own.has(key)]
    outside = {i: _elsewhere(source, own) for i, (_, source) in enumerate(listed) if i not in set(inside)}
    if own:
        target, *beside = own.read([column, *(listed[i][1] for i in inside)])
    else:
        target, beside = read_series(data, column=column, **words), []
    found = {i: [Witness(series.column or series.name, series)] for i, series in zip(inside, beside, strict=True)}

    sources: dict[Any, list[int]] = {}
    for i, (source, _) in outside.items():
        sources.setdefault(os.fspath(source) if isinstance(source, str | os.PathLike) else i, []).append(i)
    for same, places in sources.items():
        groups = _from_source(outside[places[0]][0], [outside[i][1] for i in places], words, every=every)
        for i, group in zip(places, groups, strict=True):
            found[i] = [Witness(_name(series, i, in_file=isinstance(same, str)), series) for series in group]

    witnesses = [
        dataclasses.replace(each, name=name) if name and len(found[i]) == 1 else each
        for i, (name, _) in enumerate(listed)
        for each in found[i]
    ]
    return select_part(target, reading.get("start"), reading.get("duration")), _without_target(witnesses, target, every)


def _name(series: Series, place: int, *, in_file: bool) -> str:
    if in_file:
        return f"{series.label}{SEPARATOR}{series.column}" if series.column else series.label
    return series.column or f"witness {place + 1}"


def _without_target(witnesses: list[Witness], target: Series, every: bool) -> list[Witness]:
    own = [w for w in witnesses if target.files and (w.series.files, w.series.name) == (target.files, target.name)]
    if own and (not every or len(own) == len(witnesses)):
        raise InputError(f"witness {own[0].name} is the data itself; choose another")
    return [witness for witness in witnesses if witness not in own]
