"""How one physical unit relates to another. Pint gives the size of each symbol, and is loaded only when needed."""

import collections
import functools
import itertools
import math
import re
from typing import Any, NamedTuple

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.unit_spelling import FULL_SCALE, parse_unit, spelled_alike

# Pint takes angles and counts for plain numbers. Each gets a dimension here, and a hertz is a cycle a second.
_DEFINITIONS = (
    "phase_cycle = [phase_angle]",
    "digital_count = [digital_number]",
    "full_scale = [share_of_full_scale]",
    "phase_hertz = phase_cycle / second",
    "si_gauss = 1e-4 * tesla",
    "unit_strain = 1",
    "part_per_billion = 1e-9",
)
_NAMES = {
    "phase_cycle": "cyc cycs cycle cycles UI",
    "digital_count": "count counts ct cts cnt DN LSB ADU",
    "full_scale": FULL_SCALE,
    "unit_strain": "strain ε",
    "part_per_billion": "ppb",
    "percent": "%",
    "degree": "°",
    "kelvin": "degC degK celsius degree_Celsius deg_C",  # a spectrum has no offset
    "rankine": "degF fahrenheit degree_Fahrenheit",
    "galileo": "Gal gal",  # and no gallon
    "thou": "mil mils",
    "inch / second": "ips",
    "si_gauss": "gauss",
    # SEED writes all in capitals.
    "meter": "M",
    "nanometer": "NM",
    "micrometer": "UM",
    "millimeter": "MM",
    "centimeter": "CM",
    "second": "S",
    "pascal": "PA",
    "hectopascal": "HPA",
    "kilopascal": "KPA",
    "millibar": "MBAR",
    "nanotesla": "NT",
    "volt": "v",
    "kilogram": "kg",
    "hour": "h",
    "day": "d",
    "inch": "in",
    "foot": "ft",
}
_MEANINGS = {symbol: (name, name) for name, symbols in _NAMES.items() for symbol in symbols.split()}
# The second meaning holds where only it gives the dimension of the other unit.
_MEANINGS |= {
    "Hz": ("phase_hertz", "hertz"),
    "g": ("standard_gravity", "gram"),
    "G": ("si_gauss", "standard_gravity"),
    "C": ("kelvin", "coulomb"),
    "F": ("rankine", "farad"),
}
_PREFIXED = re.compile(
    r"(a|f|p|n|u|m|k|K|M|G|T|femto|pico|nano|micro|milli|kilo|mega|giga)(Hz|hertz|g|G|[Gg]al|gauss|strain|ε|cyc(?:les?)?)"
)
# Pint finds some unit in most short words, such as a centihour in `ch`. Only these may be short, or have a prefix.
_SI = "meter second gram volt ampere kelvin tesla newton watt joule pascal radian bar ohm farad coulomb torr arcsecond"
_UNCLEAR = ("MV", "MA", "MS", "Ms")  # mega, or milli in capitals
_TIME, _ANGLE = "[time]", "[phase_angle]"
_MOST_DERIVATIVES = 4


class Relation(NamedTuple):
    """A series in one unit, differentiated `order` times and multiplied by `factor`, is the series in another."""

    factor: float = 1.0
    order: int = 0

    def __str__(self) -> str:
        """What it does to a PSD."""
        slope = [f"(2πf)^{2 * self.order}"] * bool(self.order)
        return " ".join([f"{self.factor**2:.6g}"] * (self.factor != 1 or not slope) + slope)


class DimensionError(InputError):
    """Two units measure different things. The message is the advice."""


class _Size(NamedTuple):
    value: float
    dimensions: dict[str, float]


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _quantity(symbol: str, meaning: int) -> Any:
    """One of this unit, as Pint's quantity; None if the symbol is not known."""
    registry = _registry()
    if names := _MEANINGS.get(symbol):
        return registry.Quantity(1.0, names[meaning])
    if match := _PREFIXED.fullmatch(symbol):
        prefix = registry.Quantity(1.0, match[1].replace("K", "k") + "meter").m_as("meter")
        return prefix * _quantity(match[2].replace("hertz", "Hz"), meaning)
    for prefix, name, _ in () if symbol in _UNCLEAR else registry.parse_unit_name(re.sub("Ohm|[ΩΩ]", "ohm", symbol)):
        if name in _SI.split() or (not prefix and len(symbol) > 2 and not name.startswith(("deci", "neper"))):
            return registry.Quantity(1.0, prefix + name)
    is_word = len(symbol) > 2 and (symbol.isupper() or symbol.istitle())
    return _quantity(symbol.lower(), meaning) if is_word else None


@functools.lru_cache(maxsize=256)
def _size(unit: str, meaning: int) -> _Size | None:
    if (spelling := parse_unit(unit)) is None:
        return None
    value, dimensions = spelling.number, collections.defaultdict[str, float](float)
    for symbol, power in spelling.powers:
        if (quantity := _quantity(symbol, meaning)) is None:
            return None
        base = quantity.to_base_units()
        radians = dict(base.unit_items()).get("radian", 0)
        value *= (base.magnitude / math.tau**radians) ** float(power)
        for name, own in (*base.dimensionality.items(), (_ANGLE, radians)):
            dimensions[name] += own * float(power)
    return _Size(value, dimensions)


def _excess(one: _Size, two: _Size) -> dict[str, float]:
    """The dimensions that the first has beyond the second."""
    excess = {
        name: one.dimensions.get(name, 0) - two.dimensions.get(name, 0) for name in one.dimensions | two.dimensions
    }
    return {name: power for name, power in excess.items() if power}


def relate(unit: str, wanted: str, *, carrier: float | None = None, derivatives: bool = False) -> Relation | None:
    """How a series in `unit` becomes one in the `wanted` unit; None if either is not understood.

    With `derivatives` the two may differ by powers of time. A `carrier` in Hz relates phase to time. Raises
    `DimensionError` if these do not suffice.
    """
    if spelled_alike(unit, wanted):
        return Relation()
    ones, twos = ([size for meaning in (0, 1) if (size := _size(text, meaning))] for text in (unit, wanted))
    if not (ones and twos):
        return None
    (one, two), pairs = (ones[0], twos[0]), itertools.product(ones, twos)
    if same := next((pair for pair in pairs if not _excess(*pair)), None):
        return Relation(float(f"{same[0].value / same[1].value:.15g}"))
    excess = _excess(one, two)
    if "[share_of_full_scale]" in excess:  # nothing tells what a recording's full scale stands for
        return None
    angles = excess.pop(_ANGLE, 0)
    order = excess.pop(_TIME, 0) + angles
    of_a_clock = abs(angles) == 1 and (one.dimensions | two.dimensions).keys() <= {_TIME, _ANGLE}
    if excess or order % 1 or abs(order) > _MOST_DERIVATIVES or (angles and not of_a_clock):
        raise DimensionError(
            f"relate them with {option('response')}, or with {option('scale')} and {option('data_unit')}"
        )
    if angles and carrier is None:
        raise DimensionError(f"give the frequency of the carrier with {option('carrier')}")
    if order and not derivatives:
        raise DimensionError(f"they differ by a power of time, so choose one with {option('unit')}")
    return Relation(one.value / two.value / (carrier or 1.0) ** angles, int(order))


def constant_factor(unit: str, wanted: str) -> float | None:
    """How many of the `wanted` unit make one `unit`; None unless both are understood and measure the same."""
    try:
        relation = relate(unit, wanted)
    except DimensionError:
        return None
    return relation and relation.factor
