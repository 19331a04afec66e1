"""Files packed with gzip, bzip2 or xz, and the limit on all that is unpacked."""

import dataclasses
import importlib
from collections.abc import Iterator

from mcengine.common.errors import InputError
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.catalogue import read_source
from mcengine.io.formats.source import InputFile

MAX_UNPACKED = 2 << 30
"""The limit, in bytes. What is unpacked lies in memory, beside the numbers that are parsed from it."""
_MODULES = {b"\x1f": "gzip", b"B": "bz2", b"\xfd": "lzma"}
_BLOCK = 1 << 24
_KEPT_BLOCKS = 16


def check_unpacked(label: str, size: int, limit: int | None = None) -> None:
    """Refuse an archive that unpacks to more than the limit."""
    if size > (limit := limit or MAX_UNPACKED):
        advice = "unpack it first" if limit == MAX_UNPACKED else "save the table as CSV"
        raise InputError(f"{label} unpacks to more than {limit / 2**30:g} GiB, which is the limit; {advice}")


def read(source: InputFile) -> ColumnTable:
    # Nothing tells the size beforehand, so a large file is first measured without being kept.
    kept, count = [], 0
    for count, block in enumerate(_blocks(source), 1):
        check_unpacked(source.label, (count - 1) * _BLOCK + len(block))
        if count <= _KEPT_BLOCKS:
            kept.append(block)
    content = b"".join(kept if count == len(kept) else _blocks(source))
    kept.clear()
    return read_source(dataclasses.replace(source, content=content, depth=source.depth + 1))


def _blocks(source: InputFile) -> Iterator[bytes]:
    with source.open() as packed:
        module = importlib.import_module(_MODULES[packed.read(1)])
        packed.seek(0)
        with module.open(packed) as file:
            yield from iter(lambda: file.read(_BLOCK), b"")
