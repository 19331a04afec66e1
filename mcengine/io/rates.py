"""A sampling rate with its origin, and the choice among those that a file and its user state."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.common.units import Amount, hertz

CLOCK_ERROR = 1e-4
"""The relative difference within which two rates count as one: about the error of a quartz clock."""
_OPTION = "--fs"
"""The origin of the user's rate in results, at the command line and in Python alike."""


@dataclass(frozen=True)
class Rate:
    """A sampling rate, the relative error that rounding may have given it, and its origin."""

    hertz: float
    tolerance: float
    origin: str
    doubt: str = ""
    """Why the statement cannot be used; `hertz` is then NaN."""
    vague: bool = False
    """Whether the statement may be about something else, and so yields to any other."""
    measured: bool = False
    """Whether it comes from the times of the samples."""
    forced: bool = False
    """Whether the user wants it whatever the file says."""

    def agrees(self, other: "Rate") -> bool:
        return abs(self.hertz / other.hertz - 1) <= 1.01 * (self.tolerance + other.tolerance) + CLOCK_ERROR

    def __str__(self) -> str:
        return f"{self.hertz:.10g} Hz from {_spelled_origin(self.origin)}"


class NoRateError(InputError):
    """A source states no rate, and none was given."""


class OtherRateError(InputError):
    """A source states another rate than the one that was given."""


def is_users_rate(origin: str) -> bool:
    """Whether a rate of this origin was given by the user."""
    return origin.startswith(_OPTION)


def _spelled_origin(origin: str) -> str:
    """The origin of a rate for a message, which names the flag or the keyword."""
    return option("fs") + origin.removeprefix(_OPTION) if is_users_rate(origin) else origin


def option_rate(fs: Amount, *, forced: bool = False) -> Rate:
    """The rate given by the user, who may have rounded it: 37.2529 for 37.252902985."""
    if (value := hertz(option("fs"), fs.item() if type(fs) is np.ndarray and fs.size == 1 else fs)) <= 0:
        raise InputError(f"{option('fs')} must be a positive rate in Hz, not {fs!r}")
    tolerance = 0.0 if value.is_integer() else rounding(Decimal(repr(value)), least_digits=4)
    return Rate(value, tolerance, _OPTION, forced=forced)


def round_rates(estimate: float) -> Iterator[float]:
    """Rates near an estimate that are short as a rate or as a step, or a power of two; roundest first."""
    for digits in range(15):
        yield float(f"{estimate:.{digits}e}")
        if digits >= 3:  # among long numbers, a chosen rate is likelier than a chosen step
            yield float(f"{estimate:.{digits + 1}e}")
        yield float(1 / Fraction(f"{1 / estimate:.{digits}e}"))
        if digits == 0:
            yield 2.0 ** round(math.log2(estimate))
    yield estimate


def step_rate(step: Any, origin: str, scale: Fraction = Fraction(1), *, error: float = 0.0) -> Rate:
    """The rate of a time step held as a binary number, `scale` seconds to its unit, and known to within `error`."""
    tolerance = 2 * epsilon(step) + error / float(step)
    estimate = float(1 / (Fraction(float(step)) * scale))
    return Rate(next(r for r in round_rates(estimate) if abs(r / estimate - 1) <= tolerance), tolerance, origin)


def rounding(number: Decimal, *, least_digits: int) -> float:
    """Half the last printed digit, relative; a shorter number, such as 0.1, is meant exactly."""
    _, digits, exponent = number.as_tuple()
    return 0.5 * 10.0 ** int(exponent) / float(number) if len(digits) >= least_digits else 0.0


def epsilon(number: Any) -> float:
    """The relative precision of a number's type."""
    dtype = np.asarray(number).dtype
    return float(np.finfo(dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.float64).eps)


def usable_rates(rates: Sequence[Rate]) -> list[Rate]:
    """The rates that count: a forced one alone, and vague ones only for want of others."""
    usable = [rate for rate in dict.fromkeys(rates) if not rate.doubt]
    return [rate for rate in usable if rate.forced] or [rate for rate in usable if not rate.vague] or usable


def agreed_rate(rates: Sequence[Rate], label: str, *, hint: str = "") -> Rate:
    """The user's rate, else the most precise one, once all are seen to agree.

    `hint` ends the advice, if there is no rate or the times are at odds with it.
    """
    usable = usable_rates(rates)
    if not usable:
        cause = rates[0].doubt if rates else "no sampling rate is stated"
        raise NoRateError(f"{label}: {cause}; give the rate with {option('fs')}{hint}")
    if given := next((rate for rate in usable if rate.origin == _OPTION), None):
        return _checked_option(given, [rate for rate in rates if rate is not given], label, hint)
    for one, other in itertools.combinations(usable, 2):
        if not one.agrees(other):
            advice = f"give the true one with {option('fs')}"
            if one.measured or other.measured:
                advice += f", and add {option('force_fs', True)} if the times are wrong{hint}"
            raise InputError(f"{label}: the sampling rates conflict: {one}, {other}; {advice}")
    best = min(usable, key=lambda rate: rate.tolerance)
    if passed := next((rate for rate in rates if rate.vague and not rate.doubt and not rate.agrees(best)), None):
        warn(f"{label}: took {best}, and not {passed}; {option('fs')} settles it")
    return best


def _checked_option(given: Rate, rates: Sequence[Rate], label: str, hint: str) -> Rate:
    """The user's rate, which may choose among the file's statements.

    Against all of them, or against the times, it must be forced.
    """
    stated = usable_rates(rates)
    against = [rate for rate in stated if not rate.agrees(given)]
    if not against:
        return given
    firm = [rate for rate in against if rate.measured or (against == stated and not rate.vague)]
    if not given.forced:
        if firm:
            raise OtherRateError(
                f"{label}: the sampling rates conflict: {given}, {firm[0]}; correct or leave out {option('fs')}, "
                f"or add {option('force_fs', True)} if the file is wrong{hint if firm[0].measured else ''}"
            )
        warn(f"{label}: {option('fs')} overrules {against[0]}")
    return dataclasses.replace(
        given, origin=f"{_OPTION}, in place of {against[0].hertz:.10g} Hz from {against[0].origin}"
    )
