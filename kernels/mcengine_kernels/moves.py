"""Markov moves of realizations' normals, for rare-event sampling. All arrays are float32 (groups, dimension, LANES)."""

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel
from mcengine_kernels.normals import four_normals
from mcengine_kernels.simd import bits, fma, full, lane_numbers, load, store, where_above


@kernel
def propose(
    normals: np.ndarray, steps: np.ndarray, firsts: np.ndarray, seed: int, stream: int, move: int, out: np.ndarray
) -> None:
    """sqrt(1 - s²) z + s ξ, which leaves standard normals standard, with each group's step s.

    The fresh ξ are counted by `move` and by the number of the lane, from `firsts` for each group.
    """
    dimension = normals.shape[1]
    for group in range(normals.shape[0]):
        step, keep = np.float32(steps[group]), np.float32(np.sqrt(1 - steps[group] ** 2))
        lanes, old, new = lane_numbers() + firsts[group], normals[group], out[group]
        for k in range(0, dimension, 4):
            a, b, c, d = four_normals(full(k >> 2, np.uint32), stream, lanes, move, seed)
            store(new, k, fma(load(old, k), keep, a * step))
            if k + 1 < dimension:
                store(new, k + 1, fma(load(old, k + 1), keep, b * step))
            if k + 2 < dimension:
                store(new, k + 2, fma(load(old, k + 2), keep, c * step))
            if k + 3 < dimension:
                store(new, k + 3, fma(load(old, k + 3), keep, d * step))


@kernel
def accept(normals: np.ndarray, proposed: np.ndarray, taken: np.ndarray) -> None:
    """Take over the lanes of `proposed` in which `taken`, uint32 (groups, LANES), is not 0."""
    for group in range(normals.shape[0]):
        mask, old, new = load(taken, group), normals[group], proposed[group]
        for k in range(normals.shape[1]):
            store(old, k, bits(where_above(mask, 0, bits(load(new, k)), bits(load(old, k)))))


@kernel
def copy_lanes(source: np.ndarray, origins: np.ndarray, target: np.ndarray, places: np.ndarray) -> None:
    """Copy realization origins[i] of `source` to places[i] of `target`, counting group * LANES + lane."""
    dimension, piece = source.shape[1], 32  # rows of every group that stay in the first cache together
    for start in range(0, dimension, piece):
        for i in range(origins.size):
            old = source[origins[i] // LANES, start : start + piece, origins[i] % LANES]
            new = target[places[i] // LANES, start : start + piece, places[i] % LANES]
            for k in range(old.size):
                new[k] = old[k]
