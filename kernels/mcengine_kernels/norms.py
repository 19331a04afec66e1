"""Sums over the bins for a bank of models, from which estimators pick their best."""

import numpy as np

from mcengine_kernels.jit import kernel
from mcengine_kernels.simd import convert, full, load, maximum, minimum, store


@kernel
def bank_sums(spectra: np.ndarray, weights: np.ndarray, factors: np.ndarray, corner: float, out: np.ndarray) -> None:
    """For each row of `weights`, a sum over the weighted bins R into out[row], float64 (groups, LANES).

    It is of R itself for a `corner` of 0, and else of Huber's function of R - 1 with that corner;
    an infinite one gives half the sum of squares. Each bin's term counts by its `factors`.
    """
    groups, n = spectra.shape[0], spectra.shape[1]
    for group in range(groups):
        for row in range(weights.shape[0]):
            total = full(0.0, np.float64)
            for k in range(n):
                value = load(spectra, group * n + k) * weights[row, k]
                if corner:
                    size = maximum(value - 1.0, 1.0 - value)
                    inner = minimum(size, corner)
                    value = inner * (size - inner * 0.5)
                total = total + convert(value, np.float64) * factors[k]
            store(out, row * groups + group, total)
