"""A self-noise as data. It is a difference of two spectra, so it scatters more than one does, and may be negative."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcengine.common.errors import InputError
from mcengine.diagnostics.measurement import Findings, Measurement
from mcengine.io.spectrum_file import RESIDUAL, SpectrumFile


class Parts(NamedTuple):
    """For each point, a self-noise and its errors. Powers are shares of the residual.

    The estimate is `plus` - `minus`, two independent powers of `freedom` averages. It is a quotient: noise gives its
    divisor the relative variance `divisor`, and the covariance `skew` with it. Where the other two sensors hardly see
    the signal, it may be too high by `unseen`. Transfer functions that change within a bin add about `smeared`.
    """

    plus: np.ndarray
    minus: np.ndarray
    unseen: np.ndarray
    skew: np.ndarray
    divisor: np.ndarray
    smeared: np.ndarray
    freedom: np.ndarray


def _fields(measured: Measurement) -> dict[str, Any]:
    return {field.name: getattr(measured, field.name) for field in dataclasses.fields(Measurement)}


@dataclass(frozen=True, eq=False)
class SelfNoiseMeasurement(Measurement):
    """`psd` is the residual, of which the self-noise is a part, so a change of unit needs to know nothing else."""

    parts: Parts = dataclasses.field(kw_only=True)

    @property
    def found(self) -> Findings:
        """Whatever would judge it as an ordinary spectrum asks for these, and is refused."""
        raise InputError(
            f"{self.name} is a self-noise, which scatters more than a spectrum does; it can be the data of "
            "requirement and of spectrum only"
        )

    @property
    def residual(self) -> Measurement:
        return Measurement(**_fields(self))

    @property
    def estimate(self) -> np.ndarray:
        return self.psd * (self.parts.plus - self.parts.minus)

    def at(self, used: np.ndarray) -> "SelfNoiseMeasurement":
        return SelfNoiseMeasurement(**_fields(self.residual.at(used)), parts=Parts(*(x[used] for x in self.parts)))

    def columns(self) -> Mapping[str, np.ndarray]:
        """What a file needs beside the estimate."""
        return {RESIDUAL: self.psd * self.provenance.conversion.power(self.setup.frequencies), **self.parts._asdict()}


def as_saved(measured: Measurement, file: SpectrumFile) -> Measurement:
    """The measurement of a file: a self-noise if it holds one, and else as it is."""
    if RESIDUAL not in file.columns:
        return measured
    lacking = np.full(file.psd.size, np.nan)
    residual, *columns = (file.columns.get(name, lacking) for name in (RESIDUAL, *Parts._fields))
    parts = Parts(*columns)
    sizes = residual, parts.plus, parts.minus, parts.unseen, parts.divisor, parts.freedom - 1
    if not (np.isfinite([residual, *parts]).all() and np.min(sizes) >= 0):
        raise InputError(f"{file.label}: the columns of its self-noise are damaged; write it again")
    psd = residual / measured.provenance.conversion.power(file.frequencies)
    return SelfNoiseMeasurement(**_fields(measured) | {"psd": psd}, parts=parts)
