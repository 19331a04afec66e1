"""Arrays laid out for the kernels."""

import math

import numpy as np

from mcengine_kernels import LANES

_CACHE_LINE = 64


def rows(*shape: int) -> np.ndarray:
    """An uninitialised float32 array of shape (*shape, LANES) whose rows do not straddle cache lines."""
    size = math.prod(shape) * LANES
    raw = np.empty(size + _CACHE_LINE // 4, np.float32)
    skip = -raw.ctypes.data % _CACHE_LINE // 4
    return raw[skip : skip + size].reshape(*shape, LANES)
