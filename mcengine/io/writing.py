"""Write files whole or not at all."""

import contextlib
import gzip
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.progress import progress
from mcengine.io.instants import Instant
from mcengine.io.metadata import attribute_rates
from mcengine.io.rates import option_rate
from mcengine.io.series import AsFloats, Reader, Series, Slices
from mcengine.io.text.cells import cell_kind

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".mat")
_ROWS_AT_ONCE, _READ_AT_ONCE = 1 << 16, 1 << 21
_PLAIN_UNIT = re.compile(r"[\w/^*. ()·⁻√°%-]+")  # which no spreadsheet takes for several cells, or for a formula


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffixes, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.parent / f".{os.urandom(6).hex()}.{target.name[-100:]}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {os.fspath(path)}: it is a folder or a device; name a file")
        temporary.touch(exist_ok=False)
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {os.fspath(path)}: {cause}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def series_format(path: str | os.PathLike[str]) -> str:
    """The extension that names the format of a series' file."""
    name = Path(path).name.lower()
    if (suffix := Path(name.removesuffix(".gz")).suffix) not in SEPARATORS and not name.endswith(_BINARY):
        raise InputError(
            f"cannot tell a format from the name {Path(path).name}; end it in "
            f"{', '.join(SEPARATORS)} (each also with .gz), {', '.join(_BINARY)}"
        )
    return suffix


@dataclass(frozen=True)
class _SeriesTable:
    """Named series of one length, rate, start and unit. `advance` is told of the rows that have been read."""

    readers: Mapping[str, Reader]
    length: int
    fs: float
    start: Instant | None = None
    unit: str = ""
    advance: Callable[[int], object] = int

    def pieces(self, *names: str) -> Iterator[tuple[int, np.ndarray]]:
        """The first row of each piece, and its values (rows, columns)."""
        for first in range(0, self.length, _READ_AT_ONCE):
            stop = min(first + _READ_AT_ONCE, self.length)
            yield first, np.column_stack([self.readers[name](first, stop) for name in names])
            self.advance(stop - first)

    def attributes(self) -> dict[str, Any]:
        """The rate and the start, under names that the readers know."""
        if self.start is None:
            return {"fs": self.fs}
        time = self.start.time()
        return {"fs": self.fs, "start" if self.start.is_absolute else "Xstart": time.date or time.stamp}


def write_series(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray], *, fs: float) -> None:
    """Write named series of one length and rate, in the format that the extension names.

    `read_series` gives each back exactly. Only `.npy` holds neither the names nor the rate.
    """
    fs, readers = option_rate(fs).hertz, _checked(columns, series_format(path))
    _write(path, _SeriesTable(readers, len(next(iter(columns.values()))), fs))


def save_series(path: str | os.PathLike[str], series: Series, name: str, *, shows_progress: bool = False) -> None:
    """Write a series of any length piece by piece, with its start and its unit. Only `.mat` needs all of it at once."""
    suffix, unit = series_format(path), series.unit if _PLAIN_UNIT.fullmatch(series.unit) else ""
    if series.unit and (not unit or suffix in (".npy", ".npz", ".mat")):
        warn(f"{Path(path).name} does not hold the unit, {series.unit}")
    with progress(shows_progress, len(series), "samples written") as advance:
        _write(path, _SeriesTable({name: series.read}, len(series), series.fs, series.start, unit, advance))


def _checked(columns: Mapping[str, np.ndarray], suffix: str) -> dict[str, Reader]:
    arrays = {name: np.asanyarray(values) for name, values in columns.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or any(a.ndim != 1 or a.size < 2 or a.dtype.kind not in "iuf" for a in arrays.values()):
        raise InputError("the columns to write must be real, one-dimensional, and of one length of 2 or more")
    if suffix == ".npy" and len(arrays) > shapes.pop()[0]:
        raise InputError("a .npy file needs at least as many samples as columns; use .npz")
    allowed = r"[A-Za-z][A-Za-z0-9_]{0,62}" if suffix == ".mat" else r"""[^\W\d][^\x00-\x1f"'#/=:]*(?<! )"""
    if suffix in SEPARATORS:
        allowed = allowed.replace("#/", "#")
    for name in arrays if suffix != ".npy" else ():
        reserved = name.lower() == "time" or attribute_rates({name: 1.0}) or cell_kind(name) != "text"
        if reserved or not re.fullmatch(allowed, name):
            raise InputError(f"{name!r} cannot name a column of a {suffix} file; choose another name")
    return {name: AsFloats(Slices(array), name) for name, array in arrays.items()}


def _write(path: str | os.PathLike[str], table: _SeriesTable) -> None:
    suffix = series_format(path)
    with atomic_path(path) as temporary:
        if suffix in SEPARATORS:
            _write_text(temporary, table, SEPARATORS[suffix], compress=Path(path).name.lower().endswith(".gz"))
        else:
            _write_binary(temporary, table, suffix)


def _write_text(path: Path, table: _SeriesTable, separator: str, *, compress: bool) -> None:
    """The times count from a date in the header, or else are those of the series' own clock."""
    titles = ("time", *(f"{name} ({table.unit})" if table.unit else name for name in table.readers))
    names, time = [name if name.isidentifier() else f'"{name}"' for name in titles], table.start and table.start.time()
    dated, zero = f"# start: {time.date}\n" if time and time.date else "", (time and time.stamp) or 0.0
    with gzip.open(path, "wb", compresslevel=4) if compress else path.open("wb") as file:
        file.write(f"# fs = {table.fs:#.17g} Hz\n{dated}{separator.join(names)}\n".encode())
        for first, values in table.pieces(*table.readers):
            times = zero + np.arange(first, first + len(values)) / table.fs
            for start in range(0, len(values), _ROWS_AT_ONCE):
                pieces = (column[start : start + _ROWS_AT_ONCE] for column in (times, *values.T))
                rows = zip(*(map(repr, piece.tolist()) for piece in pieces), strict=True)
                file.write(("\n".join(map(separator.join, rows)) + "\n").encode())


def _write_array(file: IO[bytes], table: _SeriesTable, *names: str) -> None:
    shape = (table.length, len(names)) if len(names) > 1 else (table.length,)
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for _, values in table.pieces(*names):
        file.write(values.astype("<f8", copy=False).tobytes())


def _write_binary(path: Path, table: _SeriesTable, suffix: str) -> None:
    with path.open("w+b") as file:
        if suffix == ".npy":
            _write_array(file, table, *table.readers)
        elif suffix == ".npz":
            with zipfile.ZipFile(file, "w") as archive:
                for name in table.readers:
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        _write_array(member, table, name)
                for name, value in table.attributes().items():
                    with archive.open(f"{name}.npy", "w") as member:
                        np.lib.format.write_array(member, np.array(value), allow_pickle=False)
        elif suffix == ".mat":
            from scipy.io import savemat

            arrays = {name: read(0, table.length) for name, read in table.readers.items()}
            savemat(file, arrays | table.attributes(), oned_as="column", long_field_names=True)
        else:
            import h5py

            with h5py.File(file, "w", track_order=True) as group:
                for name in table.readers:
                    dataset = group.create_dataset(name, (table.length,), float)
                    dataset.attrs.update(table.attributes() | ({"unit": table.unit} if table.unit else {}))
                    for first, values in table.pieces(name):
                        dataset[first : first + len(values)] = values[:, 0]
