"""The search of groups of spectra for a run of points that is off, and the sums behind their tilt.

`values` is float32 (groups, points, LANES). Runs are given as arrays, so the points may be of any kind.
"""

from typing import Any

import numpy as np

from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import bits, convert, fma, full, load, maximum, minimum, sqrt, store

_ONE_BITS, _SQRT_HALF_BITS, _SIGN_BIT = 0x3F800000, 0x3F3504F3, 0x80000000
_SMALLEST = 1e-30  # mean of a run, so that its logarithm is finite


@part
def _deviance(m: Any) -> Any:
    """m - 1 - ln m, which keeps its relative precision near 1."""
    # m = 2^e u with u in [1/sqrt 2, sqrt 2). Then ln u = 2 artanh s for s = (u-1)/(u+1), and u - 1 - 2 s = (u-1) s.
    shifted = bits(m) + (_ONE_BITS - _SQRT_HALF_BITS)
    minus_e = convert(127 - (shifted >> 23), np.float32)
    u = bits((shifted & 0x7FFFFF) + _SQRT_HALF_BITS)
    s = (u - 1.0) / (u + 1.0)
    s2 = s * s
    near = s * ((u - 1.0) - s2 * fma(fma(s2, 2 / 7, 2 / 5), s2, 2 / 3))
    return fma(minus_e, np.log(2.0), m - u) + near


@part
def _accumulate(values: np.ndarray, gains: np.ndarray, sums: np.ndarray) -> None:
    total = full(0.0, np.float64)
    store(sums, 0, total)
    for k in range(gains.size):
        total = total + convert(load(values, k) * gains[np.uint64(k)], np.float64)
        store(sums, k + 1, total)


@part
def _mean(values: np.ndarray, gains: np.ndarray, sums: np.ndarray, start: int, stop: int, norm: float) -> Any:
    # One point alone may be smaller than the rounding of the sums.
    if stop - start == 1:
        total = load(values, start) * gains[np.uint64(start)]
    else:
        total = convert(load(sums, stop) - load(sums, start), np.float32)
    return maximum(total * norm, _SMALLEST)


@kernel
def extreme_scores(
    values: np.ndarray,
    others: np.ndarray,
    gains: np.ndarray,
    runs: np.ndarray,
    laws: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """The highest score of any run into out[0], and minus the lowest into out[1].

    A row of `runs` is (start, stop), and that of `laws` is (norm, a, b, offset). The run's mean m is the norm times the
    sum of `values` times `gains`, and its score is offset ± sqrt(2 a (m - 1 - ln m)), with the sign of m - 1. If there
    are `others`, b times the same function of their mean is added to a times that. `sums` is float64 scratch of shape
    (2, points + 1, LANES).
    """
    paired, first, second = others.shape[0] > 0, sums[0], sums[sums.shape[0] - 1]
    for group in range(values.shape[0]):
        mine, theirs = values[group], others[group] if paired else values[group]
        _accumulate(mine, gains, first)
        if paired:
            _accumulate(theirs, gains, second)
        highest, lowest = full(-np.inf, np.float32), full(np.inf, np.float32)
        for i in range(runs.shape[0]):
            j = np.uint64(i)
            start, stop, norm = runs[j, 0], runs[j, 1], laws[j, 0]
            m = _mean(mine, gains, first, start, stop, norm)
            deviance = _deviance(m) * laws[j, 1]
            if paired:
                deviance = fma(_deviance(_mean(theirs, gains, second, start, stop, norm)), laws[j, 2], deviance)
            score = bits(bits(sqrt(maximum(deviance + deviance, 0.0))) | (bits(m - 1.0) & _SIGN_BIT)) + laws[j, 3]
            highest, lowest = maximum(highest, score), minimum(lowest, score)
        store(out, group, convert(highest, np.float64))
        store(out, values.shape[0] + group, 0.0 - convert(lowest, np.float64))


@kernel
def two_sums(values: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """The sums of the values under both rows of `weights`, into float64 (2, groups, LANES)."""
    n = values.shape[1]
    for group in range(values.shape[0]):
        first = second = full(0.0, np.float64)
        for k in range(n):
            x = convert(load(values, group * n + k), np.float64)
            first, second = fma(x, weights[0, np.uint64(k)], first), fma(x, weights[1, np.uint64(k)], second)
        store(out, group, first)
        store(out, values.shape[0] + group, second)
