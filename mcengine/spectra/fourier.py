"""Lengths that suit a Fourier transform, and the power of its coefficients."""

import functools
import math

import numpy as np


def squared(values: np.ndarray) -> np.ndarray:
    """The squared magnitudes of complex values."""
    return values.real**2 + values.imag**2


@functools.lru_cache(maxsize=256)
def fast_length(n: int) -> int:
    """The least product of 2, 3 and 5 that is at least n."""
    odd = (3**a * 5**b for a in range(int(math.log(n, 3)) + 2) for b in range(int(math.log(n, 5)) + 2))
    return min(factor << (-(-n // factor) - 1).bit_length() for factor in odd)


@functools.lru_cache(maxsize=256)
def fast_length_within(n: int) -> int:
    """The greatest length up to n that has no prime factor above 11."""
    smooth = (2 * 3 * 5 * 7 * 11) ** n.bit_length()
    return next((length for length in range(n, 0, -1) if smooth % length == 0), 0)
