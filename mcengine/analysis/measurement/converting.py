"""Data in the unit that the user asks for: their scale, their response, and the points that it leaves."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from mcengine.common.checks import finite_number, positive_number
from mcengine.common.dimensions import DimensionError, Relation, constant_factor, relate
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import named, option
from mcengine.common.unit_spelling import PHASE_NOISE, is_phase_noise, is_stated, parse_unit, series_unit, spelled_alike
from mcengine.common.units import hertz
from mcengine.diagnostics.measurement import Measurement
from mcengine.io.conversion import Conversion
from mcengine.io.response import Response
from mcengine.io.series import Provenance, Series, rescaled
from mcengine.options.shared import ScaleOptions, UnitOptions
from mcengine.spectra.estimator import Estimator

Data = TypeVar("Data", Series, Measurement)
R = TypeVar("R")

_DESCRIBING = ("scale", "data_unit", "response")  # the options that tell what the numbers in a file stand for
_LARGEST_SCALE = 1e100


def unit_of(data: Series | Measurement) -> str:
    """The unit of the results; empty if none is stated."""
    return unit if is_stated(unit := data.provenance.unit or "") else ""


def _unit_option(name: str, options: Mapping[str, Any]) -> str | None:
    """The unit of a series. It may be given as that of its ASD or its PSD, or as an object of astropy or Pint."""
    if (given := options.get(name)) is None:
        return None
    if is_phase_noise(text := str(given).strip()):
        return PHASE_NOISE
    if not is_stated(text):
        raise InputError(f"{named(name)} must be a unit such as m/s^2, not {text!r}")
    powers = dict(spelling.powers) if (spelling := parse_unit(text)) else {}
    is_amplitude = powers.get("Hz", 0) % 1 != 0
    is_density = is_amplitude or (len(powers) > 1 and powers.get("Hz") == -1)
    return (is_density and series_unit(text, is_amplitude=is_amplitude)) or text


def with_conversion(data: Data, conversion: Conversion, unit: str, factor: float = 1.0) -> Data:
    """The data with their samples times a factor, and with this conversion, which leads to `unit`."""
    if conversion.is_constant:
        factor, conversion = factor * conversion.factor, dataclasses.replace(conversion, factor=1.0, unit=None)
    else:
        conversion = dataclasses.replace(conversion, unit=unit)
    if isinstance(data, Series):
        series: Series = rescaled(data, factor, unit if conversion.is_constant else data.unit)
        return dataclasses.replace(series, _conversion=conversion)  # type: ignore[return-value]
    assert data.values is None
    provenance = dataclasses.replace(data.provenance, unit=unit or None, conversion=conversion)
    return dataclasses.replace(data, psd=data.psd * factor**2, provenance=provenance)


def related(data: Data, relation: Relation, unit: str, *, response: Response | None = None) -> Data:
    """The data divided by a response, and then taken by a relation to this unit."""
    own: Conversion = data.provenance.conversion
    conversion = dataclasses.replace(
        own,
        factor=own.factor * relation.factor,
        order=own.order + relation.order,
        responses=(*own.responses, *filter(None, [response])),
        changed=own.changed or relation != Relation() or response is not None,
    )
    return with_conversion(data, conversion, unit)


def relation_between(
    name: str, unit: str, other_name: str, other: str, conversion: Conversion, notes: Notes
) -> Relation:
    """How what is in `unit` is taken to the `other`. Units that are not stated, or not understood, count as equal."""
    if not (unit and other):
        return Relation()
    both = f"{name} is in {unit}, but {other_name} is in {other}"
    try:
        relation = relate(unit, other, carrier=conversion.carrier, derivatives=conversion.derivatives)
    except DimensionError as advice:
        raise InputError(f"{both}; {advice}") from None
    if relation is None:
        notes.warn(f"{both}: these cannot be related, and are taken to be the same; see {option('data_unit')}")
    return relation or Relation()


def scaled(data: Data, options: ScaleOptions, notes: Notes) -> Data:
    """The data after `scale`, in their `data_unit`."""
    stated, unit = unit_of(data), _unit_option("data_unit", options)
    scale = 1.0 if options.get("scale") is None else finite_number("scale", options["scale"])
    if not 1 / _LARGEST_SCALE < abs(scale) < _LARGEST_SCALE:
        raise InputError(f"{named('scale')} must lie between 1e-100 and 1e100 in size, not {scale:g}")
    if scale != 1:
        notes.append(f"the values of {data.name} are multiplied by {scale:.10g}" + f", which gives {unit}" * bool(unit))
    elif unit and stated and not spelled_alike(unit, stated):
        notes.append(f"{data.name} is taken to be in {unit}, though it states {stated}")
    return related(data, Relation(scale), unit or data.provenance.unit or "")


def _divided(data: Data, source: Any, wanted: str | None, notes: Notes) -> Data:
    """The data divided by their response. A gain that states no unit is a plain number, or else one per `wanted`."""
    read, unit = data.provenance, unit_of(data)
    start, seconds = (data.start, len(data) / data.fs) if isinstance(data, Series) else (None, 0.0)
    response = source.of(read.column or "", read.fs, start, seconds)
    try:
        relation = relation_between(
            data.name, unit, f"the output of {response.name}", response.output_unit, Conversion(), notes
        )
    except InputError:
        raise InputError(
            f"{data.name} is in {unit}, but response {response.name} gives {response.output_unit}; relate them with "
            f"{option('scale')} and {option('data_unit')}, or leave out {option('response')} if it is divided out "
            "already"
        ) from None
    if not (taken := response.input_unit):
        taken = wanted if wanted and not _is_convertible(unit, wanted, read.conversion) else unit
    units = f", from {unit or response.output_unit or 'its own unit'} to {taken}" * bool(taken and taken != unit)
    factor = f", and its PSD is multiplied by {relation}" * (relation != Relation())
    notes.append(f"{data.name} is divided by the response {response.name}{units}{factor}")
    return related(data, relation, taken, response=response)


def _is_convertible(unit: str, wanted: str, conversion: Conversion) -> bool:
    try:
        return bool(unit and relate(unit, wanted, carrier=conversion.carrier, derivatives=True))
    except DimensionError:
        return False


def _in_wanted_unit(data: Data, wanted: str, notes: Notes) -> Data:
    if not (unit := unit_of(data)):
        raise InputError(f"{data.name} states no unit that could be converted to {wanted}; give {option('data_unit')}")
    asked = f"{data.name} is in {unit}, but {option('unit')} asks for {wanted}"
    try:
        relation = relate(unit, wanted, carrier=data.provenance.conversion.carrier, derivatives=True)
    except DimensionError as advice:
        raise InputError(f"{asked}; {advice}") from None
    if relation is None:
        raise InputError(
            f"{asked}, and these cannot be related; check them, or give {option('scale')} and {option('data_unit')}"
        )
    return noted_relation(data, relation, wanted, notes)


def noted_relation(data: Data, relation: Relation, unit: str, notes: Notes) -> Data:
    """The data in this unit, and a note if that changes their values."""
    if relation != Relation():
        notes.append(f"{data.name} is converted from {unit_of(data)} to {unit}: its PSD is multiplied by {relation}")
    return related(data, relation, unit)


def _response_source(options: UnitOptions) -> Any:
    if options.get("response") is None:
        return None
    from mcengine.io.response_source import ResponseSource

    return ResponseSource(options["response"])


def converted(data: Data, options: UnitOptions, notes: Notes) -> Data:
    """A series, or a spectrum that is given as data, as the options ask for it."""
    carrier, wanted = options.get("carrier"), _unit_option("unit", options)
    conversion = dataclasses.replace(
        data.provenance.conversion,
        stored_unit=None if data.provenance.conversion.changed and options == undescribed(options) else unit_of(data),
        carrier=None if carrier is None else positive_number("carrier", hertz("carrier", carrier)),
        derivatives=any(options.get(name) is not None for name in ("unit", "carrier", "response")),
        decibels=bool(options.get("db")) or is_phase_noise(wanted or unit_of(data)),
    )
    data = scaled(with_conversion(data, conversion, data.provenance.unit or ""), options, notes)
    if source := _response_source(options):
        data = _divided(data, source, wanted, notes)
    return _in_wanted_unit(data, wanted, notes) if wanted else data


def undescribed(options: UnitOptions) -> UnitOptions:
    """The options for data whose numbers need no scale and no response."""
    return {name: value for name, value in options.items() if name not in _DESCRIBING}  # type: ignore[return-value]


def converted_beside(data: Data, first: Series | Measurement, options: UnitOptions, notes: Notes) -> Data:
    """Second data in the unit of the first.

    What describes the first file's numbers goes for the second too, unless that is a spectrum that was converted
    before, or states a unit that shows it to be otherwise.
    """
    stored, unit = first.provenance.conversion.stored_unit, unit_of(data)
    if data.provenance.conversion.changed:
        options = undescribed(options)
    elif stored and not unit:
        data = related(data, Relation(), stored)
    elif stored is not None and unit and not spelled_alike(unit, stored):
        given, factor = _unit_option("data_unit", options), constant_factor(unit, stored) if stored else None
        if given and constant_factor(unit, given):
            options = {**options, "scale": None, "data_unit": None}
        elif factor:
            data = noted_relation(data, Relation(factor), stored, notes)
        elif stored or _is_convertible(unit, unit_of(first), first.provenance.conversion):
            options = undescribed(options)
    if not unit_of(data) and options.get("data_unit") is None and options.get("response") is None:
        options = {**options, "unit": None}  # then it is taken to be in the unit of the results
    data = converted(data, options, notes)
    relation = relation_between(
        data.name, unit_of(data), first.name, unit_of(first), first.provenance.conversion, notes
    )
    return data if relation == Relation() else noted_relation(data, relation, unit_of(first), notes)


def converted_witnesses(witnesses: Sequence[Series], options: UnitOptions, notes: Notes) -> list[Series]:
    """A witness keeps its own numbers and unit, unless the file of responses has one under its channel's code."""
    source, wanted = _response_source(options), _unit_option("unit", options)

    def one(series: Series) -> Series:
        if not (source and source.names(series.column)):
            return series
        series = _divided(series, source, None, notes)
        is_alike = wanted and _is_convertible(unit_of(series), wanted, Conversion())
        return _in_wanted_unit(series, wanted, notes) if wanted and is_alike else series

    return [one(series) for series in witnesses]


def usable_points(setup: Estimator, read: Provenance, notes: Notes) -> np.ndarray:
    """The points at which the response can be divided by, and which resampling has left as they were."""
    usable = np.ones(setup.n_bins, bool)
    if (highest := read.conversion.highest) < np.inf:
        usable = setup.frequencies + setup.lobe / 2 * setup.fs / setup.lengths <= highest
        if not usable.any():
            raise InputError(f"the rates share only the band up to {highest:g} Hz, and no point lies within it")
    for response in (*read.conversion.responses, *read.conversion.beside):
        for blind in response.blind:
            if (held := blind.holds(setup.frequencies)).any():
                usable &= ~held
                notes.warn(f"left out the frequencies {blind}, where the response {response.name} is {blind.reason}")
    if not usable.any():
        low, high = setup.band
        raise InputError(f"the response is unknown or near zero all the way from {low:g} to {high:g} Hz")
    return usable


def shown(record: R, frequencies: np.ndarray, read: Provenance, *names: str) -> R:
    """A record with these PSDs, or mappings of PSDs, in the unit of the results."""
    if read.conversion.is_constant:
        return record
    power = read.conversion.power(frequencies)

    def times(psd: Any) -> Any:
        return {name: part * power for name, part in psd.items()} if isinstance(psd, dict) else psd * power

    return dataclasses.replace(record, **{name: times(getattr(record, name)) for name in names})  # type: ignore[type-var]
