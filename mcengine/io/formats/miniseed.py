"""miniSEED 2 and 3, in counts. A channel is unpacked only if it is chosen."""

import functools

import numpy as np
from pymseed import MiniSEEDError, MS3TraceList, get_error_messages, sourceid2nslc

from mcengine.common.errors import InputError, warn
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.instants import from_nanoseconds
from mcengine.io.pieces import Trace, channel, listed_channel
from mcengine.io.rates import Rate, step_rate

# Version 2 may hold the rate as a float of 32 bits.
_RATE_PRECISION = float(np.finfo(np.float32).eps)


def read(source: InputFile) -> ColumnTable:
    traces = _traces(source)
    sampled = [trace.sourceid for trace in traces if any(segment.samprate > 0 for segment in trace)]  # no logs
    if not sampled:
        raise InputError(f"{source.label} holds no channel of samples")
    columns = [listed_channel(_name(code), functools.partial(_load, source, code), code) for code in sampled]
    return ColumnTable(source.label, columns)


def _traces(source: InputFile, code: str | None = None) -> MS3TraceList:
    """All channels without their samples, or one with them."""
    with reading(source.label), source.open() as file:
        if file.read(7).endswith(b"V"):  # full SEED, whose first records describe the stations
            return MS3TraceList.from_buffer(source.read(), unpack_data=bool(code), sourceid=code, skip_not_data=True)
        file.seek(0)
        try:  # of the three ways to read, only this one minds a last record that is cut off
            return MS3TraceList.from_filelike(file, unpack_data=bool(code), sourceid=code)
        except MiniSEEDError as error:
            raise source.cut_off() if "truncated" in str(error).lower() else error from None


def _name(code: str) -> str:
    """The channel's name as seismologists write it: NET.STA.LOC.CHA."""
    return ".".join(part or "" for part in sourceid2nslc(code)) if code.startswith("FDSN:") else code


def _load(source: InputFile, code: str) -> Column:
    traces = [
        Trace(from_nanoseconds(segment.starttime), _rate(segment.samprate), segment.take_np_datasamples())
        for trace in _traces(source, code)
        for segment in trace
    ]
    if any("integrity" in message for message in get_error_messages()):
        warn(f"{source.label}: a record of {_name(code)} fails its own check, so some samples may be damaged")
    return channel(source.label, _name(code), traces, "counts" if traces[0].values.dtype.kind == "i" else "")


def _rate(hertz: float) -> Rate:
    error = _RATE_PRECISION / hertz if float(np.float32(hertz)) == hertz else 0.0
    return step_rate(1 / hertz, "the miniSEED header", error=error)
