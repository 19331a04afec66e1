"""One channel, diagnosed: its lines, and its DFTs as they are and after any whitening."""

import functools
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.bursts import Bursts, find_bursts
from mcengine.analysis.coherence.delay import phases
from mcengine.analysis.coherence.recording import Track
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.tapers import has_tapers, in_time
from mcengine.common.notes import Notes
from mcengine.diagnostics import leakage
from mcengine.diagnostics.diagnose import diagnose
from mcengine.diagnostics.lines import under_lines
from mcengine.diagnostics.measurement import Measurement, spectrum_of
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.engine.options import Run
from mcengine.spectra.estimator import Estimator
from mcengine.streaming.record import Record, Samples

_MOST_ORDER = 32  # of a filter that need only make bursts stand out
_DOMINATING_AVERAGES = 3.0  # averages at which `under_lines` marks the points that a line raises by 30%


@dataclass(frozen=True, eq=False)
class Version:
    """A channel's samples after a filter, and the factors that divide its response out of their DFTs again."""

    setup: Estimator
    values: Samples
    undone: np.ndarray | None = None

    def transforms_of(self, piece: Estimator, start: int) -> list[np.ndarray]:
        """For each group of points, the DFTs (segments, points) of a piece of the set-up that starts at this sample."""
        transforms = piece.transforms(self.values[start : start + piece.samples])
        transforms = [in_time(piece, transforms[0])] if has_tapers(piece) else transforms
        if self.undone is not None:
            for block, factors in zip(transforms, np.split(self.undone, len(transforms)), strict=True):
                block *= factors
        return transforms

    @functools.cached_property
    def transforms(self) -> list[np.ndarray]:
        """All those of a short record."""
        return self.transforms_of(self.setup, 0)

    @functools.cached_property
    def phases(self) -> np.ndarray:
        return phases(self.values, self.setup)


class Channel:
    """`whitened` is `plain` itself unless the `diagnosis` chose a filter. `notes` has the doubts that it raised."""

    def __init__(self, track: Track, segments: Segments, preprocessing: Preprocessing, run: Run) -> None:
        self.track, self.name, self._segments, setup = track, track.name, segments, segments.setup
        values = track.held(setup.samples) if segments.blocks else track.record(setup.samples, run)
        self.plain, self.notes = Version(setup, values), Notes(quiet=True)
        psd, source = self._examined_psd(), track.series.provenance
        measured = Measurement(setup, psd, values, 0, source, self.name, workers=1, is_channel=True)
        self.diagnosis = diagnose([measured], None, preprocessing, self.notes)
        self.prefilter = self.diagnosis.prefilter

    def _examined_psd(self) -> np.ndarray:
        """The diagnosis needs the whole spectrum only on log frequency. Else it takes that of its own sample."""
        if (setup := self._segments.setup).uniform:
            return np.zeros(setup.n_bins)
        if not self._segments.blocks:
            return spectrum_of(self.plain.values, setup, None)
        return np.maximum([np.vdot(each, each).real / each.size for each in self.plain.transforms], 1e-300)

    @functools.cached_property
    def whitened(self) -> Version:
        if not self.prefilter.order:
            return self.plain
        undone = 1 / self.prefilter.response_at(self._segments.cycles)
        return Version(self._segments.setup, self.diagnosis.measurements[0].record, undone)

    @functools.cached_property
    def bursts(self) -> Bursts | None:
        """They are sought in a flat spectrum, whether or not leakage asks for one."""
        if self.prefilter.order or (sample := self.diagnosis.sample) is None:
            return find_bursts(self.whitened.values)
        flattening, values = leakage.whitening(sample, self.diagnosis.lines, _MOST_ORDER), self.plain.values
        if isinstance(values, Record):
            return find_bursts(values.filtered(flattening))
        return find_bursts(flattening.apply_between_gaps(values) if flattening.order else values)

    def _under(self, effective: np.ndarray) -> np.ndarray:
        """The points that its lines raise by half the scatter of so many averages."""
        if (sample := self.diagnosis.sample) is None or not self.diagnosis.lines:
            return np.zeros(effective.size, bool)
        return under_lines(self.diagnosis.lines, sample.setup, effective, self._segments.setup)

    @functools.cached_property
    def line_dominated(self) -> np.ndarray:
        """The points that move together under a line."""
        return self._under(np.full(self._segments.cycles.size, _DOMINATING_AVERAGES))

    @functools.cached_property
    def line_affected(self) -> np.ndarray:
        """The points that hold enough of a line to seem coherent with another."""
        return self._under(np.maximum(self._segments.effective_averages(1), _DOMINATING_AVERAGES))
