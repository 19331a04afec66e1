"""Short DFTs of complex vectors, for the sum over the segments of the band route.

Stockham's self-sorting transform, with the sign of an inverse one, for lengths made of 2, 3 and 5.
Element r of transform b lies at r * batch + b, before and after.
"""

import functools
from typing import Any

import numpy as np

from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import fma, load_complex, store, times_i

_SIN3 = np.sin(2 * np.pi / 3)
_COS5, _COS25 = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN5, _SIN25 = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


@functools.lru_cache(maxsize=8)
def twiddles(length: int) -> np.ndarray:
    """The roots of unity as float32 (length, 2)."""
    angle = 2 * np.pi * np.arange(length) / length
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)


@part
def _put(work: np.ndarray, index: int, z: Any, roots: np.ndarray, root: int) -> None:
    if root:
        z = fma(times_i(z), roots[np.uint64(root), 1], z * roots[np.uint64(root), 0])
    store(work, index, z)


@kernel
def transform(work: np.ndarray, batch: int, roots: np.ndarray) -> int:
    """Transform the first half of `work`, using the second; returns where the result starts."""
    n, stride, turn = roots.shape[0], batch, 1
    source, target = 0, n * batch
    while n > 1:
        radix = 4 if n % 4 == 0 else 5 if n % 5 == 0 else 3 if n % 3 == 0 else 2
        n = n // 4 if radix == 4 else n // 5 if radix == 5 else n // 3 if radix == 3 else n // 2
        gap = n * stride
        for q in range(n):
            w = q * turn
            for t in range(stride):
                i, o = source + q * stride + t, target + radix * q * stride + t
                a, b = load_complex(work, i), load_complex(work, i + gap)
                if radix == 4:
                    c, d = load_complex(work, i + 2 * gap), load_complex(work, i + 3 * gap)
                    a, c, b, d = a + c, a - c, b + d, times_i(b - d)
                    store(work, o, a + b)
                    _put(work, o + stride, c + d, roots, w)
                    _put(work, o + 2 * stride, a - b, roots, 2 * w)
                    _put(work, o + 3 * stride, c - d, roots, 3 * w)
                elif radix == 5:
                    c, d = load_complex(work, i + 2 * gap), load_complex(work, i + 3 * gap)
                    e = load_complex(work, i + 4 * gap)
                    b, e, c, d = b + e, b - e, c + d, c - d
                    store(work, o, a + b + c)
                    near, far = fma(c, _COS25, fma(b, _COS5, a)), fma(c, _COS5, fma(b, _COS25, a))
                    d, e = times_i(fma(d, _SIN25, e * _SIN5)), times_i(fma(d, -_SIN5, e * _SIN25))
                    _put(work, o + stride, near + d, roots, w)
                    _put(work, o + 2 * stride, far + e, roots, 2 * w)
                    _put(work, o + 3 * stride, far - e, roots, 3 * w)
                    _put(work, o + 4 * stride, near - d, roots, 4 * w)
                elif radix == 3:
                    c = load_complex(work, i + 2 * gap)
                    b, c = b + c, times_i(b - c)
                    store(work, o, a + b)
                    a = fma(b, -0.5, a)
                    _put(work, o + stride, fma(c, _SIN3, a), roots, w)
                    _put(work, o + 2 * stride, fma(c, -_SIN3, a), roots, 2 * w)
                else:
                    store(work, o, a + b)
                    _put(work, o + stride, a - b, roots, w)
        stride, turn = stride * radix, turn * radix
        source, target = target, source
    return source
