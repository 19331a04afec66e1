"""Arrays laid out for the kernels, in memory that is used again.

Dask's nanny tells malloc to return freed memory at once. Every batch would then fault its pages in
anew, which costs two fifths of the time.
"""

import collections
import math

import numpy as np

from mcengine_kernels import LANES

_ROW = 4 * LANES  # bytes, and a cache line
_FLOAT32 = np.dtype(np.float32).str
_MOST_POOLED = 2**25  # bytes
_MOST_SPARE = 16  # of one size, which is a power of two

Block = tuple[np.ndarray, int]  # memory, and the first address in it that starts a cache line
_spare: dict[int, collections.deque[Block]] = collections.defaultdict(lambda: collections.deque(maxlen=_MOST_SPARE))


class _Lease:
    """The base of an array and of all its views. Its memory becomes spare when the last of them has gone."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        size = 1 << (_ROW * math.prod(shape) - 1).bit_length()
        self._pool = _spare[size] if size <= _MOST_POOLED else collections.deque(maxlen=0)
        try:
            self._block = self._pool.pop()
        except IndexError:
            memory = np.empty((size if size <= _MOST_POOLED else _ROW * math.prod(shape)) + _ROW, np.uint8)
            self._block = memory, memory.ctypes.data + -memory.ctypes.data % _ROW
        self.__array_interface__ = {
            "version": 3,
            "shape": (*shape, LANES),
            "typestr": _FLOAT32,
            "data": (self._block[1], False),
        }

    def __del__(self) -> None:
        if hasattr(self, "_block"):  # unless there was no memory
            self._pool.append(self._block)


def rows(*shape: int) -> np.ndarray:
    """An uninitialised float32 array of shape (*shape, LANES) whose rows do not straddle cache lines."""
    return np.asarray(_Lease(shape))
