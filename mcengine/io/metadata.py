"""What headers and attributes state about the sampling: the rate, and the time of the first sample."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from mcengine.common.units import hertz_per, seconds_per
from mcengine.io.instants import EPOCH_SECONDS, Instant, as_instant, exact
from mcengine.io.rates import Rate, epsilon, rounding, step_rate

_RATE_KEYS = r"fs|f_s|sr|srate|sfreq|fsamp|(?:samp(?:le|ling)?|acquisition|data|scan)[ _-]?(?:rate|freq(?:uency)?)"
_STEP_KEYS = (
    r"dt|delta[ _]?[tx]|xspacing|wf_increment|[xt][ _]?inc(?:r|rement)?|hresolution|tinterval"
    r"|(?:sampl(?:e|ing)|data|time|horizontal)[ _-]?(?:interval|period|step|spacing|increment)"
)
# These often name something else, such as a shaft's rate or the spacing of sensors.
_VAGUE_NAME = re.compile(r"(?:data|scan)?[ _-]?rate|dx|increment|timedel", re.IGNORECASE)
_RATE_NAME = re.compile(rf"(?:{_RATE_KEYS}|rate)(?:_?hz)?", re.IGNORECASE)
_STEP_NAME = re.compile(rf"(?:{_STEP_KEYS}|dx|increment|timedel)(?:_s)?", re.IGNORECASE)
# As GWOSC's text files and the seismologists' SLIST put it.
_PER_SECOND = re.compile(r"(?:(?<=\bhas )|(?<=samples, ))(\d[\d.]*) (?:samples per second|sps)")
_HEADER_LINE = re.compile(
    rf"""(?:(?<![\w/])(?:(?P<rate>{_RATE_KEYS}|sampled[ ]at)|(?P<step>{_STEP_KEYS}))
    |^\W*(?P<bare>rate|interval|increment))
    (?:[ ]*[(\[](?P<before>[^)\]]*)[)\]]|_(?P<suffix>[a-z]+))?
    (?:[ ](?:is|of|was))?[\s:=,;|"']+
    (?P<number>(?:\d+(?:[.,'\u00a0\u202f]\d+|[ ]\d{{3}}(?!\d))*\.?|\.\d+)(?:e[+-]?\d{{1,3}})?)(?![\d:-])
    (?:[ ]*/[ ]*(?P<divisor>[1-9]\d*)(?![\d.]))?
    (?P<gap>[\s,;"(\[]*)(?P<after>[^\W\d][\w/]*)?(?P<next_key>[ ]*[=:])?""",
    re.IGNORECASE | re.VERBOSE,
)
_START_KEYS = r"(?:gps[ _]?)?start(?:ing)?(?:[ _]?(?:time|date|gps|utc))?|t0|x0|xstart|date-obs"
_START_NAME = re.compile(_START_KEYS, re.IGNORECASE)
_START_LINE = re.compile(rf"""^\W*({_START_KEYS})[\s:=,;"]+(.*?)(?: duration .*)?[\s,;"]*$""", re.IGNORECASE)


def is_sampling_key(name: str) -> bool:
    """Whether an attribute or a single number of this name may state the rate or the start."""
    return any(pattern.fullmatch(name) for pattern in (_RATE_NAME, _STEP_NAME, _START_NAME))


def attribute_rates(attributes: Mapping[str, Any]) -> tuple[Rate, ...]:
    """The rates among the attributes of a dataset, or among the scalars beside it."""
    units = {str(key).lower().removesuffix("s"): as_text(value) for key, value in attributes.items()}
    rates: list[Rate] = []
    for key, value in attributes.items():
        is_step = _STEP_NAME.fullmatch(str(key))
        if not is_step and not _RATE_NAME.fullmatch(str(key)):
            continue
        axis_unit = (units.get("xunit") or units.get("timeunit")) if is_step else ""
        unit, origin = unit_of(value) or units.get(f"{key.lower()}_unit") or axis_unit, f"the field {key!r}"
        found: Sequence[Rate] = ()
        if text := as_text(value):
            found = header_rates([f"{'dt' if is_step else 'fs'} = {text} {unit or ''}"])
        elif (number := as_scalar(value)) is not None and 1e-30 < number < 1e30:
            scale = seconds_per(unit or "s") if is_step else hertz_per(unit or "Hz")
            if scale is None:
                found = [Rate(math.nan, 0.0, origin, f"its {key} is in {unit!r}, which gives no rate in Hz")]
            elif is_step:
                found = [step_rate(number, origin, scale)]
            else:
                found = [Rate(float(Fraction(str(number)) * scale), epsilon(number), origin)]
        is_vague = bool(_VAGUE_NAME.fullmatch(key)) and not (key == "dx" and unit)
        rates += [dataclasses.replace(rate, origin=origin, vague=is_vague) for rate in found]
    return tuple(rates)


def attribute_start(attributes: Mapping[str, Any]) -> Instant | None:
    """The time of the first sample, if an attribute states it."""
    for key, value in attributes.items():
        if not _START_NAME.fullmatch(str(key)):
            continue
        if (number := as_scalar(value)) is None:
            text = as_text(value)
            # A day alone does not tell when in it the series starts.
            if (not text or ":" in text or "T" in text) and (start := as_instant(text or value)):
                return start
        elif np.isfinite(number):
            is_axis = key == "Xstart" or (key == "x0" and "dx" in attributes)  # GWOSC's and gwpy's, in GPS seconds
            size = seconds_per(unit_of(value) or (is_axis and as_text(attributes.get("xunit"))) or "s")
            # A small `start` or `t0` may be anything, such as a trigger's delay.
            if size and (is_axis or EPOCH_SECONDS[0] < number < EPOCH_SECONDS[1]):
                seconds = exact(number) * size
                is_gps = (is_axis or "gps" in key.lower()) and seconds > EPOCH_SECONDS[0]
                return Instant(seconds, "gps" if is_gps else "file")
    return None


def header_start(lines: Sequence[str]) -> Instant | None:
    """The time of the first sample, from a line such as `Start time: 2024-01-31 12:00:00`."""
    stated: dict[str, Any] = {}
    for line in lines:
        if len(line) < 200 and (match := _START_LINE.match(line)):
            stated[match[1]] = float(match[2]) if re.fullmatch(r"\d+\.?\d*", match[2]) else match[2]
    return attribute_start(stated)


def as_text(value: Any) -> str:
    """An attribute's text, which may be stored as an array of one string; empty if it is not text."""
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "OSUT":
        value = value.item()
    elif isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, str) and re.search("[\udc80-\udcff]", value):  # h5py's escapes for bytes that are no UTF-8
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("cp1252", errors="replace")
    return str(value).strip(" \0") if isinstance(value, str) else ""


def unit_of(source: Any) -> str:
    """The unit of an astropy or pint quantity; empty for anything else."""
    unit = source.units if hasattr(source, "magnitude") else getattr(source, "unit", None)
    return "" if unit is None or hasattr(source, "iloc") else str(unit)


def as_scalar(value: Any) -> Any:
    """An attribute's single real number, in its own type; None if it is anything else."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else getattr(value, "magnitude", value)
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
    is_step = bool(match["step"]) or (match["bare"] or "rate").lower() != "rate"
    size = seconds_per if is_step else hertz_per
    statement = match[0].replace('"', "").strip(" \t#%,;")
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
    tolerance = 0.0 if text.isdigit() else rounding(number, least_digits=3)
    if not is_step:
        hertz = float(value)
    else:
        hertz = _nominal_rate(float(1 / value), tolerance, len(number.normalize().as_tuple().digits))
    return Rate(hertz, tolerance, origin, vague=(match["bare"] or "").lower() in ("rate", "interval"))


def _nominal_rate(rate: float, tolerance: float, digits: int) -> float:
    """The rate behind a printed step, where one is much rounder than the step: 1024 Hz for 0.000977 s."""
    if digits < 3:
        return rate
    rounder = [2.0 ** round(math.log2(rate)), float(f"{rate:.{min(digits - 3, 5)}e}")]
    return next((r for r in rounder if abs(r / rate - 1) <= tolerance), rate)
