"""Many files as the parts of one series, of which only a few are held at a time."""

import dataclasses
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

import cachetools
import numpy as np

from mcengine.common.errors import InputError, repeating
from mcengine.io.formats.paths import split_member
from mcengine.io.series import Series

MOST_HELD = 2**23  # samples, of all the files that stay open
_FEWEST_HELD = 2  # files, however long they are: a piece may reach from one into the next


class _Shelf:
    """The files that were read last. A copy for another process starts empty."""

    def __init__(self, read: Callable[[Any], Series]) -> None:
        self._read, self._lock = read, threading.Lock()
        self._held: cachetools.LRUCache[str, Series] = cachetools.LRUCache(
            MOST_HELD, lambda series: min(len(series), MOST_HELD // _FEWEST_HELD)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shelf, (self._read,)

    def __getitem__(self, path: str) -> Series:
        with self._lock:
            if (series := self._held.get(path)) is None:
                token = repeating.set(True)
                try:
                    series = self._held[path] = self._read(path)
                finally:
                    repeating.reset(token)
            return series


@dataclasses.dataclass(frozen=True)
class _Reopened:
    """The reader of a file that is opened again when its samples are wanted."""

    shelf: _Shelf
    path: str
    length: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        if len(series := self.shelf[self.path]) != self.length:
            raise InputError(f"{series.label} has changed while it was read")
        return series.read(start, stop)


def _stays(item: Any) -> bool:
    """Whether it can be read again, unlike a pipe or an object."""
    return isinstance(item, str | os.PathLike) and ((file := split_member(item)[0]).is_file() or file.is_dir())


def open_in_turn(read: Callable[[Any], Series], items: Sequence[Any]) -> list[Series]:
    """The series of each item. If they are long together, each file is let go as soon as it has been checked."""
    if len(items) == 1 or not all(map(_stays, items)):
        return [read(item) for item in items]
    shelf, parts, released, samples = _Shelf(read), list[Series](), list[Series](), 0
    for item in items:
        part, path = read(item), os.fspath(os.path.join(*split_member(item))).rstrip(os.sep)
        released.append(dataclasses.replace(part, _reader=_Reopened(shelf, path, len(part))))
        parts = [*parts, part] if (samples := samples + len(part)) <= MOST_HELD else []
        del part
    return parts or released
