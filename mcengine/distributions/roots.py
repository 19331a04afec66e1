"""Roots of monotonic functions, without the slow import of `scipy.optimize`."""

import math
from collections.abc import Callable
from typing import Any


def invert_tail(sf: Callable[[float], float], alpha: float, low: float, high: float) -> float:
    """Where a monotonic `sf` passes alpha: false position on its logarithm, with the Illinois rule."""

    def excess(x: float) -> float:
        return math.log(max(sf(x), 1e-300) / alpha)

    a, b = excess(low), excess(high)
    for _ in range(200):
        if a * b >= 0 or abs(b) < 1e-9:
            break
        x = high - b * (high - low) / (b - a)
        y = excess(x)
        low, a = (high, b) if y * b < 0 else (low, a / 2)
        high, b = x, y
    return high if abs(b) <= abs(a) or abs(b) < 1e-9 else low


def bisection(is_below: Callable[[float], Any], low: float, high: float, halvings: int) -> tuple[float, float]:
    """The last points either side of a root, the first of which `is_below` it. `low` may be the greater number."""
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return low, high
