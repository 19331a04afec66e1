"""HDF5 files, which include netCDF 4 and MATLAB 7.3."""

import contextlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.io.columns import Table
from mcengine.io.formats.arrays import Dataset, array_table
from mcengine.io.formats.source import Source, reading
from mcengine.io.rates import as_text


def read(source: Source) -> Table:
    import h5py

    label = source.label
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
                array = _Hdf5Dataset(source.file(), label, name, node.shape, node.dtype)
                datasets.append(Dataset(name, array, attributes))

    with h5py.File(source.file(), "r") as file:
        visit("", file)
        file.visititems(visit)
    return array_table(label, datasets, groups)


def _hdf5_attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that h5py cannot convert
            value = node.attrs[key]
            if np.asarray(value).dtype.kind != "O":
                attributes[key] = value
    return attributes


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

        with reading(self.label), h5py.File(self.file, "r") as file:
            return file[self.name][index]
