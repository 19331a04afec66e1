"""One channel, diagnosed: its lines, and its DFTs as they are and after any whitening."""

import functools
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.bursts import Bursts, find_bursts
from mcengine.analysis.coherence.delay import phases
from mcengine.analysis.coherence.recording import Track
from mcengine.analysis.coherence.segments import Segments, Transforms, psd_of
from mcengine.common.notes import Notes
from mcengine.diagnostics import leakage
from mcengine.diagnostics.diagnose import diagnose
from mcengine.diagnostics.lines import under_lines
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.spectra.estimator import Estimator

_MOST_ORDER = 32  # of a filter that need only make bursts stand out
_DOMINATING_AVERAGES = 3.0  # averages at which `under_lines` marks the points that a line raises by 30%


@dataclass(frozen=True, eq=False)
class Version:
    """A channel's samples after a filter, and their DFTs with its response divided out again."""

    setup: Estimator
    values: np.ndarray
    transforms: Transforms

    @functools.cached_property
    def phases(self) -> np.ndarray:
        return phases(self.values, self.setup)

    @functools.cached_property
    def psd(self) -> np.ndarray:
        return np.maximum(psd_of(self.transforms), 1e-300)


class Channel:
    """`whitened` is `plain` itself unless the `diagnosis` chose a filter. `notes` has the doubts that it raised."""

    def __init__(self, track: Track, segments: Segments, preprocessing: Preprocessing) -> None:
        self.track, self.name, self._segments, setup = track, track.name, segments, segments.setup
        values = track.read(setup.samples)
        self.plain, self.notes = Version(setup, values, setup.transforms(values)), Notes(quiet=True)
        measured = Measurement(setup, self.plain.psd, values, 0, track.series.provenance, self.name, workers=1)
        self.diagnosis = diagnose([measured], None, preprocessing, self.notes, channel=True)
        self.prefilter = self.diagnosis.prefilter

    @functools.cached_property
    def whitened(self) -> Version:
        if not self.prefilter.order:
            return self.plain
        values = self.diagnosis.measurements[0].samples
        transforms, undone = (
            self._segments.setup.transforms(values),
            1 / self.prefilter.response_at(self._segments.cycles),
        )
        for block, factors in zip(transforms, np.split(undone, len(transforms)), strict=True):
            block *= factors
        return Version(self._segments.setup, values, transforms)

    @functools.cached_property
    def bursts(self) -> Bursts | None:
        """They are sought in a flat spectrum, whether or not leakage asks for one."""
        if self.prefilter.order or (sample := self.diagnosis.sample) is None:
            return find_bursts(self.whitened.values)
        flattening = leakage.whitening(sample, self.diagnosis.lines, _MOST_ORDER)
        return find_bursts(flattening.apply_between_gaps(self.plain.values) if flattening.order else self.plain.values)

    def _under(self, effective: np.ndarray) -> np.ndarray:
        """The points that its lines raise by half the scatter of so many averages."""
        if (sample := self.diagnosis.sample) is None or not self.diagnosis.lines:
            return np.zeros(effective.size, bool)
        return under_lines(self.diagnosis.lines, sample.setup, effective, self._segments.setup)

    @functools.cached_property
    def line_dominated(self) -> np.ndarray:
        """The points that move together under a line."""
        return self._under(np.full(self.plain.psd.size, _DOMINATING_AVERAGES))

    @functools.cached_property
    def line_affected(self) -> np.ndarray:
        """The points that hold enough of a line to seem coherent with another."""
        return self._under(np.maximum(self._segments.effective_averages(1), _DOMINATING_AVERAGES))
