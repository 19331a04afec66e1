"""NumPy's .npz archives."""

import functools
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile, reading

_HEADERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}
_CACHED_ARRAYS = 2  # arrays that stay in memory: a channel and its times
_LARGE = 2**20  # bytes, from which an array is read only when it is needed


@dataclass(frozen=True)
class _Member:
    """An array that is loaded when it is sliced, so that an archive of many channels need not fit in memory."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[str], np.ndarray]

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.load(self.name)[index]


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        try:
            return np.lib.format.read_array(member, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            return np.empty(2, dtype=object)  # listed as text, never unpickled


def read_archive(archive: zipfile.ZipFile, names: Sequence[str], source: InputFile) -> ColumnTable:
    """The table of these members, which are .npy files."""

    @functools.lru_cache(maxsize=_CACHED_ARRAYS)
    def load(name: str) -> np.ndarray:
        with reading(source.label), zipfile.ZipFile(source.file()) as again:
            return _array(again, name)

    def opened(name: str) -> np.ndarray | _Member:
        with archive.open(name) as member:
            if archive.getinfo(name).file_size >= _LARGE and (header := _HEADERS.get(np.lib.format.read_magic(member))):
                shape, _, dtype = header(member)
                if not dtype.hasobject:
                    return _Member(name, shape, dtype, load)
        return _array(archive, name)

    return array_table(source.label, [Dataset(name.removesuffix(".npy"), opened(name)) for name in names])
