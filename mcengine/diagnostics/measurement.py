"""A measured spectrum, with its samples and with what the examination has found in them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.notes import Doubt
from mcengine.diagnostics.line_changes import LineReading
from mcengine.diagnostics.sample import FEWEST_SEGMENTS, MOST_SAMPLES, Sample, cut_pieces, cut_segments
from mcengine.engine.threads import thread_count
from mcengine.io.series import Provenance
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter
from mcengine.streaming.record import Record, Samples, part_of
from mcengine.streaming.welch import streamed_psd

_SHORT_WELCH, _SHORT_LOG = 2**22, 50_000  # samples


@dataclass(frozen=True, eq=False)
class Findings:
    """What the examination found of a spectrum's points; it stays with the spectrum when the samples are gone.

    The series went through `prefilter`, whose gain was divided out again. `kurtosis` is the measured one.
    """

    biased: np.ndarray
    lines: np.ndarray
    prefilter: Prefilter = dataclasses.field(default_factory=Prefilter)
    kurtosis: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    examined: bool = True
    #: Of its lines, if they were read from the samples.
    readings: tuple[LineReading, ...] | None = None
    #: The RMS of the relative bias that error bars allow for, at points where the noise is rougher than they resolve.
    bias: np.ndarray | float = 0.0
    #: The same for the simultaneous band alone, where the data suggest such roughness but do not prove it.
    unproven_bias: np.ndarray | float = 0.0

    def at(self, used: np.ndarray) -> "Findings":
        """Those of the points that are `used`."""
        names = "biased", "lines", "bias", "unproven_bias"
        chosen: Any = {name: np.broadcast_to(getattr(self, name), used.shape)[used] for name in names}
        return dataclasses.replace(self, **chosen)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A spectrum, the set-up of the segments that made it, and their samples. One given as data has none."""

    setup: Estimator
    psd: np.ndarray
    values: Samples | None
    dropped: int
    provenance: Provenance
    name: str
    findings: Findings | None = None
    workers: int | None = None  # threads for its spectrum
    #: Whether it is one of the channels of a coherence, whose own level is not what is asked for.
    is_channel: bool = False

    @property
    def record(self) -> Samples:
        """Its samples, of which any slice can be had however long they are."""
        assert self.values is not None
        return self.values

    def psd_by(self, setup: Estimator) -> np.ndarray:
        """The spectrum of its samples by a set-up with the same segments."""
        return spectrum_of(self.record, setup, self.workers)

    @property
    def has_spectrum(self) -> bool:
        """A channel's Welch spectrum is left to its cross-spectra, and its `psd` is not read."""
        return not (self.is_channel and self.setup.uniform)

    @property
    def is_welch_series(self) -> bool:
        """Whether it has its samples, and its points share their segments."""
        return self.values is not None and self.setup.uniform

    @property
    def found(self) -> Findings:
        assert self.findings is not None
        return self.findings

    def times(self, colour: np.ndarray | float) -> "Measurement":
        return dataclasses.replace(self, psd=self.psd * colour)

    def at(self, used: np.ndarray) -> "Measurement":
        """The same at those of its points that are `used`."""
        found = self.findings and self.findings.at(used)
        setup = self.setup.with_bins(self.setup.bins[used])
        return dataclasses.replace(self, setup=setup, psd=self.psd[used], findings=found)


def spectrum_of(values: Samples, setup: Estimator, workers: int | None) -> np.ndarray:
    """The PSD of one series. Counting the cores loads Dask, which takes longer than a short spectrum does."""
    if isinstance(values, Record):
        return streamed_psd(values, setup)
    is_short = setup.samples <= (_SHORT_WELCH if setup.uniform else _SHORT_LOG)
    return setup.psd(values[None], 1 if is_short else thread_count(workers))[0]


def sample_of(measurements: Sequence[Measurement], samples: int = MOST_SAMPLES) -> Sample | None:
    """As many segments of each, about so many `samples` in all; None if too few lie between the gaps."""
    for views in zip(*(m.setup.examined_by() for m in measurements), strict=True):
        if len(found := [view for view in views if view]) == len(views):
            setup = min((welch for welch, _ in found), key=lambda welch: welch.averages)
            most = min(setup.averages, max(FEWEST_SEGMENTS, samples // setup.segment // len(measurements)))
            rows = [
                cut_segments(part_of(m.record, first, welch.samples), welch, most)
                for m, (welch, first) in zip(measurements, found, strict=True)
            ]
            series = [m.record for m in measurements]
            return Sample(setup, np.stack(rows), functools.partial(cut_pieces, series, setup.segment, samples))
    return None


def filtered(measurement: Measurement, prefilter: Prefilter) -> Measurement:
    """The measurement again from its filtered series."""
    record = measurement.record
    values = record.filtered(prefilter) if isinstance(record, Record) else prefilter.apply_between_gaps(record)
    psd = spectrum_of(values, measurement.setup, measurement.workers) if measurement.has_spectrum else measurement.psd
    return dataclasses.replace(measurement, psd=psd, values=values)
