"""Physical units as people and instruments spell them, taken apart into symbols and their powers.

Nothing here knows what a symbol means, so that `m/s²` and `m s-2` are seen to be alike without loading Pint.
"""

import functools
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

#: The unit of a phase whose PSD is the single-sideband phase noise L(f), which is half of that in rad²/Hz.
PHASE_NOISE = "dBc/Hz"
#: The largest value that a recording can hold.
FULL_SCALE = "FS"

_LONGEST = 120  # characters
_HALF = Fraction(1, 2)
_UNSTATED = re.compile(r"(?i:|-+|\?+|a\.? ?u\.?|arb\w*\.?(?: units?)?|units?|eu|none|unknown|n/?a)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺ᐟ⁄", "0123456789-+//")
_REWRITES = (
    (r"\\mu\s*|[μµ]", "u"),
    (r"\\(?:mathrm|text|rm)|\\[,;]|[$\\]", ""),
    (r"[−–]", "-"),
    (r"[\[{]", "("),
    (r"[\]}]", ")"),
    (r"\*\*", "^"),
    (r"\^?(-?)½", r"^\g<1>0.5"),
    (r"(?i)[ _-]?\(?rms\)?(?![a-z])", ""),
    (r"(?i)[ _]per[ _]", "/"),
    (r"(?i)[ _]squared", "^2"),
    (r"(?i)(?<![a-z])(?:sqrt|root|rt)[ _-]*(?=\(|hz|hertz)", "√"),
    (r"(?i)(?<![a-z])(?:hz|hertz)(?![a-z])", "Hz"),
    (r"(?:°|º|(?i:deg(?:rees?)?)[ _]?)([CFK])(?![a-zA-Z])", r"deg\1"),
    (r"(?i)digital counts", "counts"),
    (r"(?i)fractional(?:[ _]frequency)?|dimensionless|unitless", "1"),
    (r"(?<![A-Za-z/])([fpnumck]?m)s(?=\^?\(?-[12])", r"\1 s"),  # nobody means milliseconds by ms⁻²
)
_NUMBER = r"\d+(?:\.\d+)?"
_RATIO = rf"[-+]?{_NUMBER}(?:/[1-9](?!\d))?"
_FACTOR = re.compile(rf"(?P<number>{_NUMBER}(?:[eE][-+]?\d{{1,2}})?)|(?P<symbol>[^\W\d]+|[%°])")
_POWER = re.compile(rf"\s*\^\s*(?:\(\s*({_RATIO})\s*\)|({_RATIO}))|\(({_RATIO})\)|(-{_RATIO}|[2-6])(?!\d)")
_OPERATOR = re.compile(r"\s*([*·⋅×./]?)\s*")


class Spelling(NamedTuple):
    """A unit as a number times powers of symbols."""

    number: float = 1.0
    powers: tuple[tuple[str, Fraction], ...] = ()

    def times(self, other: "Spelling", power: Fraction | int = 1) -> "Spelling":
        """This unit times a power of another."""
        total = dict(self.powers)
        for symbol, own in other.powers:
            total[symbol] = total.get(symbol, 0) + own * power
        return Spelling(self.number * other.number ** float(power), tuple(item for item in total.items() if item[1]))

    def __str__(self) -> str:
        def spelled(powers: Iterable[tuple[str, Fraction]]) -> list[str]:
            return [symbol if power == 1 else f"{symbol}^{float(power):g}" for symbol, power in powers]

        above = [f"{self.number:.12g}"] * (self.number != 1) + spelled(item for item in self.powers if item[1] > 0)
        return "/".join([" ".join(above) or "1", *spelled((s, -power) for s, power in self.powers if power < 0)])


def _symbol(name: str) -> Spelling:
    return Spelling(1.0, ((name, Fraction(1)),))


def _factor(text: str) -> tuple[Spelling, Fraction, str]:
    """The symbol, number, root or bracket with which a text begins; its power; and the rest of the text."""
    if text.startswith("√"):
        base, power, rest = _factor(text[1:].lstrip())
        return base, power * _HALF, rest
    if text.startswith("("):
        base, rest = _product(text[1:].lstrip())
        if not rest.startswith(")"):
            raise ValueError(text)
        rest = rest[1:]
    elif match := _FACTOR.match(text):
        base, rest = _symbol(match[0]) if match["symbol"] else Spelling(float(match[0])), text[match.end() :]
    else:
        raise ValueError(text)
    if raised := _POWER.match(rest):
        return base, Fraction(next(filter(None, raised.groups()))), rest[raised.end() :]
    if rest[:1].isdigit():  # as in the name of a channel
        raise ValueError(text)
    return base, Fraction(1), rest


def _product(text: str) -> tuple[Spelling, str]:
    """The factors up to a closing bracket. In `m/s²√Hz` the root divides, and in `m/s² Hz^-1/2` it does so once."""
    total, operator, below = Spelling(), "", False
    while True:
        base, power, text = _factor(text)
        below = operator == "/" or (below and power > 0)
        total = total.times(base, -power if below else power)
        if not (text := text.lstrip()) or text.startswith(")"):
            return total, text
        between = _OPERATOR.match(text)
        assert between is not None
        operator, text = between[1], text[between.end() :]


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Spelling | None:
    """The symbols of a unit; None if the text is no product of symbols."""
    if is_phase_noise(text):
        return Spelling(2**0.5, _symbol("rad").powers)
    if len(text) > _LONGEST:
        return None
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺][⁰¹²³⁴⁵⁶⁷⁸⁹ᐟ⁄]*(?:/²)?", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    try:
        product, rest = _product(text.strip())
    except (ValueError, ArithmeticError):
        return None
    is_sane = 1e-100 < product.number < 1e100 and all(abs(power) < 20 for _, power in product.powers)
    return product if is_sane and not rest else None


def is_phase_noise(unit: str | None) -> bool:
    return (unit or "").replace(" ", "").lower() in ("dbc", "dbc/hz")


def is_stated(unit: str | None) -> bool:
    """Whether a text claims to be a unit, as `a.u.` does not."""
    return not _UNSTATED.fullmatch((unit or "").strip())


def spelled_alike(unit: str, other: str) -> bool:
    """Whether two units consist of the same symbols."""
    one, two = parse_unit(unit), parse_unit(other)
    return unit == other or (one is not None and two is not None and one.times(two, -1) == Spelling())


def series_unit(density: str, *, is_amplitude: bool) -> str | None:
    """The `nV` of an ASD in `nV/√Hz` or of a PSD in `nV²/Hz`; None if the text is no such unit."""
    if (product := parse_unit(density)) is None:
        return None
    squared = Spelling().times(product, 2 if is_amplitude else 1)
    # The hertz may be written as a second, as in m²/s³, or be left out.
    hertz = _symbol("Hz")
    for bandwidth in [hertz] if "hz" in density.lower() or "hertz" in density else [parse_unit("1/s"), Spelling()]:
        assert bandwidth is not None
        root = Spelling().times(squared.times(bandwidth), _HALF)
        if all(power.denominator == 1 for _, power in root.powers):
            return str(root)
    return None


def bracketed(unit: str) -> str:
    """A unit as it must be written to be squared, or to divide another."""
    return unit if unit.isalpha() or unit == "1" else f"({unit})"
