"""Conversions of the words of a flag into the value of its keyword."""

import contextlib
from collections.abc import Callable
from typing import Any

from mcengine.common import units


def whole(text: str) -> int:
    """A whole number, which may be written 1e6."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


whole.__name__ = "whole number"  # argparse names the type in its message


def frequency(text: str) -> float:
    """A frequency in Hz, from a number or from words such as 0.1mHz."""
    return units.hertz("the value", text)


def seconds(text: str) -> float:
    """A time in seconds, from a number or from words such as 10min."""
    return units.seconds("the value", text)


def fraction(text: str) -> float:
    """A fraction, from a number or from a percentage."""
    return units.fraction("the value", text)


def amount(text: str) -> int | float | str:
    """A bare number, or else words that only the data can convert: a time into samples, or a date into seconds."""
    conversions: tuple[Callable[[str], float], ...] = (whole, float)
    for convert in conversions:
        with contextlib.suppress(ValueError):
            return convert(text)
    return text


def by_first_word(rows: list[list[str]]) -> dict[str, Any]:
    """A mapping from the first word of each repetition of a flag to its other words."""
    return {name: others for name, *others in rows}
