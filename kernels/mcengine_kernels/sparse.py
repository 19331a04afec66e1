"""A sparse matrix times rows of lanes: the step from independent normals to correlated ones."""

from typing import NamedTuple

import numpy as np

from mcengine_kernels.jit import kernel
from mcengine_kernels.simd import fma, full, load, store


class Sparse(NamedTuple):
    """Compressed rows, each with the place of its result."""

    targets: np.ndarray  # int64 (rows,)
    offsets: np.ndarray  # int64 (rows + 1,): where each row's entries start
    columns: np.ndarray  # uint32 (entries,)
    weights: np.ndarray  # float32 (entries,)


@kernel
def multiply(matrix: Sparse, values: np.ndarray, out: np.ndarray) -> None:
    """Write the products to their rows of `out`. Both arrays are float32 (groups, rows, LANES)."""
    columns, weights = matrix.columns, matrix.weights
    for group in range(values.shape[0]):
        x, y = values[group], out[group]
        for row in range(matrix.targets.size):
            i, stop = matrix.offsets[row], matrix.offsets[row + 1]
            a = b = c = d = full(0.0, np.float32)  # four sums, so that none waits for its last step
            while i + 4 <= stop:
                a = fma(load(x, columns[np.uint64(i)]), weights[np.uint64(i)], a)
                b = fma(load(x, columns[np.uint64(i + 1)]), weights[np.uint64(i + 1)], b)
                c = fma(load(x, columns[np.uint64(i + 2)]), weights[np.uint64(i + 2)], c)
                d = fma(load(x, columns[np.uint64(i + 3)]), weights[np.uint64(i + 3)], d)
                i += 4
            while i < stop:
                a = fma(load(x, columns[np.uint64(i)]), weights[np.uint64(i)], a)
                i += 1
            store(y, matrix.targets[row], (a + b) + (c + d))
