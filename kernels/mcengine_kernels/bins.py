"""Spectra of many averages, straight from one normal number for each bin."""

import numpy as np

from mcengine_kernels.jit import kernel
from mcengine_kernels.simd import fma, full, load, maximum, store


@kernel
def correlate(factor: np.ndarray, normals: np.ndarray) -> None:
    """Multiply (groups, bins, LANES) in place by a lower band matrix: `factor[k, d]` lies d left of its diagonal."""
    n, width = factor.shape
    for group in range(normals.shape[0]):
        x = normals[group]
        for k in range(n - 1, -1, -1):
            total = full(0.0, np.float32)
            for d in range(min(width, k + 1)):
                total = fma(load(x, k - d), factor[np.uint64(k), np.uint64(d)], total)
            store(x, k, total)


@kernel
def quantiles(terms: np.ndarray, scores: np.ndarray) -> None:
    """Turn normal scores into values, in place. A row of `terms` has ten numbers.

    The score z of a bin is first multiplied by 1 + t0 z_before + t1 z + t2 z_after. Its value is the polynomial
    t3 + t4 z + ... + t8 z⁵, and at least t9.
    """
    n = terms.shape[0]
    for group in range(scores.shape[0]):
        x = scores[group]
        before = here = load(x, 0)
        for k in range(n):
            t, after = terms[np.uint64(k)], load(x, min(k + 1, n - 1))
            z = fma(fma(before, t[0], fma(here, t[1], after * t[2])), here, here)
            value = fma(fma(fma(fma(fma(z, t[8], t[7]), z, t[6]), z, t[5]), z, t[4]), z, t[3])
            store(x, k, maximum(value, t[9]))
            before, here = here, after
