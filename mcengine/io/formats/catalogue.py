"""The table of formats: tell a file's format by its content, and open it."""

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mcengine.errors import InputError
from mcengine.io.columns import Table
from mcengine.io.formats import zarr
from mcengine.io.formats.source import Source, reading
from mcengine.io.text.decoding import decompress

_HEAD_BYTES = 4104
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"TDSm": "a TDMS file",
    b"IGWD": "a GWF frame file",
    b"RIFF": "a WAV file",
    b"CDF\x01": "a netCDF 3 file",
    b"CDF\x02": "a netCDF 3 file",
}


@dataclass(frozen=True)
class Format:
    """A format, the module that reads it, and the test of a file's first bytes."""

    module: str
    matches: Callable[[bytes], object]


def _is_hdf5(head: bytes) -> bool:
    # HDF5 may follow a block of the writer's own, as in MATLAB 7.3.
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048, 4096))


FORMATS = (
    Format("npy", lambda head: head.startswith(b"\x93NUMPY")),
    Format("npz", lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06"))),
    Format("hdf5", _is_hdf5),
    Format("matlab", lambda head: head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")),
    Format("text", lambda head: True),
)


def open_table(source: str | os.PathLike[str]) -> Table:
    """The table in a file or a Zarr folder. Large binary datasets stay on disk."""
    label = os.path.basename(os.path.normpath(source))
    with reading(os.fspath(source)):
        path = Path(source).expanduser().absolute()
        if path.is_dir():
            return zarr.read(path, label)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            stays = file.seekable() and _format(head).module != "text"
            content = path if stays else decompress(head + file.read())
        head = content[:_HEAD_BYTES] if isinstance(content, bytes) else head
        for magic, what in _FOREIGN.items():
            if head.startswith(magic):
                raise InputError(f"{label} is {what}, which cannot be read; export it as CSV or HDF5")
        return importlib.import_module(f"mcengine.io.formats.{_format(head).module}").read(Source(label, content))


def _format(head: bytes) -> Format:
    return next(entry for entry in FORMATS if entry.matches(head))
