"""Zarr stores of format 2 and 3."""

import posixpath
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.io.columns import Table
from mcengine.io.formats.arrays import Dataset, array_table
from mcengine.io.formats.source import reading


def read(path: Path, label: str) -> Table:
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


@dataclass(frozen=True)
class _ZarrArray:
    array: Any
    label: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with reading(self.label):
            return self.array[index]
