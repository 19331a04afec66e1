"""The segments of any estimator in one form: their places, their correlations and their effective averages."""

import functools

import numpy as np

from mcengine.analysis.coherence.blocks import Overlap, SegmentBlock, overlap_at
from mcengine.analysis.coherence.tapers import has_tapers, tapered_block, tapered_overlap
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.single_bin import segment_pairs
from mcengine.spectra.windows import taper_count
from mcengine.streaming.welch import MOST_WINDOWED, is_streamed

LOG_BLOCK = 512  # segments of a point of a long log spectrum, that are gathered into a block
_BLOCK_SAMPLES = 2**21  # in all the segments of a block of a long record,
_BLOCK_SEGMENTS = 16  # unless it would then be shorter than so many of them end to end


def block_segments(setup: Estimator) -> int:
    """The segments in a block of a long record, with those that are dropped. Each taper counts as a segment would."""
    tapers = taper_count(setup.window)
    fewest = max(2, _BLOCK_SEGMENTS // tapers) * setup.segment
    return max(_BLOCK_SAMPLES // (setup.segment * tapers), -(-fewest // setup.segment_step))


def is_long(setup: Estimator) -> bool:
    """Whether a record is taken block by block, and never held."""
    if not setup.uniform:
        return is_streamed(setup)
    span = setup.as_welch().span
    return bool(span * setup.segment * taper_count(setup.window) > MOST_WINDOWED and span > block_segments(setup))


@functools.lru_cache(maxsize=2)
def blocks_of(setup: Estimator) -> list[SegmentBlock]:
    """All the segments of a set-up that is not long, as one block for each group of points."""
    if has_tapers(setup):
        return [tapered_block(setup)]
    return [SegmentBlock.of(setup, *group) for group in setup.segment_groups()]


def _point_overlap(setup: LogSetup, length: int, count: int) -> Overlap:
    """That of one point of a long log spectrum."""
    if (setup.samples - length) / (spacing := setup.spacing(length)) <= LOG_BLOCK:
        return Overlap.of(SegmentBlock.of(setup, setup.starts(length), length, np.zeros(1)))
    lags, segments = np.arange(1, int(length / spacing) + 1), setup.segments(length)
    assert not isinstance(segments, np.ndarray)
    pairs = np.maximum((segments.stops - segments.firsts)[:, None] - lags, 0).sum(axis=0)
    apart, further = np.divmod(lags * spacing, 1)  # starts are rounded, so this share lies a sample further apart
    squares = (1 - further) * overlap_at(setup, apart / length) ** 2 + further * overlap_at(
        setup, (apart + 1) / length
    ) ** 2
    return Overlap.regular(1, count, LOG_BLOCK, np.sqrt(squares), pairs)


def _overlaps(setup: Estimator, blocks: list[SegmentBlock]) -> list[Overlap]:
    if has_tapers(setup):
        slots = int(blocks[0].slots[-1]) + 1 if blocks else block_segments(setup) * taper_count(setup.window)
        return [tapered_overlap(setup, slots)]
    if blocks:
        return [Overlap.of(block) for block in blocks]
    if isinstance(setup, LogSetup):
        return [
            _point_overlap(setup, *each) for each in zip(setup.lengths.tolist(), setup.counts.tolist(), strict=True)
        ]
    correlations, shares = segment_pairs(setup.as_welch())
    pairs = shares[1:] * setup.averages**2 / 2
    return [Overlap.regular(setup.n_bins, setup.averages, block_segments(setup), correlations[1:], pairs)]


class Segments:
    """The segments of a set-up. Arrays run over its points. A long record has no `blocks` that are kept."""

    def __init__(self, setup: Estimator) -> None:
        self.setup, self.cycles, self.counts = setup, setup.cycles, setup.counts
        self.blocks = [] if is_long(setup) else blocks_of(setup)
        self.overlaps = _overlaps(setup, self.blocks)
        self.tonal = self._each([overlap.tonal for overlap in self.overlaps])
        self.squares = self._each([overlap.squares for overlap in self.overlaps])
        self.effective_averages = functools.cache(
            lambda witnesses: self._each([overlap.effective_averages(witnesses) for overlap in self.overlaps])
        )

    def _each(self, values: list[float]) -> np.ndarray:
        return np.repeat(values, [overlap.points for overlap in self.overlaps])


#: Made once for a loop over like data.
segments_of = functools.lru_cache(maxsize=4)(Segments)
