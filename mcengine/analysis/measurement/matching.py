"""Where two things meet: a model, or second data, on the scale of the samples that they are compared with."""

import dataclasses
import functools
import math

import numpy as np

from mcengine.analysis.measurement.converting import relation_between, unit_of, with_conversion
from mcengine.common.dimensions import Relation
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.measurement import Measurement
from mcengine.io.conversion import Conversion
from mcengine.io.series import Series
from mcengine.spectra.models import Model

_FAR_APART = 6  # decades of the PSD, which a slip by one prefix makes
_SAME = 1e-9  # the share by which two conversions may differ through rounding


def model_for(data: Series | Measurement, model: Model, notes: Notes, *, as_shown: bool = False) -> Model:
    """The model of the data as they are recorded; or `as_shown`, in the unit of the results.

    A term that states no unit is in that of the results.
    """
    unit, own = unit_of(data), data.provenance.conversion
    conversion = Conversion() if as_shown else own

    def converted(term: Model) -> Model:
        relation = relation_between(f"model {term.name}", term.unit, data.name, unit, own, notes)
        if relation != Relation():
            notes.append(
                f"model {term.name} is converted to the data's unit, {unit}: from {term.unit}, its PSD is multiplied "
                f"by {relation}"
            )
        elif conversion.is_constant:
            return term
        return term._times(functools.partial(conversion.onto_samples, relation), term.unit, conversion.knots)

    return model._each(converted)


def warn_if_far_apart(ratio: np.ndarray | float, first: tuple[str, str], second: tuple[str, str], notes: Notes) -> None:
    """Warn if two spectra have this ratio, though their units were taken to be equal. Each is a name and a unit."""
    ratios = np.atleast_1d(ratio)
    if (first[1] and second[1]) or not (ratios := ratios[(ratios > 0) & (ratios < np.inf)]).size:
        return
    if abs(decades := math.log10(np.median(ratios))) > _FAR_APART:
        silent = " and ".join(name for name, unit in (first, second) if not unit)
        notes.warn(
            f"{first[0]} lies {abs(decades):.1f} decades {'above' if decades > 0 else 'below'} {second[0]} in power, "
            f"and no unit is stated for {silent}; if their units differ, see {option('data_unit')} and "
            f"{option('scale')}"
        )


def check_level(data: Series | Measurement, f: np.ndarray, psd: np.ndarray, model: Model, notes: Notes) -> None:
    """Warn if a spectrum of the data lies far from a model, and one of them states no unit."""
    units = [term.unit for term in model.components.values()]
    with np.errstate(all="ignore"):
        ratio = psd / model(f)
    warn_if_far_apart(ratio, (data.name, unit_of(data)), (f"model {model.name}", max(units)), notes)


def check_levels(one: Measurement, two: Measurement, notes: Notes) -> None:
    """The same for two spectra, whose points may differ."""
    mine, theirs = (m.psd * m.provenance.conversion.power(m.setup.frequencies) for m in (one, two))
    with np.errstate(all="ignore"):
        ratio = mine / np.interp(one.setup.frequencies, two.setup.frequencies, theirs)
    warn_if_far_apart(ratio, (one.name, unit_of(one)), (two.name, unit_of(two)), notes)


def relative_power(second: Series | Measurement, first: Series | Measurement, f: np.ndarray) -> np.ndarray | float:
    """The factor that takes a PSD as the second data record it to one as the first do; a number if it is constant."""
    ratio = second.provenance.conversion.power(f) / first.provenance.conversion.power(f)
    return float(ratio[0]) if np.ptp(ratio) < _SAME * ratio[0] else ratio


def recorded_like(second: Series, first: Series | Measurement) -> Series | None:
    """A second series as the first data would have recorded it; None if that takes more than a constant factor."""
    own, other = second.provenance.conversion, first.provenance.conversion
    if own.is_constant and other.is_constant:
        return second
    f = np.exp(np.r_[own.knots, other.knots, np.log(second.fs / np.array([2, 2000]))])
    if not isinstance(power := relative_power(second, first, f), float):
        return None
    return with_conversion(second, dataclasses.replace(other, changed=True), unit_of(first), math.sqrt(power))
