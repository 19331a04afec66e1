"""National Instruments' TDMS, with each channel's scaling applied."""

import contextlib
import functools
import logging
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from mcengine.common.units import hertz_per
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.instants import Instant, exact, from_nanoseconds
from mcengine.io.metadata import as_scalar, attribute_start

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_UNSET_BEFORE = np.datetime64("1971")  # LabVIEW writes 1904 or 1970 for a time that it does not know
_LABVIEW_ZERO = -2_082_844_800  # 1904-01-01, in Unix time
_UTC = Instant(exact(0), "unix")


def read(source: InputFile) -> ColumnTable:
    _require_whole(source)
    with _opened(source) as file:
        groups = {"": dict(file.properties)} | {group.name: dict(group.properties) for group in file.groups()}
        is_staggered = _is_staggered([c.properties for group in file.groups() for c in group.channels()])
        datasets = [
            Dataset(
                f"{group.name}/{channel.name}",
                _Channel(source, group.name, channel.name, (len(channel),), channel.dtype),
                _attributes(channel.properties, is_staggered),
                zero=_UTC if channel.dtype.kind == "M" else None,
            )
            for group in file.groups()
            for channel in group.channels()
        ]
    return array_table(source.label, datasets, groups)


def _require_whole(source: InputFile) -> None:
    """Refuse a file that is cut off. Each segment states its length, and the last must end with the file."""
    position, size = 0, source.size
    with source.open() as file:
        while position < size:
            file.seek(position)
            if len(lead_in := file.read(_LEAD_IN_BYTES)) < _LEAD_IN_BYTES:
                break
            order = ">" if lead_in[4] & _BIG_ENDIAN else "<"
            position += _LEAD_IN_BYTES + struct.unpack_from(f"{order}Q", lead_in, 12)[0]
    if position != size:
        raise source.cut_off()


@contextlib.contextmanager
def _opened(source: InputFile) -> Iterator[TdmsFile]:
    level = log_manager.log_level
    log_manager.set_level(logging.ERROR)  # it prints to the terminal by itself
    try:
        with reading(source.label), source.open() as content, TdmsFile.open(content) as file:
            yield file
    finally:
        log_manager.set_level(level)


def _start(properties: Mapping[str, Any]) -> Instant:
    """The time of a waveform's first sample, which is on the file's own clock if it has no date."""
    stamp, offset = properties.get("wf_start_time"), exact(as_scalar(properties.get("wf_start_offset")) or 0)
    if not isinstance(stamp, np.datetime64):
        return Instant(offset, "file")
    start = from_nanoseconds(stamp.astype("M8[ns]").astype(np.int64)).after(offset)
    if stamp > _UNSET_BEFORE:
        return start
    return Instant(start.seconds - (_LABVIEW_ZERO if start.seconds < _LABVIEW_ZERO / 2 else 0), "file")


def _is_staggered(channels: Sequence[Mapping[str, Any]]) -> bool:
    """Whether starts without a date mean something: they differ, or have an offset."""
    waveforms = [
        properties for properties in channels if "wf_increment" in properties and _start(properties).scale == "file"
    ]
    return len(set(map(_start, waveforms))) > 1 or any(own.get("wf_start_offset") for own in waveforms)


def _attributes(properties: Mapping[str, Any], is_staggered: bool) -> dict[str, Any]:
    """A waveform's properties, under the names that other formats give them."""
    attributes = {**properties, "unit": properties.get("unit_string") or properties.get("NI_UnitDescription", "")}
    if (step := attributes.pop("wf_increment", None)) is not None:
        axis_unit = properties.get("wf_xunit_string") or "s"
        # A step of 1 is also what LabVIEW writes when it is told none.
        name = "dx" if hertz_per(axis_unit) else "increment" if step == 1 else "wf_increment"
        attributes |= {name: step, "xunit": axis_unit}
    start = _start(properties)
    if start.scale != "file" or (is_staggered and step is not None and not attribute_start(attributes)):
        attributes = {"start_time": start, **attributes}
    return attributes


@dataclass(frozen=True, eq=False)
class _Channel:
    """A channel that is loaded when it is first read."""

    source: InputFile
    group: str
    name: str
    shape: tuple[int]
    dtype: np.dtype

    @functools.cached_property
    def _values(self) -> np.ndarray:
        with _opened(self.source) as file:
            return file[self.group][self.name][:]

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self._values[index]
