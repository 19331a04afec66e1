"""Channels, transfer functions and spectra in the units that the user asks for."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mcengine.analysis.coherence.results import Coherence, Transfer
from mcengine.analysis.coherence.witnesses import Witness
from mcengine.analysis.measurement.converting import converted, converted_witnesses, shown
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.unit_spelling import bracketed
from mcengine.io.series import Provenance, Series
from mcengine.options.shared import UnitOptions


def converted_channels(
    target: Series, witnesses: Sequence[Witness], units: UnitOptions, notes: Notes
) -> tuple[Series, list[Witness]]:
    """The data then have no usable point at which a witness's response is unknown or near zero."""
    target, others = converted(target, units, notes), converted_witnesses([w.series for w in witnesses], units, notes)
    conversion = target.provenance.conversion
    if any(response.phase is None for response in conversion.responses):
        notes.append(f"the table of {option('response')} has no phases, so those of the transfer are as recorded")
    beside = tuple(response for other in others for response in other.provenance.conversion.responses)
    target = dataclasses.replace(target, _conversion=dataclasses.replace(conversion, beside=beside))
    return target, [dataclasses.replace(w, series=series) for w, series in zip(witnesses, others, strict=True)]


def _transfer(transfer: Transfer, f: np.ndarray, data: Provenance) -> Transfer:
    above, below = data.conversion, transfer.data.conversion
    units = [bracketed(read.unit or "unit") for read in (data, transfer.data)]
    transfer = dataclasses.replace(transfer, unit="/".join(units) if data.unit or transfer.data.unit else None)
    if above.is_constant and below.is_constant:
        return transfer
    gain = np.sqrt(above.power(f) / below.power(f))
    turn = (transfer.phase + above.degrees(f) - below.degrees(f) + 180) % 360 - 180 - transfer.phase
    gains = {name: getattr(transfer, name) * gain for name in ("gain", "gain_lo", "gain_hi")}
    phases = {name: getattr(transfer, name) + turn for name in ("phase", "phase_lo", "phase_hi")}
    return dataclasses.replace(transfer, **gains, **phases)


def in_units(result: Coherence) -> Coherence:
    """A result of the channels as they are recorded, in the units of the data and of each witness."""
    f, data = result.frequencies, result.data
    return dataclasses.replace(
        shown(result, f, data, "psd"),
        residual=shown(result.residual, f, data, "psd", "lo", "hi"),
        transfer=tuple(_transfer(transfer, f, data) for transfer in result.transfer),
    )
