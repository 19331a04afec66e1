"""Tell a file's format by its content, and open it as a table."""

import contextlib
import io
import os
import posixpath
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mcengine.errors import InputError, McengineError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.decoding import decompress
from mcengine.io.rates import as_text
from mcengine.io.table import Table
from mcengine.io.text import read_text

Format = Literal["npy", "npz", "hdf5", "mat", "text"]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 4104
_MAPPED_BYTES = 1 << 24
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"TDSm": "a TDMS file",
    b"IGWD": "a GWF frame file",
    b"RIFF": "a WAV file",
    b"CDF\x01": "a netCDF 3 file",
    b"CDF\x02": "a netCDF 3 file",
}


def detect_format(head: bytes) -> Format:
    """The format of a file that begins with these bytes."""
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    # HDF5 may follow a block of the writer's own, as in MATLAB 7.3.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    return "mat" if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI") else "text"


def open_table(source: str | os.PathLike[str]) -> Table:
    """The table in a file or a Zarr folder. Large binary datasets stay on disk."""
    label = os.path.basename(os.path.normpath(source))
    with _reading(os.fspath(source)):
        path = Path(source).expanduser().absolute()
        if path.is_dir():
            return _zarr_table(path, label)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            if file.seekable():
                if detect_format(head) == "npy":
                    return array_table(label, [Dataset("", _NpyFile.open(path))])
                if detect_format(head) == "hdf5":
                    return _hdf5_table(path, label)
                file.seek(0)
                head = b""
            data = decompress(head + file.read())
        for magic, what in _FOREIGN.items():
            if data.startswith(magic):
                raise InputError(f"{label} is {what}, which cannot be read; export it as CSV or HDF5")
        found = detect_format(data[:_HEAD_BYTES])
        if found != "text":
            return _IN_MEMORY[found](io.BytesIO(data), label)
    return read_text(data, label)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """Name the file in whatever a library raises; each has its own errors for a damaged file."""
    try:
        yield
    except (McengineError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise InputError(f"cannot read {name}: {os.strerror(error.errno)}") from error
        raise InputError(f"cannot read {name}, which may be damaged or cut off: {error}") from error


@dataclass(frozen=True)
class _NpyFile:
    """An array that is mapped a piece at a time, since mapped pages stay resident."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def open(cls, path: Path) -> "_NpyFile":
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if "Python objects" in str(error):
                raise InputError(f"{path.name} holds pickled objects; save an array of numbers") from None
            raise
        return cls(path, array.shape, array.dtype)

    def _piece(self, index: tuple[Any, ...]) -> np.ndarray:
        with _reading(self.path.name):
            return np.array(np.load(self.path, mmap_mode="r", allow_pickle=False)[index])

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        axis = next((i for i, item in enumerate(index) if isinstance(item, slice)), None)
        if axis is None:
            return self._piece(index)
        start, stop = index[axis].start, index[axis].stop
        rows = max(1, _MAPPED_BYTES * self.shape[axis] // (int(np.prod(self.shape)) * self.dtype.itemsize))
        values = np.empty(stop - start, self.dtype)
        for first in range(start, stop, rows):
            piece = self._piece((*index[:axis], slice(first, min(first + rows, stop)), *index[axis + 1 :]))
            values[first - start : first - start + rows] = piece
        return values


@dataclass(frozen=True)
class _Hdf5Dataset:
    """A dataset whose file is open only while it is read."""

    file: Path | io.BytesIO
    label: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        import h5py

        with _reading(self.label), h5py.File(self.file, "r") as file:
            return file[self.name][index]


@dataclass(frozen=True)
class _ZarrArray:
    array: Any
    label: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with _reading(self.label):
            return self.array[index]


def _hdf5_attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that h5py cannot convert
            value = node.attrs[key]
            if np.asarray(value).dtype.kind != "O":
                attributes[key] = value
    return attributes


def _hdf5_table(source: Path | io.BytesIO, label: str) -> Table:
    import h5py

    datasets: list[Dataset] = []
    groups: dict[str, dict[str, Any]] = {}

    def visit(name: str, node: Any) -> None:
        attributes = _hdf5_attributes(node)
        if "pandas_type" in attributes:
            raise InputError(f"{label} is in pandas' own layout; pass the DataFrame, or export it as CSV")
        if isinstance(node, h5py.Group):
            groups[name] = attributes
        elif isinstance(node, h5py.Dataset) and node.shape is not None and not name.startswith("#"):
            matlab_class = as_text(attributes.get("MATLAB_class", "double"))
            is_numeric = matlab_class in ("double", "single") or "int" in matlab_class
            bare_dimension = as_text(attributes.get("NAME")).startswith("This is a netCDF dimension")
            if is_numeric and not bare_dimension and "MATLAB_empty" not in attributes:
                array = _Hdf5Dataset(source, label, name, node.shape, node.dtype)
                datasets.append(Dataset(name, array, attributes))

    with h5py.File(source, "r") as file:
        visit("", file)
        file.visititems(visit)
    return array_table(label, datasets, groups)


def _zarr_table(path: Path, label: str) -> Table:
    if not any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise InputError(f"{label} is a folder, and no Zarr store; name a file in it")
    import zarr

    datasets: list[Dataset] = []
    groups: dict[str, dict[str, Any]] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, zarr.Group):
            groups[name] = dict(node.attrs)
            for key, member in sorted(node.members(), key=lambda item: item[0]):
                visit(posixpath.join(name, key), member)
        else:
            attributes = dict(node.attrs)
            if "_ARRAY_DIMENSIONS" in attributes:  # xarray's mark for missing values in format 2
                attributes.setdefault("_FillValue", node.metadata.fill_value)
            datasets.append(Dataset(name, _ZarrArray(node, label, node.shape, node.dtype), attributes))

    is_group = (path / ".zgroup").is_file()
    root = zarr.open_group(path, mode="r", use_consolidated=False) if is_group else zarr.open(path, mode="r")
    visit("", root)
    return array_table(label, datasets, groups)


def _npy_table(file: io.BytesIO, label: str) -> Table:
    return array_table(label, [Dataset("", np.load(file, allow_pickle=False))])


def _npz_table(file: io.BytesIO, label: str) -> Table:
    datasets = []
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{label} is a spreadsheet or a zip archive; save the table as CSV, or unpack it")
        for name in names:
            with archive.open(name) as member:
                try:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    array = np.empty(2, dtype=object)  # listed as text, never unpickled
            datasets.append(Dataset(name.removesuffix(".npy"), array))
    return array_table(label, datasets)


def _mat_table(file: io.BytesIO, label: str) -> Table:
    from scipy.io import loadmat

    def flatten(variables: Mapping[str, Any], group: str) -> Iterator[Dataset]:
        for name, value in variables.items():
            if isinstance(value, dict):
                yield from flatten(value, posixpath.join(group, name))
            elif not name.startswith("__") and isinstance(value, np.ndarray | np.generic | int | float):
                yield Dataset(posixpath.join(group, name), np.asarray(value))

    return array_table(label, list(flatten(loadmat(file, simplify_cells=True), "")))


_IN_MEMORY: dict[Format, Callable[[io.BytesIO, str], Table]] = {
    "npy": _npy_table,
    "npz": _npz_table,
    "hdf5": _hdf5_table,
    "mat": _mat_table,
}
