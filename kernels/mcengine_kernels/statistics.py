"""The KS and IR statistics of groups of spectra.

`spectra` is float32 (groups, bins, LANES), one realization to a lane. `ordered` is the same after
`sort_spectra`, with `buffer_rows(bins)` rows to a group. Results are float64 (groups, LANES).
"""

from typing import Any

import numpy as np

from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import bits, convert, fma, full, load, maximum, minimum, rotate, sqrt, store, where_above
from mcengine_kernels.sorting import run_network


@kernel
def integrate(spectra: np.ndarray, out: np.ndarray) -> None:
    """IR, the sum over the bins, in double precision."""
    n = spectra.shape[1]
    for group in range(spectra.shape[0]):
        total = full(0.0, np.float64)
        for k in range(n):
            total = total + convert(load(spectra, group * n + k), np.float64)
        store(out, group, total)


@kernel
def sort_spectra(spectra: np.ndarray, scale: np.ndarray, schedule: np.ndarray, ordered: np.ndarray) -> None:
    """Multiply bin k by scale[k], and sort each realization."""
    n = spectra.shape[1]
    for group in range(spectra.shape[0]):
        buffer = ordered[group]
        for k in range(n):
            store(buffer, k, load(spectra, group * n + k) * scale[k])
        run_network(buffer, n, schedule)


@part
def _abscissa(x: Any, slope: float, offset: float) -> Any:
    """Twice the Chebyshev variable, which is linear in sqrt(x) and held at the ends of its range."""
    return minimum(maximum(fma(sqrt(x), slope, offset), -2.0), 2.0)


@kernel
def ks_against_law(ordered: np.ndarray, n: int, series: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    """max(F - ECDF) into out[0] (an excess) and max(ECDF - F) into out[1] (a deficit).

    F(x) is the Chebyshev `series` in sqrt(x) on [low, high], so one kernel serves every law, at a
    cost that does not grow with the number of averages. Both sides of each step count.
    """
    slope, offset = np.float32(4 / (high - low)), np.float32(-2 * (high + low) / (high - low))
    step, last = 1 / n, n - 1
    zero = full(0.0, np.float32)
    for group in range(ordered.shape[0]):
        x = ordered[group]
        above, below = full(-1.0, np.float32), full(1.0, np.float32)
        # Clenshaw's recurrence is one long chain, so four of them run side by side.
        for i in range(0, n, 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            t0, t1 = _abscissa(load(x, i), slope, offset), _abscissa(load(x, j), slope, offset)
            t2, t3 = _abscissa(load(x, k), slope, offset), _abscissa(load(x, m), slope, offset)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for term in range(series.size - 1, 0, -1):
                c = series[np.uint64(term)]
                a0, b0 = fma(t0, a0, c - b0), a0
                a1, b1 = fma(t1, a1, c - b1), a1
                a2, b2 = fma(t2, a2, c - b2), a2
                a3, b3 = fma(t3, a3, c - b3), a3
            d0 = fma(t0 * 0.5, a0, (series[0] - i * step) - b0)
            d1 = fma(t1 * 0.5, a1, (series[0] - j * step) - b1)
            d2 = fma(t2 * 0.5, a2, (series[0] - k * step) - b2)
            d3 = fma(t3 * 0.5, a3, (series[0] - m * step) - b3)
            above = maximum(above, maximum(maximum(d0, d1), maximum(d2, d3)))
            below = minimum(below, minimum(minimum(d0, d1), minimum(d2, d3)))
        store(out, group, minimum(maximum(convert(above, np.float64), 0.0), 1.0))
        store(out, ordered.shape[0] + group, minimum(maximum(step - convert(below, np.float64), 0.0), 1.0))


@kernel
def ks_between(
    first: np.ndarray,
    second: np.ndarray,
    n: int,
    neighbour: bool,
    schedule: np.ndarray,
    merged: np.ndarray,
    out: np.ndarray,
) -> None:
    """The two-sample distances of two ordered spectra: `first` in excess into out[0], else out[1].

    With `neighbour`, each lane of `first` meets the next lane of `second`, so one batch of spectra can
    be paired with itself. `merged` is scratch for 2 n rows, and `schedule` merges as many.
    """
    for group in range(first.shape[0]):
        a, b = first[group], second[group]
        # The sign bit is free, so a word holds a value whole and, lowest, the sample it is from.
        for k in range(n):
            other = bits(load(b, k))
            store(merged, n - 1 - k, bits(((rotate(other) if neighbour else other) << 1) | 1))
            store(merged, n + k, bits(bits(load(a, k)) << 1))
        run_network(merged, 2 * n, schedule)
        # The lead of `second` is counted from n, to stay unsigned. Within a tie it does not count.
        lead = most = least = full(n, np.uint32)
        word = bits(load(merged, 0))
        for k in range(1, 2 * n):
            following = bits(load(merged, k))
            lead = lead + (((word & 1) << 1) - 1)
            seen = where_above(following, word | 1, lead, n)
            most, least = maximum(most, seen), minimum(least, seen)
            word = following
        store(out, group, convert(most - n, np.float64) / n)
        store(out, first.shape[0] + group, convert(n - least, np.float64) / n)
