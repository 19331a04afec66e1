"""Checks of single option values, shared by every entry point.

A `name` is a keyword, which the command line shows as its flag, or else a phrase such as "a tap".
"""

import difflib
import math
import numbers
import statistics
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mcengine.common.errors import InputError
from mcengine.common.spelling import named, option

DEFAULT_ALPHA = 0.05


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int in [low, high]; 1e6 counts as whole."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{named(name)} must be a whole number, not {value!r}")
    if not low <= value <= high:
        raise InputError(f"{named(name)} must be between {low:,} and {high:,}, not {int(value):,}")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{named(name)} must be a finite number, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise InputError(f"{named(name)} must be positive, not {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not 0 < finite_number(name, value) < 1:
        raise InputError(f"{named(name)} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def alpha_of_sigma(sigma: Any) -> float:
    """The chance of one Gaussian tail beyond so many standard deviations."""
    return probability("the alpha of that sigma", math.erfc(positive_number("sigma", sigma) / math.sqrt(2)) / 2)


def sigma_of(p_value: float) -> float:
    """The significance of a p-value, as standard deviations of one Gaussian tail; 0 from a half up."""
    return max(0.0, -statistics.NormalDist().inv_cdf(min(max(p_value, sys.float_info.min), 0.5)))


def alpha_of(options: Mapping[str, Any]) -> float:
    """The significance level of a verdict, from `alpha` or `sigma`."""
    alpha, sigma = options.get("alpha"), options.get("sigma")
    if sigma is None:
        return probability("alpha", DEFAULT_ALPHA if alpha is None else alpha)
    if alpha is not None:
        raise InputError(f"give {option('alpha')} or {option('sigma')}, not both")
    return alpha_of_sigma(sigma)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{named(name)} must be one of {', '.join(choices)}, not {value!r}")
    return value


def known_keys(what: str, given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse a mistyped key, and name the nearest right one."""
    for key in given:
        if key not in allowed:
            near = difflib.get_close_matches(key, allowed, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(sorted(allowed)) or 'none'}"
            raise InputError(f"unknown {what} {key!r}; {hint}")
