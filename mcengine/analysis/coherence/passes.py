"""The sums of some channels over a whole record: from the DFTs of a short one, or block by block."""

import bisect
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.channel import Version
from mcengine.analysis.coherence.segments import Segments, block_segments, blocks_of
from mcengine.analysis.coherence.sums import Sums, Wanted
from mcengine.spectra.estimator import Estimator
from mcengine.streaming.record import Record
from mcengine.streaming.summing import summed


@dataclass(frozen=True, eq=False)
class _Some:
    """The sums of a stretch of a record, which has none if gaps took all its segments."""

    sums: Sums | None

    def __add__(self, later: "_Some") -> "_Some":
        return _Some(self.sums + later.sums if self.sums and later.sums else self.sums or later.sums)


@dataclass(frozen=True, eq=False)
class _UniformPass:
    """A pass over long records whose points share their segments. Each piece is one block."""

    setup: Estimator
    channels: Sequence[Version]
    wanted: Wanted

    @property
    def records(self) -> list[Record]:
        return [channel.values for channel in self.channels if isinstance(channel.values, Record)]

    def __len__(self) -> int:
        return int(-(-self.setup.as_welch().span // block_segments(self.setup)))

    def start(self, number: int) -> int:
        return min(number * block_segments(self.setup) * self.setup.segment_step, self.setup.samples)

    def sums(self, number: int) -> _Some:
        frame, each = self.setup.as_welch(), block_segments(self.setup)
        first, stop = number * each, min((number + 1) * each, frame.span)
        lost = frame.dropped[bisect.bisect_left(frame.dropped, first) : bisect.bisect_left(frame.dropped, stop)]
        if not (kept := np.setdiff1d(np.arange(first, stop), lost)).size:
            return _Some(None)
        own = frame.keeping(kept)
        piece = self.setup.replace(averages=own.averages, dropped=own.dropped)
        (block,), start = blocks_of(piece), int(kept[0]) * frame.step
        transforms = [channel.transforms_of(piece, start)[0] for channel in self.channels]
        return _Some(Sums.of(block, transforms, self.wanted))


def sums_of(segments: Segments, channels: Sequence[Version], wanted: Wanted) -> list[Sums]:
    """Those of each group of points. The target is the last channel."""
    if segments.blocks:
        groups = zip(segments.blocks, *(channel.transforms for channel in channels), strict=True)
        return [Sums.of(block, transforms, wanted, i) for i, (block, *transforms) in enumerate(groups)]
    # The copies are without what the channels have cached, which a cluster does not need.
    total = summed(_UniformPass(segments.setup, list(map(dataclasses.replace, channels)), wanted)).sums
    assert total is not None
    return [total]
