"""NumPy's .npy files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile, reading

_MAPPED_BYTES = 1 << 24


def read(source: InputFile) -> ColumnTable:
    file = source.file()
    array = _NpyFile.open(file) if isinstance(file, Path) else np.load(file, allow_pickle=False)
    return array_table(source.label, [Dataset("", array)])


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
        with reading(self.path.name):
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
