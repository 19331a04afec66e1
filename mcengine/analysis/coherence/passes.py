"""The sums of some channels over a whole record: from the DFTs of a short one, or block by block."""

import bisect
import dataclasses
import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.blocks import SegmentBlock
from mcengine.analysis.coherence.channel import Version
from mcengine.analysis.coherence.segments import LOG_BLOCK, Segments, block_segments, blocks_of
from mcengine.analysis.coherence.sums import CrossSums, Wanted
from mcengine.common.errors import InputError
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LogSetup
from mcengine.streaming.octaves import log_sums
from mcengine.streaming.record import Record
from mcengine.streaming.summing import summed


def _records(channels: Sequence[Version]) -> list[Record]:
    return [channel.values for channel in channels if isinstance(channel.values, Record)]


def _added(parts: Iterable[CrossSums | None]) -> CrossSums | None:
    """None stands for a stretch whose segments gaps have taken."""
    found = [part for part in parts if part]
    return functools.reduce(operator.add, found) if found else None


@dataclass(frozen=True, eq=False)
class _Stretch:
    sums: CrossSums | None

    def __add__(self, later: "_Stretch") -> "_Stretch":
        return _Stretch(_added((self.sums, later.sums)))


@dataclass(frozen=True, eq=False)
class _UniformPass:
    """A pass over long records whose points share their segments. Each piece is one block."""

    setup: Estimator
    channels: Sequence[Version]
    wanted: Wanted

    @property
    def records(self) -> list[Record]:
        return _records(self.channels)

    def __len__(self) -> int:
        return int(-(-self.setup.as_welch().span // block_segments(self.setup)))

    def start(self, number: int) -> int:
        return min(number * block_segments(self.setup) * self.setup.segment_step, self.setup.samples)

    def sums(self, number: int) -> _Stretch:
        frame, each = self.setup.as_welch(), block_segments(self.setup)
        first, stop = number * each, min((number + 1) * each, frame.span)
        lost = frame.dropped[bisect.bisect_left(frame.dropped, first) : bisect.bisect_left(frame.dropped, stop)]
        if not (kept := np.setdiff1d(np.arange(first, stop), lost)).size:
            return _Stretch(None)
        own = frame.keeping(kept)
        piece = self.setup.replace(averages=own.averages, dropped=own.dropped)
        (block,), start = blocks_of(piece), int(kept[0]) * frame.step
        transforms = [channel.transforms_of(piece, start)[0] for channel in self.channels]
        return _Stretch(CrossSums.of(block, transforms, self.wanted))


@dataclass(frozen=True, eq=False)
class _LogReduction:
    """The segments of a log point come many or a few at a time. Many are a block, and a few wait for more."""

    setup: LogSetup
    undone: np.ndarray  # (channels, points)
    wanted: Wanted

    def sums(self, point: int, starts: np.ndarray, transforms: np.ndarray) -> CrossSums:
        block = SegmentBlock.of(
            self.setup, starts, int(self.setup.lengths[point]), self.setup.cycles[point : point + 1]
        )
        return CrossSums.of(block, list((transforms * self.undone[:, point, None])[..., None]), self.wanted, point)

    def __call__(self, point: int, starts: np.ndarray, transforms: np.ndarray) -> "_Gathered":
        if 2 * starts.size >= LOG_BLOCK:
            return _Gathered(self, point, self.sums(point, starts, transforms), {})
        numbers = (starts / (LOG_BLOCK * self.setup.spacing(int(self.setup.lengths[point])))).astype(int)
        waiting = {n: [(starts[numbers == n], transforms[:, numbers == n])] for n in np.unique(numbers).tolist()}
        return _Gathered(self, point, None, waiting)


@dataclass(frozen=True, eq=False)
class _Gathered:
    """One point's sums, and by the number of their block the starts and DFTs of the segments that are `waiting`.

    The first block and the last may still grow. Blocks are thus the same wherever their parts are added.
    """

    reduction: _LogReduction
    point: int
    sums: CrossSums | None
    waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]]

    def total(self, numbers: Iterable[int]) -> CrossSums | None:
        """With the blocks of these numbers."""
        blocks = (map(np.hstack, zip(*self.waiting[number], strict=True)) for number in numbers)
        return _added([self.sums, *(self.reduction.sums(self.point, *block) for block in blocks)])

    def __add__(self, later: "_Gathered") -> "_Gathered":
        numbers = sorted({*self.waiting, *later.waiting})
        waiting = {n: self.waiting.get(n, []) + later.waiting.get(n, []) for n in numbers}
        sums = _Gathered(self.reduction, self.point, _added((self.sums, later.sums)), waiting).total(numbers[1:-1])
        return _Gathered(self.reduction, self.point, sums, {n: waiting[n] for n in numbers[:1] + numbers[-1:]})


def _log_totals(setup: LogSetup, channels: Sequence[Version], wanted: Wanted) -> list[CrossSums | None]:
    undone = np.array([np.ones(setup.n_bins) if each.undone is None else each.undone for each in channels])
    totals = log_sums(_records(channels), setup, _LogReduction(setup, undone, wanted)).totals
    return [own.total(own.waiting) if (own := totals.get(point)) else None for point in range(setup.n_bins)]


def sums_of(segments: Segments, channels: Sequence[Version], wanted: Wanted) -> list[CrossSums]:
    """Those of each group of points. The target is the last channel."""
    if segments.blocks:
        groups = zip(segments.blocks, *(channel.transforms for channel in channels), strict=True)
        return [CrossSums.of(block, transforms, wanted, i) for i, (block, *transforms) in enumerate(groups)]
    if isinstance(setup := segments.setup, LogSetup):
        totals = _log_totals(setup, channels, wanted)
    else:  # the copies are without what the channels have cached, which a cluster does not need
        totals = [summed(_UniformPass(setup, list(map(dataclasses.replace, channels)), wanted)).sums]
    found = [each for each in totals if each]
    if len(found) < len(totals) or not all(np.isfinite(each.triangle).all() for each in found):
        raise InputError("a channel has changed while it was read")
    return found
