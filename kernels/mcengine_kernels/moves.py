"""Markov moves of realizations' normals, for rare-event sampling. All arrays are float32 (groups, dimension, LANES)."""

from typing import Any

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.normals import four_normals
from mcengine_kernels.simd import bits, fma, full, lane_numbers, load, store, where_above

SHARERS = 4
_SHARED_STEP = 0.35  # in a larger step the square of ξ counts, which the sharers have in common


@part
def _move(old: np.ndarray, new: np.ndarray, k: int, keep: Any, fresh: Any) -> None:
    """Four rows from k, or as many as there are."""
    a, b, c, d = fresh
    store(new, k, fma(load(old, k), keep, a))
    if k + 1 < len(old):
        store(new, k + 1, fma(load(old, k + 1), keep, b))
    if k + 2 < len(old):
        store(new, k + 2, fma(load(old, k + 2), keep, c))
    if k + 3 < len(old):
        store(new, k + 3, fma(load(old, k + 3), keep, d))


@kernel
def propose(
    normals: np.ndarray,
    steps: np.ndarray,
    firsts: np.ndarray,
    counter: tuple[int, int, int],
    sharing: bool,
    out: np.ndarray,
) -> None:
    """sqrt(1 - s²) z + s ξ, which leaves standard normals standard, with each group's step s.

    The fresh ξ are those of the `counter` (seed, stream, move) and of the lane's number, from `firsts` for each group.
    Drawing them is the main cost. With `sharing`, four groups with one small step use the first one's ξ, each turned by
    another unit quaternion. The four are then orthogonal, and so independent along any one direction.
    """
    seed, stream, move = counter
    for g in range(len(normals)):
        shared = sharing and steps[g] < _SHARED_STEP
        if shared and g % SHARERS:
            continue
        step, keep = np.float32(steps[g]), np.float32(np.sqrt(1 - steps[g] ** 2))
        lanes = lane_numbers() + firsts[g]
        for k in range(0, normals.shape[1], 4):
            a, b, c, d = four_normals(full(k >> 2, np.uint32), stream, lanes, move, seed)
            a, b, c, d = a * step, b * step, c * step, d * step
            _move(normals[g], out[g], k, keep, (a, b, c, d))
            if shared:
                _move(normals[g + 1], out[g + 1], k, keep, (0.0 - b, a, 0.0 - d, c))
                _move(normals[g + 2], out[g + 2], k, keep, (0.0 - c, d, a, 0.0 - b))
                _move(normals[g + 3], out[g + 3], k, keep, (0.0 - d, 0.0 - c, b, a))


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
