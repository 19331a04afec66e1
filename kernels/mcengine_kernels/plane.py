"""The two-dimensional KS distance of Fasano and Franceschini (MNRAS 225, 155), on a grid."""

import numpy as np

from mcengine_kernels.jit import kernel
from mcengine_kernels.simd import bits, convert, full, load, maximum, store, where_above


@kernel
def plane_distance(cells: np.ndarray, levels: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """The distance from uniformity of the cells above `levels`; `cells` is (groups, times, bins, LANES).

    Each such point cuts the plane into four quadrants, itself in the first. The distance is the largest
    difference between a quadrant's share of the points and of the cells. `scratch` is (2, bins, LANES).
    """
    times, n = cells.shape[1], cells.shape[2]
    zero, one = full(0.0, np.float32), bits(full(1.0, np.float32))
    left, corner = scratch[0], scratch[1]  # points up to each bin: at any time, and so far
    for group in range(cells.shape[0]):
        level, grid = bits(load(levels, group)), cells[group]
        for k in range(n):
            store(left, k, zero)
            store(corner, k, zero)
        for t in range(times):
            row = zero
            for k in range(n):
                row = row + bits(where_above(bits(load(grid, t * n + k)), level, one, 0))
                store(left, k, load(left, k) + row)
        weight, worst = 1.0 / maximum(load(left, n - 1), 1.0), zero
        for t in range(times):
            row = zero
            for k in range(n):
                row = row + bits(where_above(bits(load(grid, t * n + k)), level, one, 0))
                store(corner, k, load(corner, k) + row)
            early = load(corner, n - 1) * weight - (t + 1) / times
            for k in range(n):
                both = load(corner, k) * weight - (t + 1) * (k + 1) / (times * n)
                low = load(left, k) * weight - (k + 1) / n
                a, b, c, d = both, early - both, low - both, both - early - low
                most = maximum(
                    maximum(maximum(a, 0.0 - a), maximum(b, 0.0 - b)), maximum(maximum(c, 0.0 - c), maximum(d, 0.0 - d))
                )
                worst = maximum(worst, bits(where_above(bits(load(grid, t * n + k)), level, bits(most), 0)))
        store(out, group, convert(worst, np.float64))
