"""Zarr stores of format 2 and 3."""

import posixpath
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.paths import is_zarr
from mcengine.io.formats.source import InputFile, reading
from mcengine.io.marks import FILL


def read(source: InputFile) -> ColumnTable:
    path, label = source.content, source.label
    assert isinstance(path, Path)
    if not is_zarr(path):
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
            dimensions = attributes.get("_ARRAY_DIMENSIONS") or getattr(node.metadata, "dimension_names", None) or ()
            # xarray marks missing values so in format 2. A fill value of 0 is only Zarr's default.
            if node.metadata.fill_value or "_ARRAY_DIMENSIONS" in attributes:
                attributes[FILL] = node.metadata.fill_value
            array = _ZarrArray(node, label, node.shape, node.dtype)
            datasets.append(Dataset(name, array, attributes, [str(dimension) for dimension in dimensions]))

    is_group = (path / ".zgroup").is_file()
    root = zarr.open_group(path, mode="r", use_consolidated=False) if is_group else zarr.open(path, mode="r")
    visit("", root)
    return array_table(label, datasets, groups)


@dataclass(frozen=True)
class _ZarrArray:
    array: Any
    label: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with reading(self.label):
            return self.array[index]
