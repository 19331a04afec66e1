"""SAC, binary in either byte order or as text. Its header is 70 floats, 40 integers and 192 characters."""

import datetime

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.instants import Instant, as_instant, exact
from mcengine.io.rates import step_rate
from mcengine.io.series import Slices

_HEADER_BYTES = 632
_UNDEFINED = -12345
_DELTA, _BEGIN = 0, 5  # among the floats
_VERSION, _SAMPLES, _FILE_TYPE, _QUANTITY, _EVEN = 6, 9, 15, 16, 35  # among the integers
_NAME_PARTS = (168, 0, 24, 160)  # network, station, location and channel, among the characters
_SPECTRA_AND_MAPS = (2, 3, 51)
_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s^2", 50: "V"}


def read(source: InputFile) -> ColumnTable:
    data = source.read()
    floats, integers, text, values = (_binary if b"\0" in data[304:308] else _alphanumeric)(source, data)
    count = int(integers[_SAMPLES])
    if integers[_FILE_TYPE] in _SPECTRA_AND_MAPS or count < 2:
        raise InputError(f"{source.label} is a SAC file that holds no time series")
    if values.size < _stored(integers):
        raise source.cut_off()
    parts = [text[at : at + 8].strip(" \0").replace(str(_UNDEFINED), "") for at in _NAME_PARTS]
    name, unit, zero = ".".join(parts), _UNITS.get(int(integers[_QUANTITY]), ""), _reference(integers)
    if integers[_EVEN] == 0:  # the times follow the samples
        times = Column("time", "number", count, Slices(values[count : 2 * count]), "s", is_axis=True, zero=zero)
        return ColumnTable(source.label, [Column(name, "number", count, Slices(values[:count]), unit), times])
    rates = (step_rate(floats[_DELTA], "the SAC header"),) if floats[_DELTA] > 0 else ()
    origin = zero and zero.after(0 if floats[_BEGIN] == _UNDEFINED else exact(floats[_BEGIN]))
    samples = Slices(values[:count])
    column = Column(name, "number", count, samples, unit, rates, origin=origin, is_signal=True, aliases=(parts[-1],))
    return ColumnTable(source.label, [column])


def _stored(integers: np.ndarray) -> int:
    return max(0, int(integers[_SAMPLES])) * (2 if integers[_EVEN] == 0 else 1)


def _binary(source: InputFile, data: bytes) -> tuple[np.ndarray, np.ndarray, str, np.ndarray]:
    if len(data) < _HEADER_BYTES:
        raise source.cut_off()
    order = "<" if data[304] else ">"
    floats, integers = np.frombuffer(data, f"{order}f4", 70), np.frombuffer(data, f"{order}i4", 40, 280)
    values = np.frombuffer(data, f"{order}f4", (len(data) - _HEADER_BYTES) // 4, _HEADER_BYTES)
    footer = data[_HEADER_BYTES + 4 * _stored(integers) :]
    if integers[_VERSION] == 7 and len(footer) >= 16:  # it repeats the step and the beginning as doubles
        step, begin = np.frombuffer(footer, f"{order}f8", 2)
        if step != floats[_DELTA]:  # else it was only widened
            floats = floats.astype(float)
            floats[[_DELTA, _BEGIN]] = step, begin
    return floats, integers, data[440:_HEADER_BYTES].decode("latin-1"), values


def _alphanumeric(source: InputFile, data: bytes) -> tuple[np.ndarray, np.ndarray, str, np.ndarray]:
    lines = data.decode("latin-1").splitlines()
    if len(lines) < 31:
        raise source.cut_off()
    floats, integers = np.array(" ".join(lines[:14]).split(), "f4"), np.array(" ".join(lines[14:22]).split(), int)
    return (
        floats,
        integers,
        "".join(line.ljust(24) for line in lines[22:30]),
        np.array(" ".join(lines[30:]).split(), "f4"),
    )


def _reference(integers: np.ndarray) -> Instant | None:
    year, day, hour, minute, second, millisecond = integers[:6].tolist()
    if min(year, day) < 1 or min(hour, minute, second, millisecond) < 0 or year > 9000:
        return None
    since_new_year = datetime.timedelta(day - 1, second, 0, millisecond, minute, hour)
    return as_instant(datetime.datetime(year, 1, 1, tzinfo=datetime.UTC) + since_new_year)
