"""Sampling rates that headers, attributes and options state, and their agreement."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.errors import InputError
from mcengine.io.units import hertz_per, seconds_per

_RATE_KEYS = r"fs|f_s|sr|srate|sfreq|fsamp|(?:sampl(?:e|ing)|acquisition|data|scan)[ _-]?(?:rate|freq(?:uency)?)"
_STEP_KEYS = r"dt|delta[ _]?[tx]|xspacing|xincr|(?:sampl(?:e|ing)|data|time)[ _-]?(?:interval|period|step|spacing)"
_RATE_NAME = re.compile(rf"(?:{_RATE_KEYS}|rate)(?:_?hz)?", re.IGNORECASE)
_STEP_NAME = re.compile(rf"(?:{_STEP_KEYS}|dx)(?:_s)?", re.IGNORECASE)
_PER_SECOND = re.compile(r"(?<=\bhas )(\d+) samples per second")  # GWOSC's text files
_HEADER_LINE = re.compile(
    rf"""(?:(?<![\w/])(?:(?P<rate>{_RATE_KEYS}|sampled[ ]at)|(?P<step>{_STEP_KEYS}))
    |^\W*(?P<bare>rate|interval))
    (?:[ ]*[(\[](?P<before>[^)\]]*)[)\]]|_(?P<suffix>[a-z]+))?
    (?:[ ](?:is|of|was))?[\s:=,;|"']+
    (?P<number>(?:\d+(?:[.,'\u00a0\u202f]\d+|[ ]\d{{3}}(?!\d))*\.?|\.\d+)(?:e[+-]?\d{{1,3}})?)(?![\d:-])
    (?:[ ]*/[ ]*(?P<divisor>[1-9]\d*)(?![\d.]))?
    (?P<gap>[\s,;"(\[]*)(?P<after>[^\W\d][\w/]*)?(?P<next_key>[ ]*[=:])?""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Rate:
    """A sampling rate, how far rounding may have moved it (relative), and who says so."""

    hertz: float
    tolerance: float
    origin: str
    doubt: str = ""
    """Why the statement cannot be used; `hertz` is then NaN."""


def option_rate(fs: float) -> Rate:
    """The rate given by the user, who may have rounded it: 37.2529 for 37.252902985."""
    try:
        value = float(fs)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"--fs must be a positive rate in Hz, not {fs!r}")
    return Rate(value, 0.0 if value.is_integer() else _rounding(Decimal(repr(value)), least_digits=4), "--fs")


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


def step_rate(step: Any, origin: str, scale: Fraction = Fraction(1)) -> Rate:
    """The rate of a time step held as a binary number, `scale` seconds to its unit."""
    tolerance = 2 * _epsilon(step)
    estimate = float(1 / (Fraction(float(step)) * scale))
    return Rate(next(r for r in round_rates(estimate) if abs(r / estimate - 1) <= tolerance), tolerance, origin)


def attribute_rates(attributes: Mapping[str, Any]) -> tuple[Rate, ...]:
    """The rates among the attributes of a dataset, or among the scalars beside it."""
    units = {str(key).lower().removesuffix("s"): as_text(value) for key, value in attributes.items()}
    rates: list[Rate] = []
    for key, value in attributes.items():
        is_step = _STEP_NAME.fullmatch(str(key))
        if not is_step and not _RATE_NAME.fullmatch(str(key)):
            continue
        unit = units.get(f"{key.lower()}_unit") or (units.get("xunit") if is_step else "")
        if text := as_text(value):
            rates += header_rates([f"{'dt' if is_step else 'fs'} = {text} {unit or ''}"])
        elif (number := as_scalar(value)) is not None and 1e-30 < number < 1e30:
            scale = seconds_per(unit or "s") if is_step else hertz_per(unit or "Hz")
            if scale is None:
                rates.append(Rate(math.nan, 0.0, key, f"its {key} is in {unit!r}, which gives no rate in Hz"))
            elif is_step:
                rates.append(step_rate(number, key, scale))
            else:
                rates.append(Rate(float(Fraction(str(number)) * scale), _epsilon(number), key))
    return tuple(rates)


def as_text(value: Any) -> str:
    """An attribute's text; empty if it is not text."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value) if isinstance(value, str) else ""


def as_scalar(value: Any) -> Any:
    """An attribute's single real number, in its own type; None if it is anything else."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if not isinstance(value, int | float | np.generic | np.ndarray):
        return None
    array = np.asarray(value)
    return array.ravel()[0] if array.size == 1 and array.dtype.kind in "iuf" else None


def header_rates(lines: Sequence[str], *, separator: str | None = None) -> tuple[Rate, ...]:
    """The rates that lines such as `Sample rate: 2 kHz` or `Delta_X 0.000977` state."""
    lines = [_PER_SECOND.sub(r"sample rate \1 Hz", line) for line in lines]
    found = (_header_rate(m, separator) for line in lines for m in _HEADER_LINE.finditer(line))
    return tuple(rate for rate in found if rate is not None)


def _header_rate(match: re.Match[str], separator: str | None) -> Rate | None:
    is_step = bool(match["step"]) or (match["bare"] or "").lower() == "interval"
    size = seconds_per if is_step else hertz_per
    statement = match[0].strip(' \t#%,;"')
    origin = f"the header ({' '.join(statement.split())})"
    after = "" if match["next_key"] else match["after"] or ""
    if not size(after) and match["gap"].strip(' "(['):
        after = ""  # the next cell, not a unit
    unit = match["before"] or match["suffix"] or after
    scale = size(unit) if unit else Fraction(1)
    if match["bare"] and not (unit and scale):
        return None

    text = re.sub("[ '\u00a0\u202f]", "", match["number"])
    if separator == "," and match.string[: match.start("number")].rstrip().endswith(","):
        text = text.partition(",")[0]
    if re.fullmatch(r"\d{1,3}(,\d{3})+\.\d*", text):
        text = text.replace(",", "")
    unclear = re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) or text.count(",") + text.count(".") > 1
    if scale is None or unclear:
        return Rate(math.nan, 0.0, origin, f"the {'number' if unclear else 'unit'} in {origin} is unclear")
    number = Decimal(text.replace(",", "."))
    if not 1e-30 < number < 1e30:
        return None
    value = Fraction(number) * scale / int(match["divisor"] or 1)
    tolerance = 0.0 if text.isdigit() else _rounding(number, least_digits=3)
    if not is_step:
        return Rate(float(value), tolerance, origin)
    return Rate(_unround(float(1 / value), tolerance, len(number.normalize().as_tuple().digits)), tolerance, origin)


def _unround(rate: float, tolerance: float, digits: int) -> float:
    """The rate behind a printed step, where one is much rounder than the step: 1024 Hz for 0.000977 s."""
    if digits < 3:
        return rate
    rounder = [2.0 ** round(math.log2(rate)), float(f"{rate:.{min(digits - 3, 5)}e}")]
    return next((r for r in rounder if abs(r / rate - 1) <= tolerance), rate)


def _rounding(number: Decimal, *, least_digits: int) -> float:
    """Half the last printed digit, relative; a shorter number, such as 0.1, is meant exactly."""
    _, digits, exponent = number.as_tuple()
    return 0.5 * 10.0 ** int(exponent) / float(number) if len(digits) >= least_digits else 0.0


def _epsilon(number: Any) -> float:
    dtype = np.asarray(number).dtype
    return float(np.finfo(dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.float64).eps)


def agreed_rate(rates: Sequence[Rate], label: str, *, hint: str = "") -> float:
    """The user's rate, else the most precise one, once all are seen to agree."""
    usable = [rate for rate in rates if not rate.doubt]
    if not usable:
        cause = rates[0].doubt if rates else "no sampling rate is stated"
        raise InputError(f"{label}: {cause}; give the rate with --fs{hint}")
    for one, other in itertools.combinations(dict.fromkeys(usable), 2):
        if abs(one.hertz / other.hertz - 1) > 1.01 * (one.tolerance + other.tolerance) + 1e-9:
            fixes = ["correct or leave out --fs" if "--fs" in (one.origin, other.origin) else "correct the file"]
            if "time column" in one.origin + other.origin:
                fixes.append("ignore the times with --time-column none")
            raise InputError(
                f"{label}: the sampling rates conflict: {one.hertz:.10g} Hz from {one.origin}, "
                f"{other.hertz:.10g} Hz from {other.origin}; {', or '.join(fixes)}"
            )
    return min(usable, key=lambda rate: (rate.origin != "--fs", rate.tolerance)).hertz
