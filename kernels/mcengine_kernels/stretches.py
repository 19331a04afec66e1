"""What a scan measures in a stretch besides its spectrum, on series of float32 (groups, samples, LANES)."""

import numpy as np

from mcengine_kernels.jit import kernel
from mcengine_kernels.simd import convert, fma, full, load, maximum, sqrt, store


@kernel
def wavelet_level(
    series: np.ndarray, start: int, filters: np.ndarray, smooth: np.ndarray, squares: np.ndarray, place: int
) -> None:
    """One level of a discrete wavelet transform of the samples from `start`, as far as `smooth` has room.

    `filters` is (2, taps), the low pass and the high pass in the order of the samples. The details are squared, and go
    to the rows of `squares` from `place`, unless that is negative.
    """
    for group in range(series.shape[0]):
        x, low, high = series[group], smooth[group], squares[group]
        for i in range(smooth.shape[1]):
            a = b = c = d = full(0.0, np.float32)
            for j in range(0, filters.shape[1], 2):  # the taps are even in number
                even, odd = load(x, start + 2 * i + j), load(x, start + 2 * i + j + 1)
                a, b = fma(even, filters[0, np.uint64(j)], a), fma(odd, filters[0, np.uint64(j + 1)], b)
                c, d = fma(even, filters[1, np.uint64(j)], c), fma(odd, filters[1, np.uint64(j + 1)], d)
            store(low, i, a + b)
            if place >= 0:
                store(high, place + i, (c + d) * (c + d))


@kernel
def standardise(series: np.ndarray, start: int, shift: float, out: np.ndarray) -> None:
    """The samples from `start` in units of their own mean and standard deviation, plus `shift`, and at least 0."""
    n = out.shape[1]
    for group in range(series.shape[0]):
        x, y = series[group], out[group]
        origin, sums, squares = load(x, start), full(0.0, np.float64), full(0.0, np.float64)
        for t in range(n):
            value = convert(load(x, start + t) - origin, np.float64)
            sums, squares = sums + value, fma(value, value, squares)
        mean = convert(sums / n, np.float32)
        scale = 1.0 / sqrt(convert((squares - sums * sums / n) / (n - 1), np.float32))
        for t in range(n):
            store(y, t, maximum(fma(load(x, start + t) - origin - mean, scale, shift), 0.0))
