"""One channel, examined: its lines, and its DFTs as they are and after whitening."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.bursts import Bursts, find_bursts
from mcengine.analysis.coherence.delay import phases
from mcengine.analysis.coherence.recording import Track
from mcengine.analysis.coherence.segments import Segments, Transforms, psd_of
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.lines import find_lines, peaks, under_lines
from mcengine.diagnostics.measurement import Measurement, sample_of
from mcengine.diagnostics.sample import MOST_SAMPLES, SHORTEST_SEGMENT, Sample
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter

_EXAMINED = 2**19  # samples of each channel, unless a few segments hold more
_MOST_ORDER = 256  # leakage is all that the filter must cure, so it need not follow every wiggle
_FOREIGN = 0.05  # of a point's power: two channels with so much leakage each gain a coherence of 0.0025 at most
_AROUND = 9  # points, over which a share of leakage is taken
_SHARP, _SHARP_WIDTHS = 3.0, 3  # a line stands so many times above the points so many widths of the lobe away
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


def exceeds(psd: np.ndarray, other: np.ndarray, share: float = _FOREIGN) -> np.ndarray:
    """The points at which a spectrum lies above another estimate of it by this share."""
    return ndimage.median_filter(psd / np.maximum(other, 1e-300), _AROUND, mode="nearest") > 1 + share


class Channel:
    def __init__(self, track: Track, segments: Segments) -> None:
        self.track, self.name, self._segments = track, track.name, segments
        values = track.read(segments.setup.samples)
        self.plain = Version(segments.setup, values, segments.setup.transforms(values))
        self.sample = self._sample()
        self._lines = find_lines(self.sample) if self.sample else []

    def _sample(self) -> Sample | None:
        setup = self._segments.setup
        measured = Measurement(setup, self.plain.psd, self.plain.values, 0, self.track.series.provenance, self.name)
        sample = sample_of([measured], _EXAMINED if setup.uniform else MOST_SAMPLES)
        return sample if sample and sample.setup.segment >= SHORTEST_SEGMENT else None

    @functools.cached_property
    def prefilter(self) -> Prefilter:
        return leakage.whitening(self.sample, self._lines, _MOST_ORDER) if self.sample else Prefilter()

    @functools.cached_property
    def whitened(self) -> Version:
        if not self.prefilter.order:
            return self.plain
        values = self.prefilter.apply_between_gaps(self.plain.values)
        transforms, undone = (
            self._segments.setup.transforms(values),
            1 / self.prefilter.response_at(self._segments.cycles),
        )
        for block, factors in zip(transforms, np.split(undone, len(transforms)), strict=True):
            block *= factors
        return Version(self._segments.setup, values, transforms)

    @functools.cached_property
    def leaky(self) -> np.ndarray:
        """The points that need the filter."""
        if not self.prefilter.order:
            return np.zeros(self.plain.psd.size, bool)
        return exceeds(self.plain.psd, self.whitened.psd)

    @functools.cached_property
    def bursts(self) -> Bursts | None:
        return find_bursts(self.whitened.values)

    def swamped(self, version: Version) -> bool:
        """Whether leakage dominates part of the band even so."""
        setup = self._segments.setup
        if self.sample is None or not setup.uniform:
            return False
        return leakage.swamped(self.sample, version.psd[None] * (setup.fs / 2), self.sample.setup)

    def _under(self, effective: np.ndarray) -> np.ndarray:
        """The points that its lines raise by half the scatter of so many averages."""
        setup = self._segments.setup
        if self.sample is None:
            return np.zeros(setup.n_bins, bool)
        if not setup.uniform:
            finer = setup.lengths > self.sample.setup.segment  # these tell a line from a bump better by themselves
            return np.where(finer, self._sharp_peaks, under_lines(self._lines, self.sample.setup, effective, setup))
        more = math.sqrt(max(1, effective[0] / _DOMINATING_AVERAGES))
        lines = [dataclasses.replace(line, peak=line.floor + (line.peak - line.floor) * more) for line in self._lines]
        return under_lines(lines, self.sample.setup, effective, setup)

    @functools.cached_property
    def _sharp_peaks(self) -> np.ndarray:
        """The points under peaks that are no wider than the window's own."""
        psd, setup = self.plain.psd, self._segments.setup
        reach, places = math.ceil(_SHARP_WIDTHS * points.lobe_width(setup)), np.arange(psd.size)
        beside = np.maximum(psd.take(places - reach, mode="clip"), psd.take(places + reach, mode="clip"))
        tops = peaks(psd, self._segments.effective_averages(1), setup) & (psd > _SHARP * beside)
        return ndimage.maximum_filter1d(tops, 2 * reach + 1)

    @functools.cached_property
    def line_dominated(self) -> np.ndarray:
        """The points that move together under a line."""
        return self._under(np.full(self.plain.psd.size, _DOMINATING_AVERAGES))

    @functools.cached_property
    def line_affected(self) -> np.ndarray:
        """The points that hold enough of a line to seem coherent with another."""
        return self._under(np.maximum(self._segments.effective_averages(1), _DOMINATING_AVERAGES))
