"""Runs of samples that are far smoother than the noise around them."""

import numpy as np

from mcengine_kernels.jit import kernel


@kernel
def count_quiet_runs(x: np.ndarray, tolerance: float, counts: np.ndarray) -> None:
    """Count the runs of fourth differences within the tolerance, by their length. The last count takes all longer ones.

    The first count means nothing.
    """
    run, last = 0, counts.size - 1
    for i in range(x.size - 4):
        n = np.uint64(i)
        a, b, c, d, e = x[n], x[n + np.uint64(1)], x[n + np.uint64(2)], x[n + np.uint64(3)], x[n + np.uint64(4)]
        a, b, c, d = b - a, c - b, d - c, e - d
        a, b, c = b - a, c - b, d - c
        if abs((c - b) - (b - a)) <= tolerance:
            run += 1
        elif run:
            counts[min(run, last)] += 1
            run = 0
    counts[min(run, last)] += 1
