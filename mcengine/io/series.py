"""An evenly sampled series that is read piece by piece."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.results import NOT_IN_JSON
from mcengine.io.conversion import Conversion
from mcengine.io.instants import Instant, Time
from mcengine.io.piece_times import Lags

Reader = Callable[[int, int], np.ndarray]
"""Gives the items from `start` up to `stop`, both within range."""


def column_words(title: str) -> str:
    """`column 'x'` for a name; the title of a column without one, such as `column 2`, as it is."""
    return title if title.startswith("column ") else f"column {title!r}"


@dataclass(frozen=True)
class Provenance:
    """What was read, as every result on measured data tells it. A field is None where the source does not tell.

    `unit` is that of the series which the result describes, after any conversion. `minus` names a channel that was
    subtracted.
    """

    source: str
    column: str | None
    unit: str | None
    fs: float
    fs_origin: str
    start: Time | None
    minus: str | None = field(default=None, kw_only=True)
    conversion: Conversion = field(default=Conversion(), kw_only=True, metadata=NOT_IN_JSON, repr=False, compare=False)

    def __str__(self) -> str:
        column = f", {column_words(self.column)}" if self.column else ""
        column += f" minus {self.minus!r}" if self.minus else ""
        unit = f" in {self.unit}" if self.unit and self.unit not in column else ""
        unit = f", converted{f' to {self.unit}' * bool(self.unit)}" if self.conversion.changed else unit
        start = f"; starts at {self.start}" if self.start and self.start.stamp != 0 else ""
        return f"{self.source}{column}{unit}; {self.fs:.10g} Hz from {self.fs_origin}{start}"


@dataclass(frozen=True, eq=False)
class Series:
    """Samples on a regular grid of `fs` Hz, as `read_series` gives them.

    `name` is for labels: that of the file, which is `label`, and the `column`. `fs_origin` tells where the rate
    came from. `skipped` counts the samples of the `files` before this part of them.
    """

    fs: float
    name: str
    _length: int = field(repr=False)
    _reader: Reader = field(repr=False)
    label: str = field(default="", repr=False)
    column: str = ""
    unit: str = ""
    fs_origin: str = "the series"
    start: Instant | None = field(default=None, repr=False)
    files: tuple[str, ...] = field(default=(), repr=False)
    skipped: int = field(default=0, repr=False)
    _lags: Lags | None = field(default=None, repr=False)
    minus: str = field(default="", kw_only=True, repr=False)
    _conversion: Conversion = field(default=Conversion(), kw_only=True, repr=False)

    def time(self, seconds: float = 0.0) -> Time | None:
        """The date or GPS time so many seconds after the first sample; None if the source tells no times."""
        return self.start.after(seconds).time() if self.start else None

    @property
    def provenance(self) -> Provenance:
        """The column, the rate and its origin, and the start."""
        source, conversion = self.label or self.name, self._conversion
        unit = (self.unit if conversion.unit is None else conversion.unit) or None
        column, minus = self.column or None, self.minus or None
        return Provenance(
            source, column, unit, self.fs, self.fs_origin, self.time(), minus=minus, conversion=conversion
        )

    def __len__(self) -> int:
        return self._length

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(), dtype)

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
class Multiplied:
    """A reader that gives another's numbers times a factor."""

    reader: Reader
    factor: float

    def __call__(self, start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.reader(start, stop) * self.factor


def rescaled(series: Series, factor: float, unit: str) -> Series:
    """The series times a factor, which takes it to this unit."""
    return replace(series, unit=unit, _reader=series._reader if factor == 1 else Multiplied(series._reader, factor))


@dataclass(frozen=True)
class AsFloats:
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
