"""`project`: from the interferometer's channels to the effective acceleration."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.measurement.converting import scaled, unit_of
from mcengine.common.dimensions import DimensionError, Relation, relate
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.results import NOT_IN_JSON, ArrayResult
from mcengine.common.spelling import option
from mcengine.io import read_series
from mcengine.io.series import Provenance, Series
from mcengine.lpf.chain import Chain, Controller, make_chain
from mcengine.lpf.filters import MARGIN, apply_rational, settling_samples
from mcengine.lpf.loop import Channels
from mcengine.options.declaration import given
from mcengine.options.lpf import CHANNELS, ProjectOptions
from mcengine.options.shared import ScaleOptions, TimeOptions
from mcengine.options.signatures import spelled_out


@dataclass(frozen=True, eq=False)
class Acceleration(ArrayResult):
    """The effective acceleration in m/s². Its first sample is `start` seconds into the channels.

    `data` tells the columns that were read, their rate, and where it came from.
    """

    value: np.ndarray = field(metadata=NOT_IN_JSON, repr=False)
    samples: int
    fs: float
    start: float
    channel: str
    notes: tuple[str, ...]
    data: tuple[Provenance, ...] = ()


def _replayed(controller: Controller, values: np.ndarray, fs: float) -> tuple[np.ndarray, int]:
    """A control force from the controller's input, and the samples that it needs to settle."""
    poles = np.roots(controller.denominator)
    if poles.size and np.isnan(values).any():
        raise InputError("a controller cannot be run across a gap; give the recorded control forces, or select a part")
    gain = controller.numerator[0] / controller.denominator[0]
    return apply_rational(values, np.roots(controller.numerator), poles, gain, fs), settling_samples(poles, fs)


def _in_si(series: Series, unit: str, notes: Notes) -> np.ndarray:
    """The samples in the unit that the chain takes."""
    if not (stated := unit_of(series)):
        return series.read()
    both = f"{series.name} is in {stated}, but the chain takes {unit}"
    try:
        relation = relate(stated, unit)
    except DimensionError:
        raise InputError(f"{both}; convert it, or see {option('scale')} and {option('data_unit')}") from None
    if relation is None:
        notes.warn(f"{both}: these cannot be related, and are taken to be the same")
    elif relation.factor != 1:
        notes.append(f"{series.name} is converted to {unit}: its values are multiplied by {relation.factor:.6g}")
    return series.read() * (relation or Relation()).factor


def _control(
    chain: Chain, row: int, outputs: list[np.ndarray], recorded: list[Any], read: Callable[[Any], np.ndarray], fs: float
) -> tuple[np.ndarray, int]:
    """One row of C H o, and the samples to drop at its start."""
    total, settling = np.zeros(outputs[0].size - 2 * MARGIN), 0
    for i, (name, column) in enumerate((("h_sc", "f_csc"), ("h_2", "f_c2"))):
        if not chain.C[row, i]:
            continue
        if recorded[i] is not None:
            force = read(recorded[i])[MARGIN:-MARGIN]
        elif getattr(chain, name) is None:
            raise InputError(
                f"give the controller {name} in {option('chain')}, or the column of its recorded force with "
                f"{option(column)}"
            )
        else:
            force, samples = _replayed(getattr(chain, name), outputs[i], fs)
            settling = max(settling, samples)
        total += chain.C[row, i] * force
    return total, settling


@spelled_out
def project(data: Any, **options: Unpack[ProjectOptions]) -> Acceleration:
    """The acceleration g = D S⁻¹ o − C H o, from the interferometer's channels.

    Parameters
    ----------
    data : path, table or Channels
        What holds the channels.

    Returns
    -------
    Acceleration
        `test`, `fit` and `scan` take it as it is.

    Examples
    --------
    >>> chain = mcengine.make_chain({
    ...     "h_sc": {"numerator": [250, 12, 0.2], "denominator": [1, 2, 0]},
    ...     "h_2": {"numerator": [-1e-3, -4e-6], "denominator": [1, 0.1]},
    ... })
    >>> channels = mcengine.simulate_chain(chain, samples=4000)
    >>> mcengine.project(channels, chain=chain, f_c2="f_c2").samples
    3744
    """
    o1, o_delta, fs = options.get("o1"), options.get("o_delta"), options.get("fs")
    chain, channel, notes = make_chain(options.get("chain")), options.get("channel") or "delta", Notes()
    if isinstance(data, Channels):
        data, fs = data.columns, data.fs if fs is None else fs
    open_column = functools.partial(read_series, data, **given(TimeOptions, options))
    first = open_column(column="o1" if o1 is None else o1, fs=fs)
    used, scale = [first.provenance], given(ScaleOptions, options)

    def read(column: Any, unit: str = "N") -> np.ndarray:
        series = open_column(column=column, fs=first.fs)
        used.append(dataclasses.replace(series.provenance, fs_origin=first.fs_origin))
        if len(series) != len(first):
            raise InputError(f"{series.name} has {len(series):,} samples, but {first.name} has {len(first):,}")
        return _in_si(scaled(series, scale, notes) if unit == "m" else series, unit, notes)

    if len(first) < 4 * MARGIN:
        raise InputError(f"{first.name} has {len(first)} samples; the derivatives need {4 * MARGIN} or more")
    outputs = [_in_si(scaled(first, scale, notes), "m", notes), read("o_delta" if o_delta is None else o_delta, "m")]
    row = CHANNELS.index(channel)
    positions = np.linalg.inv(chain.S) @ outputs
    control, settling = _control(chain, row, outputs, [options.get("f_csc"), options.get("f_c2")], read, first.fs)
    inertia = apply_rational(positions[row], np.zeros(2), np.empty(0), 1.0, first.fs)
    values = inertia + (chain.stiffness[row] @ positions)[MARGIN:-MARGIN] - control
    if settling > values.size // 5:
        notes.warn(f"a controller takes {settling / first.fs:g} s to settle, so the series starts with its transient")
    skip = max(0, min(settling, values.size // 5) - MARGIN)
    if gaps := np.count_nonzero(np.isnan(values)):
        notes.warn(f"{gaps:,} samples in and beside gaps are NaN")
    begins = (MARGIN + skip) / first.fs
    return Acceleration(values[skip:], values.size - skip, first.fs, begins, channel, tuple(notes), tuple(used))
