"""miniSEED 2 and 3 and the data of full SEED, in counts. A channel is unpacked only if it is chosen."""

import functools
import re
from collections.abc import Iterator

import numpy as np
from pymseed import MiniSEEDError, MS3Record, get_error_messages, sourceid2nslc

from mcengine.common.errors import InputError, warn
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.catalogue import SEED_RECORD
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.instants import from_nanoseconds
from mcengine.io.pieces import Trace, channel, listed_channel
from mcengine.io.rates import Rate, step_rate

# Version 2 may hold the rate as a float of 32 bits.
_RATE_PRECISION = float(np.finfo(np.float32).eps)
_SHORTEST_RECORD = 128  # bytes of version 2, whose records are all multiples of it
_DATA_RECORD = re.compile(SEED_RECORD, re.DOTALL)
# The headers of a full SEED volume, and the blank records that fill its blocks.
_OTHER_RECORD = re.compile(rb"\d{6}[VAST ][ *]|[ \0]{48}")


def read(source: InputFile) -> ColumnTable:
    with reading(source.label):
        sampled = sorted({record.sourceid for record in _records(source) if _holds_samples(record)})
    if not sampled:
        raise InputError(f"{source.label} holds no channel of samples")
    columns = [listed_channel(_name(code), functools.partial(_load, source, code), code) for code in sampled]
    return ColumnTable(source.label, columns)


def _records(source: InputFile) -> Iterator[MS3Record]:
    """The data records, still packed. Each is valid only until the next is taken."""
    position, size = 0, source.size
    with source.open() as file:
        while position < size:
            file.seek(position)
            head = file.read(_SHORTEST_RECORD)
            if _OTHER_RECORD.match(head):
                while head and not _DATA_RECORD.match(head):
                    position, head = position + _SHORTEST_RECORD, file.read(_SHORTEST_RECORD)
            file.seek(first := position)
            try:
                for record in MS3Record.from_filelike(file) if head else ():
                    position += record.reclen
                    yield record
                return
            except MiniSEEDError as error:
                file.seek(position)
                if position == first or not _OTHER_RECORD.match(file.read(_SHORTEST_RECORD)):
                    raise source.cut_off() if "truncated" in str(error).lower() else error from None


def _holds_samples(record: MS3Record) -> bool:
    """Whether a record has samples, and not a log or only headers."""
    return record.samprate > 0 and record.samplecnt > 0


def _name(code: str) -> str:
    """The channel's name as seismologists write it: NET.STA.LOC.CHA."""
    return ".".join(part or "" for part in sourceid2nslc(code)) if code.startswith("FDSN:") else code


def _load(source: InputFile, code: str) -> Column:
    """A channel from its records, each with its own time. libmseed would merge those within half a sample."""
    traces, is_damaged = [], False
    with reading(source.label):
        for record in _records(source):
            if record.sourceid == code and _holds_samples(record):
                record.unpack_data()
                is_damaged |= any("integrity" in message for message in get_error_messages())
                start, rate = from_nanoseconds(record.starttime), _rate(record.samprate)
                traces.append(Trace(start, rate, record.np_datasamples.copy()))
    if is_damaged:
        warn(f"{source.label}: a record of {_name(code)} fails its own check, so some samples may be damaged")
    return channel(source.label, _name(code), traces, "counts" if traces[0].values.dtype.kind == "i" else "")


@functools.lru_cache(maxsize=64)
def _rate(hertz: float) -> Rate:
    error = _RATE_PRECISION / hertz if float(np.float32(hertz)) == hertz else 0.0
    return step_rate(1 / hertz, "the miniSEED header", error=error)
