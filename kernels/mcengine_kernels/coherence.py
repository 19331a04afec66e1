"""The multiple coherence of one channel with several, from the DFTs of their segments."""

from typing import Any

import numpy as np

from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import fma, full, imag, join, load_complex, maximum, real, store, times_i

_TINY = 1e-30  # a power that stands in for 0, so that every quotient and logarithm is finite


@part
def _power(channel: np.ndarray, start: int, stop: int) -> Any:
    zero = full(0.0, np.float32)
    squares = join(zero, zero)
    for s in range(start, stop):
        z = load_complex(channel, s)
        squares = fma(z, z, squares)
    return maximum(real(squares) + imag(squares), _TINY)


@part
def _subtract(witness: np.ndarray, power: Any, channel: np.ndarray, start: int, stop: int) -> None:
    """Take from the channel its projection on the witness."""
    zero = full(0.0, np.float32)
    along = across = join(zero, zero)
    for s in range(start, stop):
        x, y = load_complex(witness, s), load_complex(channel, s)
        along, across = fma(x, y, along), fma(times_i(x), y, across)
    a, b = (zero - real(along) - imag(along)) / power, (zero - real(across) - imag(across)) / power
    for s in range(start, stop):
        x = load_complex(witness, s)
        store(channel, s, fma(x, join(a, a), fma(times_i(x), join(b, b), load_complex(channel, s))))


@kernel
def unexplained(transforms: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """One less the coherence of the last channel with all the others, into `out`, (groups, bins, LANES).

    `transforms` is (channels, groups, bins times segments, 2, LANES), and is overwritten. Bin k averages its first
    `counts[k]` segments. The witnesses are taken out one by one (modified Gram-Schmidt), so the result keeps its
    precision where the coherence is close to 1.
    """
    last, n = transforms.shape[0] - 1, counts.size
    segments = transforms.shape[2] // n
    for group in range(out.shape[0]):
        for k in range(n):
            start = k * segments
            stop = start + counts[np.uint64(k)]
            whole = _power(transforms[last, group], start, stop)
            for i in range(last):
                power = _power(transforms[i, group], start, stop)
                for j in range(i + 1, last + 1):
                    _subtract(transforms[i, group], power, transforms[j, group], start, stop)
            store(out, group * n + k, maximum(_power(transforms[last, group], start, stop) / whole, _TINY))
