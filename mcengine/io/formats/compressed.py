"""Files packed with gzip, bzip2 or xz."""

import contextlib
import dataclasses
import importlib
import io
from collections.abc import Iterator
from typing import IO

from mcengine.io.columns import ColumnTable
from mcengine.io.formats.catalogue import read_source
from mcengine.io.formats.limits import check_unpacked, unpack
from mcengine.io.formats.source import InputFile

_MODULES = {b"\x1f": "gzip", b"B": "bz2", b"\xfd": "lzma"}
_PROBE_BYTES = 1 << 25
_SMALL = 1 << 20  # bytes, which gzip cannot have packed from more than the limit


def read(source: InputFile) -> ColumnTable:
    check_unpacked(source.label, _stated_size(source))
    content = unpack(source.label, lambda: _opened(source))
    return read_source(dataclasses.replace(source, content=content, depth=source.depth + 1))


@contextlib.contextmanager
def _opened(source: InputFile) -> Iterator[IO[bytes]]:
    with source.open() as packed:
        module = importlib.import_module(_MODULES[packed.read(1)])
        packed.seek(0)
        with module.open(packed) as file:
            yield file


def _stated_size(source: InputFile) -> int:
    """The least size that the end of the file shows it to unpack to; 0 if it shows none."""
    with source.open() as packed:
        mark = packed.read(1)
        if mark == b"\xfd":
            return _xz_size(packed, source.size)
        return _gzip_size(packed, source.size) if mark == b"\x1f" and source.size > _SMALL else 0


def _gzip_size(packed: IO[bytes], size: int) -> int:
    """The size in the last four bytes, which omit any multiple of 4 GiB.

    In a file that is cut off they may be anything, so they count only if the packing of the first part bears them out.
    """
    import gzip

    packed.seek(0)
    with gzip.open(packed) as file:
        estimate = len(file.read(_PROBE_BYTES)) * size / packed.tell()
    packed.seek(-4, io.SEEK_END)
    stated = int.from_bytes(packed.read(4), "little")
    return stated if stated < 1.25 * estimate else 0


def _xz_size(packed: IO[bytes], size: int) -> int:
    """The sum of the sizes in the index of the last stream."""
    packed.seek(max(0, size - 12))
    footer = packed.read(12)
    length = 4 * (int.from_bytes(footer[4:8], "little") + 1)
    if not footer.endswith(b"YZ") or length > min(size - 12, _SMALL):
        return 0
    packed.seek(size - 12 - length)
    numbers, number, shift = [], 0, 0
    for byte in packed.read(length - 4)[1:]:  # the number of blocks, then the packed and the full size of each
        number, shift = number | (byte & 127) << min(shift, 63), shift + 7
        if byte < 128:
            numbers.append(number)
            number = shift = 0
    return sum(numbers[2::2])
