"""The parts of synthesis and of WOSA that lie around the FFTs. They take float32 or float64."""

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import convert, fma, full, lane_numbers, lane_sum, load_at


@kernel
def colour(normals: np.ndarray, amplitude: np.ndarray, out: np.ndarray) -> None:
    """Fourier coefficients of coloured noise, with real and imaginary parts interleaved."""
    for i in range(out.shape[0]):
        for j in range(amplitude.size):
            out[i, j] = normals[i, j] * amplitude[j]


@part
def _trend(x: np.ndarray) -> tuple[float, float]:
    """The least-squares line through x - x[0], as its middle value and its slope."""
    # Taking x[0] off first is exact for a large offset, which would otherwise swamp the sums.
    n, origin = x.size, np.float64(x[0])
    middle, whole = (n - 1) / 2, n - n % LANES
    time = convert(lane_numbers(), np.float64) - middle
    sums = moments = full(0.0, np.float64)
    for i in range(0, whole, LANES):
        value = convert(load_at(x, i), np.float64) - origin
        sums, moments, time = sums + value, fma(value, time, moments), time + LANES
    total, moment = lane_sum(sums), lane_sum(moments)
    for i in range(whole, n):
        total += x[i] - origin
        moment += (x[i] - origin) * (i - middle)
    return total / n, moment * 12 / (n * (np.float64(n) * n - 1))


@kernel
def window_segments(series: np.ndarray, starts: np.ndarray, window: np.ndarray, order: int, out: np.ndarray) -> None:
    """Cut out[i, s] from series[i] at starts[s], take off `order` polynomials (0 to 2), and window it."""
    n = window.size
    for i in range(series.shape[0]):
        for s in range(starts.size):
            x, y = series[i][starts[s] : starts[s] + n], out[i, s]
            origin = level = slope = 0.0
            if order:
                origin = np.float64(x[0])
                level, slope = _trend(x)
            if order == 2:
                level -= slope * (n - 1) / 2
                for t in range(n):
                    y[t] = ((x[t] - origin) - (level + slope * np.int32(t))) * window[t]
            else:
                for t in range(n):
                    y[t] = ((x[t] - origin) - level) * window[t]


@kernel
def add_power(transforms: np.ndarray, bins: np.ndarray, out: np.ndarray) -> None:
    """Add to out[i, k] the power of bin bins[k] in all the segments transforms[i, :]."""
    for i in range(transforms.shape[0]):
        for s in range(transforms.shape[1]):
            for k in range(bins.size):
                z = transforms[i, s, np.uint64(bins[k])]
                out[i, k] += np.float64(z.real) ** 2 + np.float64(z.imag) ** 2
