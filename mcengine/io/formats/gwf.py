"""Frame files of gravitational-wave detectors. A channel is read only if it is chosen."""

import functools

from gwframe import FrameReader

from mcengine.common.errors import InputError
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.instants import Instant, exact
from mcengine.io.pieces import Trace, channel, listed_channel
from mcengine.io.rates import step_rate


def read(source: InputFile) -> ColumnTable:
    with source.on_disk() as path, FrameReader(path, validate_checksum=True) as file:
        names = file.channels
    if not names:
        raise InputError(f"{source.label} holds no channel")
    return ColumnTable(source.label, [listed_channel(name, functools.partial(_load, source, name)) for name in names])


def _load(source: InputFile, name: str) -> Column:
    with reading(source.label), source.on_disk() as path, FrameReader(path) as file:
        frames = [file.read(name, index, allow_invalid=True) for index in range(file.num_frames)]
    traces = [
        Trace(Instant(exact(frame.start), "gps"), step_rate(frame.dt, "the frame's header"), frame.to_masked())
        for frame in frames
    ]
    return channel(source.label, name, traces, frames[0].unit)
