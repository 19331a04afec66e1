"""An evenly sampled series that is read piece by piece."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.errors import InputError

Reader = Callable[[int, int], np.ndarray]
"""Gives the items from `start` up to `stop`, both within range."""


@dataclass(frozen=True, eq=False)
class Series:
    """Samples on a regular grid of `fs` Hz, as `read_series` gives them; `name` is for labels."""

    fs: float
    name: str
    _length: int = field(repr=False)
    _reader: Reader = field(repr=False)

    def __len__(self) -> int:
        return self._length

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """A new float64 array of the samples `[start:stop]`, with NaN for each missing one."""
        start, stop, _ = slice(start, stop).indices(self._length)
        return self._reader(start, stop) if stop > start else np.empty(0)


@dataclass(frozen=True, eq=False)
class Slices:
    """The reader of an array in memory, or of anything that is sliced like one."""

    array: Any

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return np.asanyarray(self.array[start:stop])


@dataclass(frozen=True)
class Shifted:
    """A reader that starts `offset` items into another."""

    reader: Reader
    offset: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self.reader(start + self.offset, stop + self.offset)


@dataclass(frozen=True)
class Samples:
    """A reader that gives another's numbers as float64, with NaN for all that is masked or not finite."""

    reader: Reader
    name: str

    def __call__(self, start: int, stop: int) -> np.ndarray:
        raw = self.reader(start, stop)
        values = as_float(raw)
        if raw.dtype.kind in "iu" and raw.dtype.itemsize == 8 and (np.abs(values) >= 2.0**53).any():
            raise InputError(
                f"{self.name} holds integers from 2^53 up, which lose digits as floats: subtract their offset"
            )
        values[np.isinf(values)] = np.nan
        return values


def as_float(raw: np.ndarray) -> np.ndarray:
    """A float64 copy with NaN in place of masked items."""
    values = np.array(raw, dtype=np.float64)
    if type(raw) is not np.ndarray:
        values[np.ma.getmaskarray(raw)] = np.nan
    return values
