"""SLIST, the seismologists' text format: blocks of samples, several to a row, each under a line that describes it."""

import functools
import re

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.instants import as_instant
from mcengine.io.pieces import Trace, channel, listed_channel
from mcengine.io.rates import Rate
from mcengine.io.text.decoding import clean_text

_HEADER = re.compile(r"^TIMESERIES (\S+), (\d+) samples, (\S+) sps, (\S+?)Z?, SLIST, \w+,? *(.*)", re.MULTILINE)


def read(source: InputFile) -> ColumnTable:
    _, *fields = _HEADER.split(clean_text(source.read(), source.label).decode())
    blocks: dict[str, list[list[str]]] = {}
    for at in range(0, len(fields), 6):
        blocks.setdefault(".".join(fields[at].split("_")[:4]), []).append(fields[at + 1 : at + 6])
    if not blocks:
        raise InputError(f"{source.label} begins as an SLIST file does, but its first line is incomplete")
    columns = [listed_channel(name, functools.partial(_load, source, name, own)) for name, own in blocks.items()]
    return ColumnTable(source.label, columns)


def _load(source: InputFile, name: str, blocks: list[list[str]]) -> Column:
    traces = []
    for count, rate, date, _, text in blocks:
        with reading(source.label):
            values, start, hertz = np.array(text.split(), float), as_instant(f"{date}Z"), float(rate)
        if values.size < int(count):
            raise source.cut_off()
        if start is None or values.size > int(count) or not 0 < hertz < np.inf:
            raise InputError(f"{source.label}: the block of {name} at {date} is not as its first line says")
        traces.append(Trace(start, Rate(hertz, 0.0, "the SLIST header"), values))
    return channel(source.label, name, traces, blocks[0][3].strip())
