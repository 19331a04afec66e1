"""Arrays laid out for the kernels, in memory that is used again.

Dask's nanny tells malloc to return freed memory at once. Every batch would then fault its pages in
anew, which costs two fifths of the time.
"""

import collections
import math
import weakref

import numpy as np

from mcengine_kernels import LANES

_CACHE_LINE = 64
_POOLED = range(2**15, 2**23)  # bytes
_MOST_SPARE = 16  # of one size, which is a power of two

_spare: dict[int, collections.deque[bytearray]] = collections.defaultdict(lambda: collections.deque(maxlen=_MOST_SPARE))


def _memory(size: int) -> np.ndarray:
    if size not in _POOLED:
        return np.empty(size, np.uint8)
    size = 1 << (size - 1).bit_length()
    try:
        memory = _spare[size].pop()
    except IndexError:
        memory = bytearray(size)
    owner = np.frombuffer(memory, np.uint8)  # every view keeps this array alive
    weakref.finalize(owner, _spare[size].append, memory)
    return owner


def rows(*shape: int) -> np.ndarray:
    """An uninitialised float32 array of shape (*shape, LANES) whose rows do not straddle cache lines."""
    size = 4 * math.prod(shape) * LANES
    raw = _memory(size + _CACHE_LINE)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(np.float32).reshape(*shape, LANES)
