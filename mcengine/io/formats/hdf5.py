"""HDF5 files, which include netCDF 4 and MATLAB 7.3."""

import contextlib
import dataclasses
import functools
import importlib.util
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.astropy_files import column_units, needs_astropy, restored_datasets
from mcengine.io.formats.matlab import require_numbers
from mcengine.io.formats.source import InputFile, reading, require_library
from mcengine.io.marks import FILL, netcdf_fill
from mcengine.io.metadata import as_text
from mcengine.io.series import Slices

_ASTROPY_HEADER = ".__table_column_meta__"
_FIRST_PLUGIN = 256  # the filters below it are part of HDF5
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP", 32015: "Zstandard"}
_FILTERS |= {32017: "SZ", 32018: "FCIDECOMP", 32024: "SZ3", 32026: "Blosc2"}
_MAX_NODES = 200_000  # links can make a small file a very large tree


def read(source: InputFile) -> ColumnTable:
    datasets: list[Dataset] = []
    groups: dict[str, dict[str, Any]] = {}
    broken: list[Column] = []
    has_objects = False
    with h5py.File(source.file(), "r") as file:
        for count, (name, node) in enumerate(_walk(file, "", ())):
            if count > _MAX_NODES:
                raise InputError(f"{source.label} has over {_MAX_NODES:,} datasets and groups; copy out the series")
            if isinstance(node, str):
                refuse = functools.partial(_refuse, f"{source.label}: {name} is a link to {node}, which is not there")
                broken.append(Column(name, "empty", 0, Slices(()), load=refuse))
                continue
            attributes = _attributes(node)
            if "pandas_type" in attributes:
                raise InputError(f"{source.label} is in pandas' own layout; pass the DataFrame, or export it as CSV")
            has_objects |= "MATLAB_object_decode" in attributes
            if isinstance(node, h5py.Group):
                groups[name] = attributes
            elif isinstance(node, h5py.Dataset) and _holds_data(name, node, attributes):
                if needs_astropy(header := _astropy_header(node)):
                    groups[name] = attributes
                    datasets += restored_datasets(source.label, node.file, name, format="hdf5", path=node.name)
                else:
                    datasets.append(_dataset(source, name, node, attributes, column_units(header)))
    if has_objects:
        require_numbers(source.label, datasets)
    if broken and not datasets and broken[0].load:
        broken[0].load()
    table = array_table(source.label, datasets, groups)
    return dataclasses.replace(table, columns=[*table.columns, *broken])


def _refuse(message: str) -> NoReturn:
    raise InputError(message)


def _walk(node: Any, name: str, above: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Every node by every path that leads to it; for a link that leads nowhere, where it points."""
    yield name, node
    if not isinstance(node, h5py.Group):
        return
    for key in sorted(key for key in node if not key.startswith("#")):  # MATLAB keeps its own affairs under #
        try:
            member = node[key]
        except (KeyError, RuntimeError):
            link = node.get(key, getlink=True)
            yield posixpath.join(name, key), getattr(link, "filename", None) or link.path
            continue
        if member not in (*above, node):
            yield from _walk(member, posixpath.join(name, key), (*above, node))


def _attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that h5py cannot convert
            value = node.attrs[key]
            if np.asarray(value).dtype.kind != "O" or as_text(value):
                attributes[key] = value
    return attributes


def _holds_data(name: str, node: h5py.Dataset, attributes: dict[str, Any]) -> bool:
    is_numeric = re.fullmatch(r"double|single|u?int\d+", as_text(attributes.get("MATLAB_class", "double")))
    is_bare_dimension = as_text(attributes.get("NAME")).startswith("This is a netCDF dimension")
    is_empty = node.shape is None or "MATLAB_empty" in attributes
    return bool(is_numeric) and not (is_bare_dimension or is_empty or name.endswith(_ASTROPY_HEADER))


def _astropy_header(node: h5py.Dataset) -> str:
    lines = node.file.get(node.name + _ASTROPY_HEADER) if node.dtype.names else None
    return "" if lines is None else b"\n".join(lines[:]).decode()


def _dataset(
    source: InputFile, name: str, node: h5py.Dataset, attributes: dict[str, Any], units: dict[str, str]
) -> Dataset:
    # A fill value of 0 is only HDF5's default, and netCDF counts none for bytes.
    if node.dtype.kind in "iuf" and node.dtype.itemsize > 1 and node.fillvalue:
        attributes[FILL] = node.fillvalue
    elif "_NCProperties" in node.file.attrs:
        attributes |= netcdf_fill(node.dtype, attributes)
    members = {member: {"unit": unit} for member, unit in units.items()}
    dimensions = []
    if "DIMENSION_LIST" in node.attrs:
        dimensions = [posixpath.basename(scales[0].name or "") if len(scales) else "" for scales in node.dims]
    array = _Array(source, name, _full_shape(node), node.dtype)
    return Dataset(name, array, attributes, dimensions, node.is_scale, target=hash(node), members=members)


def _full_shape(node: h5py.Dataset) -> tuple[int, ...]:
    """The shape that netCDF gives a variable: an unlimited dimension is as long as its longest variable."""
    shape = list(node.shape)
    for axis in range(node.ndim):
        if node.maxshape[axis] is not None:
            continue
        scales = [node] if node.is_scale else node.dims[axis].values() if "DIMENSION_LIST" in node.attrs else []
        for scale in scales:
            if "_Netcdf4Dimid" in scale.attrs and scale.ndim == 1:
                users = scale.attrs.get("REFERENCE_LIST", ())
                shape[axis] = max(shape[axis], len(scale), *(node.file[user].shape[at] for user, at in users))
    return tuple(shape)


def _require_filters(label: str, node: h5py.Dataset) -> None:
    """Load the filters that a dataset is packed with, or refuse it by the name of one that is not to be had."""
    settings = node.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if number < _FIRST_PLUGIN or number == h5py.h5z.FILTER_LZF:
            continue
        reason = f"{label}: {node.name.lstrip('/')} is packed with the HDF5 filter {_FILTERS.get(number, number)}"
        if number in _FILTERS and importlib.util.find_spec("hdf5plugin"):
            importlib.import_module("hdf5plugin")  # which registers its filters
        elif not h5py.h5z.filter_avail(number):
            if number in _FILTERS:
                require_library(reason, "hdf5plugin", "hdf5")
            raise InputError(f"{reason} ({as_text(name)[:40]!r}); set HDF5_PLUGIN_PATH, or undo it with h5repack")


@dataclass(frozen=True, eq=False)
class _Array:
    """A dataset whose file is open only while it is read. What was never written is masked."""

    source: InputFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        axis = next((i for i, item in enumerate(index) if isinstance(item, slice)), None)
        with reading(self.source.label):
            boxes = self._written_corners
            with h5py.File(self.source.file(), "r") as file:
                node = file[self.name]
                is_stored = all(isinstance(i, slice) or i < size for i, size in zip(index, node.shape, strict=True))
                values = node[index] if is_stored else np.zeros(() if axis is None else 0, self.dtype)
        if boxes is None or axis is None:
            return values
        start, stop = index[axis].start, index[axis].stop
        for i, item in enumerate(index):
            low, high = (start, stop) if i == axis else (item, item + 1)
            boxes = boxes[(boxes[:, 0, i] < high) & (boxes[:, 1, i] > low)]
        missing = np.ones(stop - start, bool)
        for low, high in boxes[:, :, axis].tolist():
            missing[max(low - start, 0) : high - start] = False
        missing[len(values) :] = True
        return np.ma.array(np.append(values, np.zeros(len(missing) - len(values), values.dtype)), mask=missing)

    @functools.cached_property
    def _written_corners(self) -> np.ndarray | None:
        """The corners of the parts that hold data, as (parts, 2, dimensions); None if all of it does."""
        with h5py.File(self.source.file(), "r") as file:
            node = file[self.name]
            _require_filters(self.source.label, node)
            if node.is_virtual:
                boxes = [self._mapped_corners(node, mapping) for mapping in node.virtual_sources()]
            elif node.chunks is None:
                return None if node.id.get_storage_size() or node.external else np.empty((0, 2, node.ndim), int)
            elif node.id.get_num_chunks() < np.prod(np.ceil(np.divide(node.shape, node.chunks))):
                corners: list[Any] = []
                node.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
                boxes = [(corner, np.add(corner, node.chunks)) for corner in corners]
            elif node.shape != self.shape:
                boxes = [((0,) * node.ndim, node.shape)]
            else:
                return None
            return np.array(boxes, int).reshape(len(boxes), 2, node.ndim)

    def _mapped_corners(self, node: h5py.Dataset, mapping: Any) -> tuple[Any, Any]:
        """The corners of a part of a virtual dataset. HDF5 would give the fill value for one that is gone."""
        if "%b" in mapping.file_name + mapping.dset_name:  # a pattern, which covers as much as it finds
            return (0,) * node.ndim, node.shape
        if not _source_exists(node.file, mapping.file_name, mapping.dset_name):
            raise InputError(
                f"{self.source.label}: {self.name} is a virtual dataset, and its source {mapping.dset_name} "
                f"in {mapping.file_name} is not there; put that file beside it"
            )
        try:
            first, last = mapping.vspace.get_select_bounds()
        except (RuntimeError, ValueError):  # it has no end
            return (0,) * node.ndim, node.shape
        return first, np.add(last, 1)


def _source_exists(file: h5py.File, name: str, dataset: str) -> bool:
    if name == ".":
        return dataset in file
    if file.driver == "fileobj":
        return False
    folder = Path(file.filename).parent
    for path in (folder / name, Path(name), folder / Path(name).name):  # where HDF5 looks
        if path.is_file():
            with h5py.File(path, "r") as other:
                return dataset in other
    return False
