"""Runs of samples that are far smoother than the noise around them."""

from typing import Any

import numpy as np

from mcengine_kernels import LANES
from mcengine_kernels.jit import kernel, part
from mcengine_kernels.simd import lanes_within, load_at, lowest_bit

_WORD = 64  # differences whose flags are taken together


@part
def _fourth_difference(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    ab, bc, cd, de = b - a, c - b, d - c, e - d
    return ((de - cd) - (cd - bc)) - ((cd - bc) - (bc - ab))


@part
def _quiet_bits(x: np.ndarray, first: int, tolerance: float) -> int:
    """A bit for each difference from the `first` that is within the tolerance."""
    flags = 0
    if first + _WORD + 4 > x.size:
        for i in range(first, x.size - 4):
            flags |= (
                int(abs(_fourth_difference(x[i], x[i + 1], x[i + 2], x[i + 3], x[i + 4])) <= tolerance) << i - first
            )
        return flags
    for i in range(first, first + _WORD, LANES):
        rows = load_at(x, i), load_at(x, i + 1), load_at(x, i + 2), load_at(x, i + 3), load_at(x, i + 4)
        flags |= lanes_within(_fourth_difference(*rows), tolerance) << i - first
    return flags


@kernel
def count_quiet_runs(x: np.ndarray, tolerance: float, counts: np.ndarray) -> None:
    """Count the runs of fourth differences within the tolerance, by their length. The last count takes all longer ones.

    The first count means nothing.
    """
    run, end, last = 0, 0, counts.size - 1
    for first in range(0, x.size - 4, _WORD):
        flags = _quiet_bits(x, first, tolerance)
        while flags:
            place = first + lowest_bit(flags)
            if place > end:
                counts[min(run, last)] += 1
                run = 0
            run, end, flags = run + 1, place + 1, flags & (flags - 1)
    counts[min(run, last)] += 1
